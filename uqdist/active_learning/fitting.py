"""Builds the surrogate of the limit-state function from the experimental design.

Each comparison of the failure condition gets a surrogate, by what its runs show:

| The response | Its surrogate |
|---|---|
| is smooth | one fit |
| has kinks | the least or the greatest of local experts |
| is the worst component of a vector | one fit for all components |
| comes in steps | a classifier of the sign, guided by one fit |
| jumps, or is a flag | a classifier of the regime, and a surrogate within each regime |

If runs without a result have a meaning, a further classifier learns where they occur.
"""

import collections
import dataclasses
import functools

import numpy as np

from uqdist.active_learning.classifier_refitting import ClassifierRefitter, Guide
from uqdist.active_learning.experimental_design import FEWEST_TO_FIT, ExperimentalDesign
from uqdist.active_learning.expert_refitting import ExpertRefitter
from uqdist.active_learning.limit_state import LimitState, Part
from uqdist.active_learning.refitting import Refitter
from uqdist.active_learning.regimes import is_stepped, lower_regime
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.variance_inflation import PredictionHistory, leave_one_out_inflation
from uqdist.arrays import Floats, Mask
from uqdist.failure_condition import Comparison, FailureCondition, values_of
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.selection import Fit
from uqdist.surrogates.warps import Response
from uqdist.surrogates.worst_component import WorstComponent, reliability_indices
from uqdist.system import System

_Key = tuple[int, str]  # a comparison's number, and the role of a surrogate within it


class Fitter:
    """Keeps each surrogate from step to step, so that fits start warm.

    With `one_fit`, each comparison gets a single smooth fit, whose threshold can be moved.
    """

    def __init__(
        self, inputs: Inputs, settings: Learning, kept: list[str] | None = None, *, one_fit: bool = False
    ) -> None:
        device = choose_device(settings.device)  # now, so that a missing GPU costs no run
        self._inputs, self._one_fit = inputs, one_fit
        self._is_free = not one_fit and not kept and settings.surrogate == "kriging"
        self._tries_experts = self._is_free and settings.kernel == settings.trend == "auto"
        plain = settings.model_copy(update={"warp": "none"})
        self._smooth: dict[_Key, Refitter] = collections.defaultdict(
            lambda: Refitter(inputs, settings, device, kept)
        )
        self._components: dict[int, Refitter] = collections.defaultdict(
            lambda: Refitter(inputs, plain, device)
        )
        self._experts: dict[_Key, ExpertRefitter] = collections.defaultdict(
            lambda: ExpertRefitter(inputs, settings, device)
        )
        self._classifiers: dict[int, ClassifierRefitter] = collections.defaultdict(
            lambda: ClassifierRefitter(inputs, settings, device)
        )
        self._histories: dict[_Key, PredictionHistory] = collections.defaultdict(PredictionHistory)

    def fit(self, criterion: FailureCondition, design: ExperimentalDesign, *, search: bool) -> LimitState:
        """Each run of the design has a result, or has a meaning without one."""
        has_result = design.runs.ok
        of_comparison = functools.partial(self._of_comparison, criterion, design[has_result], search)
        system = criterion.system.map(of_comparison)
        if not has_result.all():
            guide = self._guide(system, design.u, has_result)
            classifier = self._classifier(-1, None, design.u, ~has_result, guide, search)
            is_failure = criterion.no_result.meaning == "failure"
            system = System(is_failure, [system, classifier if is_failure else classifier.negated()])
        numbered, parts = system.numbered()
        return LimitState(numbered, self._inputs, parts)

    def _of_comparison(
        self, criterion: FailureCondition, design: ExperimentalDesign, search: bool, index: int
    ) -> System[Part] | Part:
        comparison, values = criterion.comparisons[index], values_of(design.runs, self._inputs)
        physical = None if self._one_fit else self._inputs.random_part(design.runs.points)
        response = Response(*comparison.sides_without_ties(values), physical)
        if not comparison.names & design.runs.outputs.keys():
            return Part(comparison, response, float(response.g.std()) or 1.0)
        if not self._one_fit and is_stepped(response.g):
            smooth = self._continuous((index, "whole"), comparison, design.u, response, search)
            guide = self._guide(smooth, design.u, np.ones(len(design.u), dtype=bool))
            return self._classifier(index, comparison, design.u, response.g <= 0, guide, search)
        lower = None if self._one_fit else lower_regime(design.u, response.g)
        if lower is not None and (
            regimes := self._of_regimes(index, comparison, design.u, response, lower, search)
        ):
            return regimes
        if self._is_free and (components := comparison.components(values)) is not None:
            return self._of_vector(index, comparison, design.u, components, search)
        return self._continuous((index, "whole"), comparison, design.u, response, search)

    def _of_regimes(
        self, index: int, comparison: Comparison, u: Floats, response: Response, lower: Mask, search: bool
    ) -> System[Part] | None:
        """None if a regime has too few runs for the surrogate that it needs."""
        g, within = response.g, dict[str, System[Part]]()
        always_fails, upper_varies = (g[lower] <= 0).all(), np.ptp(g[~lower]) > 0
        for name, rows in (("lower", lower), ("upper", ~lower)):
            is_wanted = np.ptp(g[rows]) and not (name == "lower" and always_fails and upper_varies)
            if is_wanted and rows.sum() >= FEWEST_TO_FIT:
                within[name] = self._continuous((index, name), comparison, u[rows], response[rows], search)
        if (
            not (g > 0).any()
            or not (always_fails or "lower" in within)
            or (upper_varies and "upper" not in within)
        ):
            return None
        name, rows = ("upper", ~lower) if upper_varies else ("lower", lower)
        guide = self._guide(within[name], u, rows) if name in within else None
        is_lower = self._classifier(index, comparison, u, lower, guide, search)
        in_lower: System[Part] | Part = (
            is_lower if always_fails else System(False, [is_lower, within["lower"]])
        )
        # A point that would fail in the upper regime is taken to fail in the lower one too.
        return System(True, [in_lower, within["upper"]] if upper_varies else [in_lower])

    def _guide(self, system: System[Part], u: Floats, fitted: Mask) -> Guide:
        """A surrogate of the runs `fitted` guides a classifier, since deflections grow before a collapse."""
        numbered, parts = system.numbered()
        limit_state = LimitState(numbered, self._inputs, parts)
        at_runs = limit_state.g(u)
        at_runs[fitted] = limit_state.g_left_out(u[fitted])
        return Guide(limit_state.g, at_runs)

    def _classifier(
        self,
        index: int,
        comparison: Comparison | None,
        u: Floats,
        inside: Mask,
        guide: Guide | None,
        search: bool,
    ) -> Part:
        fit = self._classifiers[index].fit(u, inside, guide, search=search)
        return Part(comparison, None, float(np.sqrt(np.mean(fit.values**2))) or 1.0, fit)

    def _of_vector(
        self, index: int, comparison: Comparison, u: Floats, g: Floats, search: bool
    ) -> System[Part]:
        """g is (runs, components). The configuration is chosen for the component nearest to failure."""
        zeros = np.zeros(len(u))
        fit = self._components[index].fit(
            u, Response(g[:, reliability_indices(u, g).argmin()], zeros), search=search
        )
        assert isinstance(fit.surrogate, Kriging)
        worst = dataclasses.replace(
            fit, surrogate=WorstComponent(fit.surrogate, fit.space(u), g), values=g.min(axis=1)
        )
        response = Response(worst.values, zeros)
        return self._inflated((index, "whole"), comparison, u, response, System(True, [(worst, response)]))

    def _continuous(
        self, key: _Key, comparison: Comparison, u: Floats, response: Response, search: bool
    ) -> System[Part]:
        smooth = self._smooth[key]
        fit = (
            smooth.update(u, response)
            if self._experts[key].are_far_ahead
            else smooth.fit(u, response, search=search)
        )
        experts = self._experts[key].fit(u, response, fit) if self._tries_experts else None
        return self._inflated(key, comparison, u, response, experts or System(True, [(fit, response)]))

    def _inflated(
        self,
        key: _Key,
        comparison: Comparison,
        u: Floats,
        response: Response,
        fits: System[tuple[Fit, Response]],
    ) -> System[Part]:
        every = [fit for fit, _ in fits.numbered()[1]]
        (history := self._histories[key]).update(every, u, response)
        # The experts of a maximum are fitted to the negative response.
        scale = (float(every[0].warp.apply(response).std()) or 1.0) * (1 if fits.is_series else -1)
        rivals, least_std = (
            (every, min(1.0, history.unexplained / abs(scale))) if len(every) > 1 else (None, 0.0)
        )

        def part(fitted: tuple[Fit, Response]) -> Part:
            inflation = max(history.inflation, leave_one_out_inflation(fitted[0]))
            return Part(comparison, fitted[1], scale, fitted[0], inflation, rivals, least_std)

        return fits.map(part)
