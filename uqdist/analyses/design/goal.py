"""The optimal design as the goal of the active-learning loop.

After each fit, the design is optimised on the surrogate, and the targets become the constraints' Pf at that
design. So runs go where the optimum is decided. A second optimisation gives the surrogate two standard
deviations in its favour. If that finds a cheaper design elsewhere, a run tests it. A few runs at the end
allow for a far greater error, since a surrogate can be sure and wrong where it has no run. They also
follow up a run that was far safer than expected.
"""

import functools
from collections.abc import Sequence

import numpy as np

from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.experimental_design import ExperimentalDesign, squared_distances
from uqdist.active_learning.heuristics import Step
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import FailureProbability
from uqdist.active_learning.settings import Learning
from uqdist.analyses.design.constraints import ReliabilityConstraint
from uqdist.analyses.design.nominal import DesignSpace, NominalResponses
from uqdist.analyses.design.performance_measure import PerformanceMeasure
from uqdist.analyses.reliability.cases.target_case import Probability, TargetCase, comparisons_of, upper_bound
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.failure_condition import FailureCondition
from uqdist.optimization.constrained_search import MET, Problem, Solution, minimum_in_steps
from uqdist.sampling.designs import sobol
from uqdist.sampling.intervals import reliability_index

# All constants were chosen by judgement. Distances between designs are shares of the variables' ranges.
_SEARCH_SIZE, _FINAL_SIZE = 512, 8192  # of the samples
_STARTS, _MOST_STARTS = 16, 128  # designs that a global search tries for each variable, and in all
_PROMISING, _OTHER_VALLEY = 3, 0.25  # Of so many best ones, those this far from the others start a search.
_ROUGH, _FINE = 2e-3, 1e-4  # the precision of a design
_SEARCH_AFTER = 1.3  # The factor by which the experimental design must grow before the next global search.
_FAR, _ELSEWHERE = 0.02, 0.05  # A design that has moved so far needs a new sample; and is another design.
_MOST_ROUNDS = 3  # of placing the samples and optimising in turns
_OPTIMISM, _FAR_OPTIMISM = 2.0, 10.0  # standard deviations
# A leave-one-out error is a surprise above this share of the scale, and this multiple of the median error.
_SURPRISE, _SURPRISE_FACTOR = 0.1, 5.0
_PROBES = "probes for a cheaper design"
_OF_COST = 0.05  # The cost is wanted to this share of the tolerance on Pf.
_OF_GAP = 0.25  # The error of a Pf far from its target may be this share of the gap.
_SAME_POINT = 0.02  # standard deviations
_ACTIVE = 0.1  # in β


class OptimalDesign(FailureProbability):
    targets: Sequence[TargetCase]

    def __init__(
        self,
        criterion: FailureCondition,
        cost: str,
        constraints: Sequence[ReliabilityConstraint | str],
        space: DesignSpace,
        settings: Learning,
        context: Context,
    ) -> None:
        """`criterion` holds where the failure of any constraint does."""
        self._constraints, self._space, self._tolerance = constraints, space, settings.tolerance
        self._evaluator, seed = context.evaluator, context.seed
        self._most_probes = (2 + 2 * space.size) * settings.explore
        self.limits = [each for each in constraints if not isinstance(each, str)]
        self._nominal = NominalResponses(
            cost, [each for each in constraints if isinstance(each, str)], space, settings
        )
        self._rng, self._placed_at = np.random.default_rng([seed, 41]), np.full(space.size, 0.5)
        self.best: Solution | None = None
        self._searched_at, self._has_searched, self._is_thorough = 0, False, False
        case = space.case(self._placed_at)
        targets = [
            TargetCase(
                upper_bound(case),
                case,
                own,
                settings,
                seed,
                functools.partial(self._least_scale, limit.target),
            )
            for limit, own in zip(
                self.limits, comparisons_of(criterion, [each.failure for each in self.limits]), strict=True
            )
        ]
        super().__init__(criterion, targets, alternative="Narrower ranges for the design variables may help.")
        self._measures = [
            PerformanceMeasure(target, limit.target, counts_scatter=settings.scatter == "real")
            for target, limit in zip(targets, self.limits, strict=True)
        ]

    def _least_scale(self, target: float, pf: float) -> float:
        return max(target, _OF_GAP * max(0.0, target - pf) / self._tolerance)

    def _problem(self, optimism: float = 0.0) -> Problem:
        def problem(place: Floats) -> tuple[float, Floats]:
            bound = upper_bound(self._space.case(place))
            cost, margins = self._nominal(place, optimism)
            return cost, np.array([*(each.margin(bound, optimism) for each in self._measures), *margins])

        return problem

    def _place_samples(self, place: Floats) -> None:
        for each in self._measures:
            each.place(upper_bound(self._space.case(place)), self._rng)
        self._draw(_SEARCH_SIZE)

    def _draw(self, size: int) -> None:
        for each in self._measures:
            each.draw(size, self._rng)

    def _starts(self, problem: Problem, known: Floats) -> list[Floats]:
        """`known`, and the best of many designs that lie far from it and from each other."""
        places = sobol(min(_STARTS * self._space.size, _MOST_STARTS), self._space.size, self._rng)
        tried = sorted((Solution.at(problem, each) for each in places), key=lambda each: each.rank)
        starts = [known]
        for each in tried[:_PROMISING]:
            starts += [each.place] * bool(np.abs(starts - each.place).max(axis=1).min() > _OTHER_VALLEY)
        return starts

    def _optimum(self, problem: Problem, starts: Sequence[Floats], precision: float) -> Solution:
        found = (minimum_in_steps(problem, start, self._space.steps, precision) for start in starts)
        return min(found, key=lambda each: each.rank)

    def update(self, limit_state: LimitState, design: ExperimentalDesign, *, thorough: bool) -> None:
        self._nominal.fit(design, search=thorough)
        for each in self._measures:
            each.use(limit_state)
        place, problem = self._placed_at if self.best is None else self.best.place, self._problem()
        self._has_searched = len(design.u) >= _SEARCH_AFTER * self._searched_at
        self._searched_at = len(design.u) if self._has_searched else self._searched_at
        for turn in range(_MOST_ROUNDS):
            self._place_samples(place)
            # The latest run may have shown another valley, so a step that may be the last searches too.
            is_global = (self._has_searched or thorough) and not turn
            starts = self._starts(problem, place) if is_global else [place]
            best = self._optimum(problem, starts, _ROUGH)
            moved, place = np.abs(best.place - place).max(), best.place
            if moved < _FAR:
                break
        if thorough:
            self._draw(_FINAL_SIZE)
            best = self._optimum(problem, [place], _FINE)
            self._draw(_SEARCH_SIZE)
        self.best, self._is_thorough = best, thorough
        self._move_targets(best.place)

    def _move_targets(self, place: Floats) -> None:
        if is_far := bool(np.abs(place - self._placed_at).max() > _FAR):
            self._placed_at = place
        case = self._space.case(place)
        for target in self.targets:
            target.move_to(case, is_far=is_far)

    def further_runs(self, step: Step) -> Floats:
        assert self.best is not None
        is_met = all(state.target.stopping.met for state in step.states)

        def new(points: Floats) -> Floats:
            return points[
                np.flatnonzero(squared_distances(points, step.design.visited).min(axis=1) > _SAME_POINT**2)
            ]

        points = [new(self._test_of_a_rival(self.best, _OPTIMISM))] if is_met or self._has_searched else []
        if self._is_thorough and not self._nominal.are_known(self.best.place, _OF_COST * self._tolerance):
            points.append(new(self._space.nominal(self.best.place[None])))
        used = self._evaluator.recall(_PROBES) or 0
        if is_met and not any(map(len, points)) and used < self._most_probes:
            points = [new(self._tests_of_surprises(self.best, step))[:1]]
            points = points if len(points[0]) else [new(self._test_of_a_rival(self.best, _FAR_OPTIMISM))]
            self._evaluator.remember(_PROBES, used + len(points[0]))
        return np.vstack([step.design.u[:0], *points])

    def _would_replace(self, best: Solution, rival: Solution) -> bool:
        """Whether the rival, if it were feasible, would be a different and a better design."""
        distance = np.abs(rival.place - best.place)
        is_elsewhere = distance.max() > _ELSEWHERE or distance[list(self._space.steps)].any()
        is_cheaper = best.cost - rival.cost > _OF_COST * self._tolerance * max(abs(best.cost), 0.1)
        return not best.is_feasible or bool(is_elsewhere and is_cheaper)

    def _tests_of_surprises(self, best: Solution, step: Step) -> Floats:
        """Runs that test a cheaper design, at which one run was far safer than the others predict."""
        u, places, tests = step.design.u, self._space.places_of(step.design.runs.points), []
        for index, (state, measure) in enumerate(zip(step.states, self._measures, strict=True)):
            errors = state.limit_state.g(u) - state.limit_state.g_left_out(u)
            if errors.max() > max(_SURPRISE, _SURPRISE_FACTOR * np.median(np.abs(errors))):
                rival = Solution.at(self._problem(), places[errors.argmax()])
                if rival.margins.argmin() == index and self._would_replace(best, rival):
                    tests.append(measure.deciding_point(upper_bound(self._space.case(rival.place))))
        return np.vstack([u[:0], *tests])

    def _test_of_a_rival(self, best: Solution, optimism: float) -> Floats:
        """A run that tests a design elsewhere, if the surrogate's error allows that design to be better."""
        optimistic = self._problem(optimism)
        rival = self._optimum(optimistic, self._starts(optimistic, best.place), _ROUGH)
        if not rival.is_feasible or not self._would_replace(best, rival):
            return np.empty((0, self._space.joint.dimension))
        expected = Solution.at(self._problem(), rival.place)
        if expected.is_feasible or (worst := int(expected.margins.argmin())) >= len(self._measures):
            return self._space.nominal(rival.place[None])
        return self._measures[worst].deciding_point(upper_bound(self._space.case(rival.place)))

    def values(self, estimates: list[Estimate], tolerance: float) -> Values:
        assert self.best is not None
        best, of_limits = self.best, iter(zip(self.targets, estimates, strict=True))
        of_conditions, constraints = iter(best.margins[len(self.limits) :].tolist()), list[Values]()
        for each in self._constraints:
            if isinstance(each, str):
                margin = next(of_conditions)
                constraints.append({"condition": each, "met": margin > -MET, "active": abs(margin) < _ACTIVE})
                continue
            target, estimate = next(of_limits)
            own = Probability("", [target]).values([estimate])
            wanted = reliability_index(each.target)
            verdict = {"met": own["pf_ci"][0] <= each.target, "active": abs(own["beta"] - wanted) < _ACTIVE}
            constraints.append({"failure": each.failure, **own, "target_beta": wanted, **verdict})
        cost, argument = best.cost * self._nominal.cost_scale, self._space.argument(best.place)
        found: Values = {"optimum": float(f"{cost:.12g}"), "argument": argument}
        none = {"optimum": None, "argument": None, "nearest": argument}
        return (found if best.is_feasible else none) | {
            "feasible": best.is_feasible,
            "constraints": constraints,
        }
