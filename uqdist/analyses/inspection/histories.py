"""Forced Monte Carlo: no inspection is simulated. Each history is weighted by its chance of going unnoticed.

So one set of histories serves every schedule.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import stats

from uqdist.arrays import Floats
from uqdist.settings import Settings

REPLICATES = 8  # independent sets of Sobol' points, whose spread gives the sampling error
Detection = Callable[[Floats, float], Floats]  # the probability, from the damage and the quality
_MOST_SWEEPS = 4
_T_95 = float(stats.t.isf(0.025, REPLICATES - 1))


class Costs(Settings):
    """An inspection costs `inspection` times its quality. All but a failure are discounted."""

    inspection: float = Field(default=1.0, gt=0)
    repair: float = Field(default=0.0, ge=0)
    failure: float = Field(default=0.0, ge=0)
    discount: float = Field(default=0.0, ge=0)  # for each unit of time


@dataclass(frozen=True)
class Outcome:
    """Of one schedule: each history's own values, (samples, places in its box)."""

    schedule: tuple[float, ...]
    quality: float
    failure: Floats
    repair: Floats
    cost: Floats


def mean_with_interval(terms: Floats) -> tuple[float, list[float]]:
    means = terms[: len(terms) - len(terms) % REPLICATES].reshape(REPLICATES, -1).mean(axis=1)
    mean, reach = float(terms.mean()), _T_95 * float(np.std(means, ddof=1)) / REPLICATES**0.5
    return mean, [max(0.0, mean - reach), mean + reach]


class Histories:
    def __init__(
        self, times: Floats, damage: Floats, critical: Floats, detection: Detection, costs: Costs
    ) -> None:
        """`damage` is (times, samples, places), and `critical` (samples, places)."""
        self._times, self._damage, self._critical = times, damage, critical
        self._detection, self._costs = detection, costs
        self._worst = np.maximum.accumulate(damage)
        self.fails = self._worst[-1] >= critical
        self._found = functools.lru_cache(maxsize=256)(self._chance_of_repair)

    def _chance_of_repair(self, time: float, quality: float) -> Floats:
        """If it is still there. What has failed already is past repair."""
        later = int(np.clip(np.searchsorted(self._times, time), 1, len(self._times) - 1))
        share = (time - self._times[later - 1]) / (self._times[later] - self._times[later - 1])
        damage = (1 - share) * self._damage[later - 1] + share * self._damage[later]
        is_intact = np.maximum(damage, self._worst[later - 1]) < self._critical
        return np.where(is_intact, self._detection(damage, quality), 0.0)

    def outcome(self, schedule: Sequence[float], quality: float) -> Outcome:
        costs, unnoticed, cost = self._costs, np.ones_like(self._critical), np.zeros_like(self._critical)
        for time in (ordered := tuple(sorted(schedule))):
            repaired = unnoticed * self._found(time, quality)
            cost += (costs.inspection * quality + costs.repair * repaired) * (1 + costs.discount) ** -time
            unnoticed -= repaired
        failure = unnoticed * self.fails
        return Outcome(ordered, quality, failure, 1 - unnoticed, cost + costs.failure * failure)

    def over_time(self, outcome: Outcome) -> dict[str, list[float]]:
        """The probability of having failed by each time; of bounds, the upper."""
        rows = np.unique(np.linspace(0, len(self._times) - 1, 101).astype(int))
        curves = [
            [float((weights * (self._worst[row] >= self._critical)).max(axis=1).mean()) for row in rows]
            for weights in (outcome.failure, 1.0)
        ]
        return {"time": self._times[rows].tolist(), "inspected": curves[0], "uninspected": curves[1]}

    def cheapest(self, pf_limit: float, qualities: Sequence[float], most: int) -> tuple[Outcome, bool]:
        """By the upper bounds, with all of Pf's interval below the limit. Else the safest, and False."""

        @functools.cache
        def rank(quality: float, *schedule: float) -> tuple[float, float]:
            outcome = self.outcome(schedule, quality)
            excess = mean_with_interval(outcome.failure.max(axis=1))[1][1] - pf_limit
            return max(0.0, excess), float(outcome.cost.max(axis=1).mean())

        times = self._times[np.unique(np.linspace(0, len(self._times) - 1, 101).astype(int))].tolist()
        best: tuple[float, ...] = (qualities[0],)
        for quality in qualities:
            schedule: list[float] = []
            for count in range(1, min(most, len(times)) + 1):
                least = count * self._costs.inspection * quality * (1 + self._costs.discount) ** -times[-1]
                if (0.0, least) > rank(*best):
                    break
                schedule = _improved(schedule, times, functools.partial(rank, quality))
                best = min(best, (quality, *schedule), key=lambda each: rank(*each))
        return self.outcome(best[1:], best[0]), not rank(*best)[0]


def _improved(
    shorter: list[float], times: list[float], rank: Callable[..., tuple[float, float]]
) -> list[float]:
    """A schedule with one inspection more. Each in turn moves to its best time, alone or with the next."""

    def best(schedules: list[list[float]]) -> list[float]:
        return min(
            (sorted(each) for each in schedules if len(set(each)) == len(each)), key=lambda each: rank(*each)
        )

    def moved(time: float, steps: int) -> float:
        return times[int(np.clip(times.index(time) + steps, 0, len(times) - 1))]

    schedule = best([[*shorter, time] for time in times])
    for _ in range(_MOST_SWEEPS):
        before = schedule
        for place in range(len(schedule)):
            schedule = best([[*schedule[:place], time, *schedule[place + 1 :]] for time in times])
            pair, rest = schedule[place : place + 2], schedule[:place] + schedule[place + 2 :]
            moves = [(first, second) for first in range(-3, 4) for second in range(-3, 4)]
            schedule = best([[*rest, *map(moved, pair, steps)] for steps in moves])
        if schedule == before:
            break
    return schedule
