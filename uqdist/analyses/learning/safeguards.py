"""Runs that test the surrogate where it is sure. Each kind has an allowance, which lasts across restarts."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from uqdist.analyses.base import Context
from uqdist.analyses.learning import exploration
from uqdist.analyses.learning.blind_spots import BlindSpots
from uqdist.analyses.learning.enrichment import Candidates
from uqdist.analyses.learning.estimate import survey
from uqdist.analyses.learning.evidence import Evidence
from uqdist.analyses.learning.front import View
from uqdist.analyses.learning.limit_state import Fitter
from uqdist.analyses.learning.population import SMALLEST
from uqdist.analyses.learning.settings import Learning
from uqdist.arrays import Floats

# The surrogate's error, as a multiple of the tolerance, below which a safeguard acts.
_SIZE_KNOWN, _NEARLY_DONE = 10.0, 1.5
_SURE = 3.0  # standard deviations from the limit state
_FARTHEST = 8.0
_NO_FAILURE = 1e-11
_BOUNDS_APART = 10
_ENOUGH_TO_TELL = 30  # runs


@dataclass(frozen=True)
class Step:
    """What is known after one fit."""

    evidence: Evidence
    fitted_u: Floats
    failing_u: Floats
    blind_spots: BlindSpots
    views: list[View]  # the greatest probability first
    runs_without_result: int

    @property
    def sees_no_failure(self) -> bool:
        estimate = self.views[0].estimate
        return not len(self.failing_u) and estimate.pf + estimate.wrongly_safe < _NO_FAILURE

    @property
    def futility(self) -> str:
        """Why no surrogate can learn from these runs, if that is so."""
        margins = [part.response.margin for part in self.views[0].limit_state.parts if part.fit]
        if margins and not np.any(margins):
            return "Every run gave the same value, right on the threshold. Is the right output being read?"
        if any(len(each) >= _ENOUGH_TO_TELL and len(np.unique(each)) == 2 for each in margins):
            return "The response takes only two values. Return the margin to failure, not whether it fails."
        return ""


class Safeguards:
    def __init__(
        self, settings: Learning, context: Context, name: str, fitter: Fitter, rng: np.random.Generator
    ) -> None:
        self._settings, self._context, self._fitter, self._rng = settings, context, fitter, rng
        self._key = f"safeguards of the {name}"
        self._used: dict[str, int] = context.evaluator.recall(self._key) or {}
        exploring = {"probes": min(12, 2 + 3 * context.inputs.dimension), "brackets": 6, "second opinions": 4}
        self._allowed = {
            "blind spots": 12,
            "forays": 6,
            **{kind: most * settings.explore for kind, most in exploring.items()},
        }

    @property
    def have_explored(self) -> bool:
        return any(self._used.get(kind) for kind in ("probes", "brackets", "second opinions"))

    def renew(self) -> None:
        """A smaller tolerance makes smaller regions matter, so it gets the allowances once more."""
        key, tolerance = f"{self._key} were renewed at", self._settings.tolerance
        if self._context.evaluator.recall(key) != tolerance:
            self._used = {}
            self._context.evaluator.remember(self._key, self._used)
            self._context.evaluator.remember(key, tolerance)

    def left(self, kind: str) -> int:
        return max(0, self._allowed[kind] - self._used.get(kind, 0))

    def _spend(self, kind: str, points: Floats) -> Floats:
        points = points[: self.left(kind)]
        if len(points):
            self._used[kind] = self._used.get(kind, 0) + len(points)
            self._context.evaluator.remember(self._key, self._used)
        return points

    def choose(self, step: Step, count: int) -> Floats:
        due = []
        for view in step.views:
            if view.excess < _SIZE_KNOWN or step.sees_no_failure:
                due += [(self._probes, view)] * (view is step.views[0]) + [(self._blind_spots, view)]
            if view.excess < _NEARLY_DONE:
                due += [(self._brackets, view)] * (view is step.views[0]) + [(self._second_opinions, view)]
        chosen = step.evidence.u[:0]
        for safeguard, view in due:
            if len(chosen) < count:
                chosen = np.vstack([chosen, safeguard(step, view, count - len(chosen), chosen)])
        return chosen

    def are_satisfied(self, step: Step) -> bool:
        """Whether none wants another run. Asking uses up no allowance."""
        used = dict(self._used)
        wanted = self.choose(step, 1)
        self._used = used
        self._context.evaluator.remember(self._key, used)
        return not len(wanted)

    def foray(self, step: Step) -> Floats:
        """No answer rests on extrapolation alone: until a run fails, one goes where that is likeliest."""
        view = step.views[0]
        u, weights = view.block
        inputs = self._context.inputs
        precise = [
            name not in inputs.imprecise for name in inputs.uncertain
        ]  # an interval's ends lie far out
        u = u[
            (weights >= 0.05 * view.estimate.pf)
            & (np.abs(u[:, precise]) < _FARTHEST).all(axis=1)
            & ~step.blind_spots.covers(u)
        ]
        points = u[np.argsort(view.limit_state.margin(u, deviations=2.0))[:1]]
        return self._spend("forays", points)

    def _negligible(self, view: View) -> float:
        return max(self._settings.tolerance * view.estimate.scale, SMALLEST)

    def _negligible_mode(self, step: Step) -> float:
        """Probes lie in the law that covers all others, where a mode is likelier than for a lower bound."""
        masses = list(map(self._negligible, step.views))
        return max(min(masses), masses[0] / _BOUNDS_APART)

    def _probes(self, step: Step, view: View, count: int, chosen: Floats) -> Floats:
        if not (count := min(count, self.left("probes"))):
            return chosen[:0]
        points = exploration.probes(
            view.limit_state,
            step.blind_spots,
            step.evidence.visited,
            mass=self._negligible_mode(step),
            count=count,
            seed=self._context.seed,
        )
        return self._spend("probes", points)

    def _brackets(self, step: Step, view: View, count: int, chosen: Floats) -> Floats:
        visited = np.vstack([step.evidence.visited, chosen])
        points = exploration.untested_crossings(
            view.limit_state, step.failing_u, visited, mass=self._negligible_mode(step), count=count
        )
        return self._spend("brackets", points)

    def _second_opinions(self, step: Step, view: View, count: int, chosen: Floats) -> Floats:
        """Runs where a rougher surrogate has doubts and ours has none. A surprise makes ours cautious."""
        count = min(count, self.left("second opinions"))
        sceptic = self._fitter.sceptic(view.limit_state, step.fitted_u) if count else None
        if sceptic is None:
            return chosen[:0]
        ours, theirs = view.limit_state.predict(view.block[0]), survey(sceptic, step.blind_spots, view.block)
        theirs = dataclasses.replace(theirs, doubt=theirs.doubt * (np.abs(ours.mean) > _SURE * ours.std))
        if theirs.doubt.mean() < self._negligible(view) / 5:
            return chosen[:0]
        candidates = Candidates("variance", chosen.shape[1], self._rng)
        candidates.add(theirs)
        return self._spend(
            "second opinions",
            candidates.one_by_one(sceptic, count, np.vstack([step.evidence.in_flight, chosen])),
        )

    def _blind_spots(self, step: Step, view: View, count: int, chosen: Floats) -> Floats:
        if view.estimate.hidden_failed + view.estimate.hidden_safe <= self._negligible(view) / 2:
            return chosen[:0]
        u, weights = view.block
        covered = step.blind_spots.covers(u)
        points, test_chance = step.blind_spots.probes(u[covered], weights[covered], count, self._rng)
        return points if test_chance else self._spend("blind spots", points)
