"""Runs that test the surrogate where it predicts no error. The literature's AK-MCS has none of these.

- A probe looks for a failure mode in a direction that no run covers.
- A corner looks for a flag or a collapse that the study names, but that no run has shown.
- A crossing lies where the way from the origin to a failing run meets g = 0, if no run is near.
- An exploration point goes where failure is likeliest, while no run has failed yet.
- A replicate lies right beside an earlier run, and shows whether what looks like scatter is scatter.
- A blur test lies a little further inside its class than an earlier run, and shows whether the boundary is
  sharp.
- Other runs test the size of a non-evaluable region.

Each kind has an allowance of runs, which lasts across restarts.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqdist.active_learning import exploration
from uqdist.active_learning.candidate_pool import SMALLEST
from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import IterationState
from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.inputs.joint import Inputs

# The errors, as multiples of the tolerance, below which the checks begin. Earlier, they would be placed by a
# Pf that is still far off.
_SIZE_KNOWN, _NEARLY_DONE = 10.0, 1.5
# The inputs' transforms are accurate up to this many standard deviations.
_FARTHEST = 8.0
# Below this Pf, the surrogate sees no failure that a learning function could aim at.
_NO_FAILURE = 1e-11
# Probes look for modes down to this fraction of what matters to the upper bound, and not to a far smaller
# lower one.
_BOUNDS_APART = 10
# The kinds, by the names that stores hold.
_PROBES, _CROSSINGS = "probes", "brackets"
_NON_EVALUABLE, EXPLORATION, _REPLICATES = "blind spots", "forays", "replicates"
_BLUR_TESTS, _CORNERS = "blur tests", "corners"


@dataclass(frozen=True)
class Step:
    """What is known after one fit."""

    design: ExperimentalDesign
    failing_u: Floats
    non_evaluable: NonEvaluableRegions
    states: list[IterationState]
    runs_without_result: int
    awaits_collapse: bool  # whether a run without a result would be a failure, and there has been none
    contradictions: int  # runs that the surrogate puts clearly on the wrong side

    @property
    def leading(self) -> IterationState:
        """The first state or, of several cases, that with the greatest probability."""
        if self.states[0].target.case is None:
            return self.states[0]
        return max(self.states, key=lambda state: state.estimate.pf)

    @property
    def sees_no_failure(self) -> bool:
        estimate = self.leading.estimate
        return not len(self.failing_u) and estimate.pf + estimate.wrongly_safe < _NO_FAILURE

    @property
    def obstacle(self) -> str:
        """Why no surrogate can learn from these runs, if that is so."""
        g_values = [part.fit.values for part in self.states[0].limit_state.parts if part.fit]
        if g_values and not any(map(np.any, g_values)):
            return "Every run gave the same value, right on the threshold. Is the right output being read?"
        return ""


def _own_inputs(state: IterationState) -> Inputs:
    return state.target.case.inputs if state.target.case else state.limit_state.inputs


def _maps(state: IterationState) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """To and from the surrogate's space. A case is checked in the space of its own inputs."""
    case = state.target.case
    return (case.to_joint, case.from_joint) if case else (np.asarray, np.asarray)


class Heuristics:
    def __init__(self, settings: Learning, context: Context, name: str, rng: np.random.Generator) -> None:
        self._settings, self._context, self._rng = settings, context, rng
        self._key = f"safeguards of the {name}"
        self._used: dict[str, int] = context.evaluator.recall(self._key) or {}
        exploring = {_PROBES: min(12, 2 + 3 * context.inputs.dimension), _CROSSINGS: 6, _CORNERS: 24}
        self._allowed = {
            _NON_EVALUABLE: 12,
            EXPLORATION: 6,
            _REPLICATES: 3,
            _BLUR_TESTS: 8,
            **{kind: most * settings.explore for kind, most in exploring.items()},
        }

    @property
    def have_explored(self) -> bool:
        return any(
            count
            for kind, count in self._used.items()
            if kind not in (_NON_EVALUABLE, EXPLORATION, _REPLICATES, _BLUR_TESTS)
        )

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
        # Cases take turns, since they share the allowances.
        turn = len(step.design.visited) % len(step.states) if step.leading.target.case else 0
        for state in (*step.states[turn:], *step.states[:turn]):
            # Those of the greatest probability serve all targets of the same inputs.
            is_first = state is step.leading or state.target.case is not None
            if state.excess < _SIZE_KNOWN or step.sees_no_failure:
                due += [(self._probes, state), (self._corners, state), (self._replicates, state)] * is_first
                due += [(self._in_non_evaluable_regions, state)]
            if state.excess < _NEARLY_DONE:
                due += [(self._crossings, state), (self._blur_tests, state)] * is_first
        chosen = step.design.u[:0]
        for heuristic, state in due:
            if len(chosen) < count:
                chosen = np.vstack([chosen, heuristic(step, state, count - len(chosen), chosen)])
        return chosen

    def are_satisfied(self, step: Step) -> bool:
        """Whether none wants another run. Asking uses up no allowance."""
        used = dict(self._used)
        wanted = self.choose(step, 1)
        self._used = used
        self._context.evaluator.remember(self._key, used)
        return not len(wanted)

    def exploration_point(self, step: Step) -> Floats:
        """No answer rests on extrapolation alone: until a run has g ≤ 0, one goes where that is likeliest."""
        state = step.leading
        u, weights = state.block
        inputs = self._context.inputs
        # The ends of an interval have large coordinates, and must stay allowed.
        precise = [name not in inputs.imprecise for name in inputs.uncertain]
        u = u[
            (weights >= 0.05 * state.estimate.pf)
            & (np.abs(u[:, precise]) < _FARTHEST).all(axis=1)
            & ~step.non_evaluable.covers(u)
        ]
        points = u[np.argsort(state.limit_state.g(u, deviations=2.0))[:1]]
        return self._spend(EXPLORATION, points)

    def _negligible(self, state: IterationState) -> float:
        return max(self._settings.tolerance * state.estimate.scale, SMALLEST)

    def _negligible_mode(self, step: Step, state: IterationState) -> float:
        """Probes lie in the covering distribution, where a mode is likelier than for a lower bound."""
        if state.target.case:
            return self._negligible(state)
        masses = list(map(self._negligible, step.states))
        return max(min(masses), masses[0] / _BOUNDS_APART)

    def _probes(self, step: Step, state: IterationState, count: int, chosen: Floats) -> Floats:
        if not (count := min(count, self.left(_PROBES))):
            return chosen[:0]
        to_joint, from_joint = _maps(state)
        points = exploration.probes(
            _own_inputs(state),
            lambda u: state.limit_state.predict(to_joint(u)),
            lambda u: step.non_evaluable.covers(to_joint(u)),
            from_joint(np.vstack([step.design.visited, chosen])),
            mass=self._negligible_mode(step, state),
            count=count,
            seed=self._context.seed,
        )
        return self._spend(_PROBES, to_joint(points))

    def _corners(self, step: Step, state: IterationState, count: int, chosen: Floats) -> Floats:
        """A response that has never changed gives no hint of where it would."""
        responses = [
            part.response
            for part in state.limit_state.parts
            if part.fit and part.response and not part.rivals
        ]
        if not step.awaits_collapse and all(np.ptp(each.g) for each in responses):
            return chosen[:0]
        to_joint, from_joint = _maps(state)
        visited, mass = np.vstack([step.design.visited, chosen]), self._negligible_mode(step, state)
        points = exploration.corners(from_joint(visited), mass=mass, count=count, seed=self._context.seed)
        return self._spend(_CORNERS, to_joint(points))

    def _crossings(self, step: Step, state: IterationState, count: int, chosen: Floats) -> Floats:
        if not self.left(_CROSSINGS):
            return chosen[:0]
        to_joint, from_joint = _maps(state)
        failing = step.failing_u
        if state.target.case and len(failing):  # The others fail under another condition, or in another case.
            failing = from_joint(failing)
            failing = failing[state.limit_state.g(to_joint(failing)) <= 0] if len(failing) else failing
        points = exploration.untested_crossings(
            _own_inputs(state),
            lambda u: state.limit_state.g(to_joint(u)),
            failing,
            from_joint(np.vstack([step.design.visited, chosen])),
            mass=self._negligible_mode(step, state),
            count=count,
        )
        return self._spend(_CROSSINGS, to_joint(points)) if len(points) else chosen[:0]

    def _replicates(self, step: Step, state: IterationState, count: int, chosen: Floats) -> Floats:
        """Scatter and rapid variation look alike, until two runs lie very close."""
        if not self.left(_REPLICATES):
            return chosen[:0]
        is_rough = any(part.varies_rapidly for part in state.limit_state.parts)
        deciding = state.candidates.deciding_parts(state.limit_state) if state.excess < _NEARLY_DONE else []
        if not is_rough and not any(part.scatters and part.response for part in deciding):
            return chosen[:0]
        u = step.design.u[step.design.runs.ok]
        return self._spend(_REPLICATES, exploration.replicates(state.limit_state, u, count, self._rng))

    def _blur_tests(self, step: Step, state: IterationState, count: int, chosen: Floats) -> Floats:
        """If a class is partly chance, bisection settles on a wrong boundary that fits all runs."""
        # A constraint that is met by a wide margin does not depend on where exactly its boundary lies.
        is_due = self.left(_BLUR_TESTS) and state.estimate.pf + state.estimate.band > self._negligible(state)
        deciding = state.candidates.deciding_parts(state.limit_state) if is_due else []
        if not (sharp := [part for part in deciding if part.response is None and not part.scatters]):
            return chosen[:0]
        latent = functools.partial(state.limit_state.mean_of, sharp[0])
        return self._spend(_BLUR_TESTS, exploration.behind_boundary(latent, step.design.u, count, self._rng))

    def _in_non_evaluable_regions(
        self, step: Step, state: IterationState, count: int, chosen: Floats
    ) -> Floats:
        if state.estimate.hidden_failed + state.estimate.hidden_safe <= self._negligible(state) / 2:
            return chosen[:0]
        u, weights = state.block
        covered = step.non_evaluable.covers(u)
        points, test_chance = step.non_evaluable.probes(u[covered], weights[covered], count, self._rng)
        return points if test_chance else self._spend(_NON_EVALUABLE, points)
