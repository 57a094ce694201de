"""Efficient global optimisation (EGO), as presented in Schöbi (2019), section 7.4.3.

Fit a surrogate of the objective, evaluate where the expected improvement EI is greatest, and repeat until
max EI ≤ ε. A surrogate that is too sure of itself stops this early. So a problem may ask for further
evaluations that an alternative surrogate chooses, and the search goes on if one of them improves.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from uqdist.arrays import Floats


@dataclass(frozen=True)
class State:
    negligible: float  # ε
    room: int = 1  # how many evaluations can start now
    started: int = 0  # how many have ended or are in flight
    best: float = 0.0  # a fall of more than 2 ε shows that the search has not ended


@dataclass
class History:
    """What the stopping rule keeps from step to step."""

    negligible_since: int | None = None  # the evaluations that had started when max EI fell below ε
    best: float = math.inf


class Problem(Protocol):
    """An objective on the unit cube. Places have the shape (count, dimension)."""

    def observe(self) -> State:
        """Take in the evaluations that have ended."""

    def propose(self, count: int, *, alternative: bool) -> tuple[Floats, float]:
        """The next places, and max EI."""

    def evaluate(self, places: Floats) -> bool:
        """Start these, and wait for news. False if there will be none."""


def minimize(
    problem: Problem, *, confirmations: int = 0, slack: float = 0.0, history: History | None = None
) -> bool:
    """Whether the search converged. One that had converged before ends as soon as max EI ≤ `slack` × ε.

    An interrupted search continues from its `history`, which is brought up to date before each evaluation.
    """
    history = history or History()
    negligible_since = history.negligible_since
    while True:
        state = problem.observe()
        places, expected = problem.propose(max(1, state.room), alternative=False)
        if expected > state.negligible or (
            confirmations and history.best - state.best > 2 * state.negligible
        ):
            negligible_since = None
        elif negligible_since is None:
            negligible_since = state.started
        unconfirmed = 1 if negligible_since is None else negligible_since + confirmations - state.started
        if negligible_since is not None and unconfirmed > 0:
            places = problem.propose(max(1, min(state.room, unconfirmed)), alternative=True)[0]
        converged = unconfirmed <= 0 or (slack > 0 and expected <= slack * state.negligible)
        history.negligible_since, history.best = negligible_since, state.best
        if not problem.evaluate(places[: 0 if converged else state.room]):
            return converged or state.room > 0  # with room, the best place was evaluated before
