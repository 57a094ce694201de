"""Characteristic values of inputs, and how a result states what drives the failure."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator
from scipy import special

from uqdist.context import Values
from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.joint import Inputs
from uqdist.settings import as_number, as_table, shown

Characteristic = float | dict[str, float]  # a value, or { quantile = level }
# A summary names so many regions, and in each so many inputs with at least this |α|.
_MOST_REGIONS, _MOST_INPUTS, _NOTABLE = 4, 5, 0.1


def _as_characteristic(table: object) -> dict[str, Characteristic]:
    stated: dict[str, Characteristic] = {}
    for name, value in as_table(table).items():
        with at(name):
            if not isinstance(value, Mapping):
                stated[name] = as_number(value)
            elif list(value) == ["quantile"] and 0 < (level := as_number(value["quantile"], "quantile")) < 1:
                stated[name] = {"quantile": level}
            else:
                raise StudyError(
                    f"should be a value, or a level as in {{ quantile = 0.05 }}; got {shown(value)}."
                )
    return stated


Characteristics = Annotated[dict[str, Characteristic], BeforeValidator(_as_characteristic)]


def characteristic_values(stated: Mapping[str, Characteristic], inputs: Inputs) -> dict[str, float]:
    random = [
        name for name in inputs.uncertain if name not in inputs.imprecise or inputs.imprecise[name].is_random
    ]
    random = [name for name in random if name not in inputs.discrete]
    values = {}
    for name, each in stated.items():
        with at(f"characteristic.{name}"):
            if name not in random:
                raise StudyError(f"is no continuous random input. {suggest(name, random)}".strip())
            if isinstance(each, float):
                values[name] = each
            elif name in inputs.imprecise:
                raise StudyError("a p-box has no single quantile. State the value.")
            else:
                z = special.ndtri(np.array([each["quantile"]]))
                values[name] = float(inputs.random[name].from_normal(z)[0])
    return values


def describe_design_points(values: Values) -> list[str]:
    regions = values.get("design_points") or []
    lines = []
    for region in regions[:_MOST_REGIONS]:
        alpha = region["alpha"]
        names = sorted(alpha, key=lambda name: -abs(alpha[name]))[:_MOST_INPUTS]
        drivers = [
            f"{'low' if alpha[name] > 0 else 'high'} {name} (alpha {alpha[name]:+.2f})"
            for name in names
            if name == names[0] or abs(alpha[name]) >= _NOTABLE
        ]
        share = f"{region['share']:.0%} of Pf" if len(regions) > 1 else "Failure"
        state = "".join(f", with {name} = {shown(x)}" for name, x in region.get("state", {}).items())
        lines.append(f"  {share} is driven by {', '.join(drivers)}{state}.")
    if len(regions) > _MOST_REGIONS:
        lines.append(f"  The JSON has {len(regions) - _MOST_REGIONS} more design points.")
    if regions and (factors := regions[0].get("partial_factors")):
        each = [f"{name} {'none' if x is None else f'{x:.2f}'}" for name, x in factors.items()]
        lines.append(f"  Partial safety factors: {', '.join(each)}.")
    return lines
