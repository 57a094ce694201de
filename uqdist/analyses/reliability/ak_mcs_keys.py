"""The keys of a reliability analysis that learns a surrogate, their checks, and its result in words."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import refuse_interval_correlation
from uqdist.analyses.posterior.observations import (
    Observations,
    check_observations,
    describe_prior,
    outputs_observed,
)
from uqdist.analyses.reliability.cases import layout
from uqdist.analyses.reliability.cases.layout import SweepKey
from uqdist.analyses.reliability.characteristic import (
    Characteristics,
    characteristic_values,
    describe_design_points,
)
from uqdist.analyses.reliability.imprecise.double_loop import Bounding
from uqdist.context import Values
from uqdist.errors import StudyError, at
from uqdist.inputs.cases import check_path, joint_inputs
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count, OneOrMore

_CREDIBLE = [0.05, 0.5, 0.95]
# Further out, too few draws of the parameters lie beyond the level. Each level has a pool of its own.
_Levels = Annotated[list[Annotated[float, Field(ge=0.01, le=0.99)]], Field(max_length=9), OneOrMore]


class AkMcsKeys(Bounding, Learning):
    """`Reliability` describes the keys."""

    takes_discrete: ClassVar = True
    also_asks: ClassVar = ("sweep", "given")

    sweep: SweepKey | None = None
    given: Observations | None = None
    characteristic: Characteristics | None = None
    credible: _Levels | None = None
    verify: Count | None = None
    screen: float | None = Field(default=None, gt=0, lt=1)
    back_propagate: bool = False
    second_level: Literal["direct", "kriging"] = "direct"

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        free = [each for each in inputs.imprecise.values() if each.is_random and each.is_free]
        if self.back_propagate and not (free and all(isinstance(each, FamilyBox) for each in free)):
            raise StudyError('is for free p-boxes that have a "distribution" to fit.', "back_propagate")
        if self.back_propagate:
            refuse_interval_correlation(inputs, "back_propagate")
        if self.screen and (self.surrogate != "kriging" or inputs.is_imprecise):
            raise StudyError("is for Kriging with precise inputs.", "screen")
        if inputs.is_imprecise and self.population != "importance":
            raise StudyError('bounds on Pf need the population "importance".', "population")
        for name, each in inputs.imprecise.items() if self.method == "two-level" else ():
            if each.is_random and not each.is_free:
                cause = f'"two-level" is for free p-boxes, and {name} is parametric.'
                raise StudyError(f'{cause} Use "auto", or add pbox = "free".', "method")
        if self.credible and not self.credible_levels(inputs):
            raise StudyError(
                "needs an input whose parameter has a distribution of its own, and is not used together with "
                "imprecise inputs, sweep, given, screen or several conditions.",
                "credible",
            )
        characteristic_values(self.characteristic or {}, inputs)
        check_observations(self.given, inputs, outputs)
        with at("sweep"):
            for path in self.sweep or ():
                check_path(inputs, path)
                joint_inputs(inputs, self.varied)
        for key in self.plain_only if self.has_several or self.given else ():
            raise StudyError("is not used together with sweep, given, or several conditions.", key)
        if self.given and self.has_several:
            raise StudyError("is not used together with sweep, or with several conditions.", "given")

    def credible_levels(self, inputs: Inputs) -> list[float]:
        """Those at which Pf gets a quantile over the parameters of hierarchical inputs."""
        is_plain = not (self.has_several or self.given or self.screen or inputs.is_imprecise)
        levels = _CREDIBLE if self.credible is None else self.credible
        return sorted(set(levels)) if inputs.hierarchical and is_plain else []

    @property
    def has_several(self) -> bool:
        return self.sweep is not None or not isinstance(self.failure, str)

    @property
    def plain_only(self) -> list[str]:
        """The keys that are set, of those that only a single Pf of the study's own inputs has."""
        keys = ("verify", "screen", "back_propagate", "second_level", "population")
        changed = [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]
        return changed + ["method"] * (self.method == "two-level")

    @property
    def varied(self) -> dict[str, list[float]]:
        return self.sweep or {}

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return super().needed_outputs(inputs) | outputs_observed(self.given, inputs)

    def in_words(self) -> str:
        more = [f"as {path} varies" for path in self.sweep or ()] + ["given the observations"] * bool(
            self.given
        )
        return ", ".join([super().in_words().removesuffix("?"), *more]) + "?"

    def describe(self, values: Values) -> str:
        if "along" in values:
            return layout.describe_curves(values)
        lines = [
            super().describe(values),
            *_describe_quantiles(values),
            *describe_design_points(values),
            *describe_prior(values),
        ]
        return "\n".join([*lines, *layout.describe_conditions(values)])

    def question(self) -> str:
        return super().question() + "two-level" * (self.method == "two-level")


def _describe_quantiles(values: Values) -> list[str]:
    quantiles = values.get("pf_quantiles", [])
    lines = [f"  {each['level'] * 100:2g} % point: {layout.in_one_line(each)}" for each in quantiles]
    if None in (ends := values.get("pf_credible", [None])):
        return lines
    share = quantiles[-1]["level"] - quantiles[0]["level"]
    interval = f"{share * 100:.3g} % credible interval is {ends[0]:.2e} to {ends[1]:.2e}"
    return [f"This Pf is predictive. Its {interval}.", *lines]
