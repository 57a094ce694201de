"""Fragility curves from one surrogate that spans the intensity, and the choice between that and stripes."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Result
from uqdist.analyses.fragility.fragility import NO_FIT, Fragility
from uqdist.analyses.fragility.lognormal import Lognormal, fit_lognormal
from uqdist.analyses.fragility.stripes import Stripes
from uqdist.analyses.reliability.cases.layout import as_curve
from uqdist.analyses.undecided import EVERY_RUN, under_each_reading, with_hulls
from uqdist.context import Context, Values, is_undecided
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count

if TYPE_CHECKING:
    from uqdist.analyses.reliability.cases.curves import ByCondition

# Beyond these, the inputs are taken to describe an excitation, which no surrogate can learn. Round values.
_MOST_INPUTS, _MOST_STATES = 20, 12


class BySurrogate(Fragility, Learning):
    """It takes the keys of `Reliability` that configure the surrogate and the loop."""

    takes_imprecise: ClassVar = True

    tolerance: float = Field(default=0.05, ge=1e-4, le=0.5)
    max_runs: Count = 400

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        check_is_random(inputs)
        if self.population != "importance":
            raise StudyError('a curve needs the population "importance".', "population")

    def run(self, context: Context) -> Result:
        from uqdist.analyses.reliability.cases.curves import Sweep, learn_curves  # brings PyTorch

        whole = self.failure_condition
        assert whole is not None
        sweep = Sweep(whole, self.conditions, self.intensity, self.at, levels=[0], least_scale=1.0)
        curves = learn_curves(sweep, self, context, self._arranged)
        values, warnings = self._arranged(curves.values) | curves.scatter, curves.warnings
        if is_undecided(warnings) and self.no_result_if != EVERY_RUN:
            values = with_hulls([values, *(each.values for each in under_each_reading(self, context))])
        for state, each in values["curves"].items() if curves.status == "converged" else ():
            if not context.inputs.is_imprecise:
                fit = Lognormal(each["median"], each["dispersion"]) if each["median"] else None
                warnings += self._fit_warnings(state, each["curve"], fit)
        return self._result("ak-mcs", curves.status, values, warnings)

    def _arranged(self, by_condition: "ByCondition") -> Values:
        curves = {state: self._with_fit(as_curve(each, self.at)) for state, each in by_condition.items()}
        return {"along": self.intensity, "curves": curves}

    def _with_fit(self, curve: list[Values]) -> Values:
        """Of p-boxes, each bounding curve has a fit. The intervals span fits to the points' ends."""
        values: Values = {"curve": curve, **NO_FIT}
        if "pf_bounds" in curve[0]:
            fits = [
                self._fit(each) for each in np.array([each["pf_bounds"] for each in curve], dtype=float).T
            ]
            return values | {
                "bounding_fits": {
                    side: fit and fit._asdict() for side, fit in zip(("lower", "upper"), fits, strict=True)
                }
            }
        if (fit := self._fit([each["pf"] for each in curve])) is None:
            return values
        pf, (low, high) = (
            np.array([each["pf"] for each in curve]),
            np.transpose([each["pf_ci"] for each in curve]),
        )
        steeper = np.where(pf > 0.5, high, low)
        others = [self._fit(each) for each in (low, high, steeper, low + high - steeper)]
        ends = np.array([fit, *(each for each in others if each)]).T
        intervals = {
            f"{key}_ci": [each.min(), each.max()] for key, each in zip(fit._fields, ends, strict=True)
        }
        return values | fit._asdict() | intervals

    def _fit(self, probabilities: ArrayLike) -> Lognormal | None:
        return fit_lognormal(self.at, probabilities)


class Automatic(Fragility):
    """A surrogate if the inputs alone decide the response, or are imprecise. Otherwise, stripes."""

    takes_imprecise: ClassVar = True

    @property
    def learns(self) -> bool:
        return True

    def _chosen(self, inputs: Inputs, *, is_stochastic: bool) -> Fragility:
        keys = self.model_dump(exclude_unset=True, exclude={"method"})
        is_excitation = any(
            each.texts or len(each.values) > _MOST_STATES for each in inputs.discrete.values()
        )
        is_smooth = len(inputs.discrete) < inputs.dimension <= _MOST_INPUTS and not is_excitation
        if inputs.is_imprecise or (is_smooth and not is_stochastic):
            return BySurrogate(**keys, method="ak-mcs")
        return Stripes(**keys, method="stripes")

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        (chosen := self._chosen(inputs, is_stochastic=True)).check_discrete(inputs)
        chosen.check(inputs, outputs)

    def run(self, context: Context) -> Result:
        return self._chosen(context.inputs, is_stochastic=context.is_stochastic).run(context)
