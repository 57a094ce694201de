"""Builds the surrogate of the limit-state function from the experimental design.

Each comparison of the failure condition gets a surrogate, by what its runs show:

| The response | Its surrogate |
|---|---|
| is smooth | one fit |
| has kinks | the least or the greatest of local experts |
| is the worst component of a vector | one fit for all components |
| comes in steps | a classifier of the sign, guided by one fit |
| jumps, or is a flag | a classifier of the regime, and a surrogate within each regime |

If runs without a result have a meaning, a further classifier learns where they occur. It also takes the runs
right beside a collapse whose values are singular, since those would spoil the regression everywhere.
"""

import collections
import dataclasses

import numpy as np
import torch

from uqdist.active_learning.classifier_refitting import ClassifierRefitter, Guide
from uqdist.active_learning.experimental_design import FEWEST_TO_FIT, ExperimentalDesign
from uqdist.active_learning.expert_refitting import ExpertRefitter
from uqdist.active_learning.limit_state import LimitState, Part
from uqdist.active_learning.refitting import Refitter
from uqdist.active_learning.regimes import is_stepped, lower_regime, singular_runs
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


@dataclasses.dataclass(frozen=True)
class _Options:
    inputs: Inputs
    settings: Learning
    device: torch.device
    kept: list[str] | None
    one_fit: bool

    @property
    def is_plain_kriging(self) -> bool:
        return not self.one_fit and not self.kept and self.settings.surrogate == "kriging"


class Fitter:
    """Keeps each surrogate from step to step, so that fits start warm.

    With `one_fit`, each comparison gets a single smooth fit, whose threshold can be moved. If `kept` names
    some inputs, the others enter only through the trend.
    """

    def __init__(
        self, inputs: Inputs, settings: Learning, kept: list[str] | None = None, *, one_fit: bool = False
    ) -> None:
        device = choose_device(settings.device)  # now, so that a missing GPU costs no run
        options = _Options(inputs, settings, device, kept, one_fit)
        self._inputs, self._classifier = inputs, ClassifierRefitter(inputs, settings, device)
        self._collapse: Fit | None = None  # the last classifier of the runs without a result
        self._comparisons: dict[int, _ComparisonFitter] = collections.defaultdict(
            lambda: _ComparisonFitter(options)
        )

    def fit(self, criterion: FailureCondition, design: ExperimentalDesign, *, search: bool) -> LimitState:
        """Each run of the design has a result, or has a meaning without one."""
        has_result, is_failure = design.runs.ok, criterion.no_result.meaning == "failure"
        regular, beyond = has_result, ~has_result
        if is_failure and self._collapse and beyond.any():
            regular = has_result & ~singular_runs(
                self._collapse, design.u, criterion.g_values(design.runs, self._inputs)
            )
            beyond = ~regular & criterion.fails(design.runs, self._inputs)[0]
        system = criterion.system.map(
            lambda index: self._comparisons[index].fit(criterion.comparisons[index], design[regular], search)
        )
        if beyond.any():
            is_first, guide = self._collapse is None, _guide(system, self._inputs, design.u, regular)
            self._collapse = self._classifier.fit(design.u, beyond, guide, search=search)
            if is_first and is_failure:  # Only now can the singular runs be known.
                return self.fit(criterion, design, search=False)
            no_result = _classifier_part(None, self._collapse)
            system = System(is_failure, [system, no_result if is_failure else no_result.negated()])
        return LimitState.of(system, self._inputs)


class _ComparisonFitter:
    def __init__(self, options: _Options) -> None:
        self._options = options
        self._classifier = ClassifierRefitter(options.inputs, options.settings, options.device)
        # For the whole response, and for its lower and its upper regime.
        self._continuous: dict[str, _ContinuousFitter] = collections.defaultdict(
            lambda: _ContinuousFitter(options)
        )

    def fit(self, comparison: Comparison, design: ExperimentalDesign, search: bool) -> System[Part] | Part:
        inputs, u, whole = self._options.inputs, design.u, self._continuous["whole"]
        values, one_fit = values_of(design.runs, inputs), self._options.one_fit
        physical = None if one_fit else inputs.random_part(design.runs.points)
        response = Response(*comparison.sides_without_ties(values), physical)
        if not comparison.names & design.runs.outputs.keys():
            return Part(comparison, response, float(response.g.std()) or 1.0)
        if not one_fit and is_stepped(response.g):
            guide = _guide(whole.fit(comparison, u, response, search), inputs, u, np.full(len(u), True))
            return _classifier_part(
                comparison, self._classifier.fit(u, response.g <= 0, guide, search=search)
            )
        lower = None if one_fit else lower_regime(u, response.g)
        if lower is not None and _can_be_fitted(response.g, lower):
            return self._by_regimes(comparison, u, response, lower, search)
        if self._options.is_plain_kriging and (components := comparison.components(values)) is not None:
            return whole.fit_components(comparison, u, components, search)
        return whole.fit(comparison, u, response, search)

    def _by_regimes(
        self, comparison: Comparison, u: Floats, response: Response, lower: Mask, search: bool
    ) -> System[Part]:
        """A constant regime needs no surrogate. One that has always failed gets one only as a guide."""
        g = response.g
        always_fails, upper_varies = (g[lower] <= 0).all(), np.ptp(g[~lower]) > 0
        within, guide = dict[str, System[Part]](), None
        for name, rows, is_needed in (("upper", ~lower, upper_varies), ("lower", lower, not always_fails)):
            if is_needed or (guide is None and np.ptp(g[rows]) and rows.sum() >= FEWEST_TO_FIT):
                within[name] = self._continuous[name].fit(comparison, u[rows], response[rows], search)
                guide = guide or _guide(within[name], self._options.inputs, u, rows)
        is_lower = _classifier_part(comparison, self._classifier.fit(u, lower, guide, search=search))
        if always_fails:
            return System(True, [is_lower, within["upper"]] if upper_varies else [is_lower])
        in_lower: System[Part] = System(False, [is_lower, within["lower"]])
        return (
            System(True, [in_lower, System(False, [is_lower.negated(), within["upper"]])])
            if upper_varies
            else in_lower
        )


def _can_be_fitted(g: Floats, lower: Mask) -> bool:
    """Whether each regime has the runs for the surrogate that it needs."""
    of_lower = (g[lower] <= 0).all() or (lower.sum() >= FEWEST_TO_FIT and np.ptp(g[lower]))
    of_upper = not np.ptp(g[~lower]) or (~lower).sum() >= FEWEST_TO_FIT
    return bool(of_lower and of_upper and (g > 0).any())


def _guide(system: System[Part], inputs: Inputs, u: Floats, fitted: Mask) -> Guide:
    """A surrogate of the runs `fitted` guides a classifier, since deflections grow before a collapse."""
    limit_state = LimitState.of(system, inputs)
    at_runs = limit_state.g(u)
    at_runs[fitted] = limit_state.g_left_out(u[fitted])
    return Guide(limit_state.g, at_runs)


def _classifier_part(comparison: Comparison | None, fit: Fit) -> Part:
    return Part(comparison, None, float(np.sqrt(np.mean(fit.values**2))) or 1.0, fit)


class _ContinuousFitter:
    """For a response without a jump."""

    def __init__(self, options: _Options) -> None:
        inputs, settings, device = options.inputs, options.settings, options.device
        self._smooth = Refitter(inputs, settings, device, options.kept)
        self._components = Refitter(inputs, settings.model_copy(update={"warp": "none"}), device)
        self._experts, self._history = ExpertRefitter(inputs, settings, device), PredictionHistory()
        self._tries_experts = options.is_plain_kriging and settings.kernel == settings.trend == "auto"

    def fit(self, comparison: Comparison, u: Floats, response: Response, search: bool) -> System[Part]:
        if self._experts.are_far_ahead:
            smooth = self._smooth.update(u, response)
        else:
            smooth = self._smooth.fit(u, response, search=search)
        experts = self._experts.fit(u, response, smooth) if self._tries_experts else None
        return self._as_parts(comparison, u, response, experts or System(True, [(smooth, response)]))

    def fit_components(self, comparison: Comparison, u: Floats, g: Floats, search: bool) -> System[Part]:
        """g is (runs, components). The configuration is chosen for the component nearest to failure."""
        nearest, worst = (
            Response(each, np.zeros(len(u)))
            for each in (g[:, reliability_indices(u, g).argmin()], g.min(axis=1))
        )
        fit = self._components.fit(u, nearest, search=search)
        assert isinstance(fit.surrogate, Kriging)
        fit = dataclasses.replace(
            fit, surrogate=WorstComponent(fit.surrogate, fit.space(u), g), values=worst.g
        )
        return self._as_parts(comparison, u, worst, System(True, [(fit, worst)]))

    def _as_parts(
        self, comparison: Comparison, u: Floats, response: Response, fits: System[tuple[Fit, Response]]
    ) -> System[Part]:
        """`fits` holds one fit or local experts, each with its own runs."""
        every = [fit for fit, _ in fits.numbered()[1]]
        self._history.update(every, u, response)
        # The experts of a maximum are fitted to the negative response.
        scale = (float(every[0].warp.apply(response).std()) or 1.0) * (1 if fits.is_series else -1)
        rivals = every if len(every) > 1 else None
        least_std = min(1.0, self._history.unexplained / abs(scale)) if rivals else 0.0

        def part(fitted: tuple[Fit, Response]) -> Part:
            inflation = max(self._history.inflation, leave_one_out_inflation(fitted[0]))
            return Part(comparison, fitted[1], scale, fitted[0], inflation, rivals, least_std)

        return fits.map(part)
