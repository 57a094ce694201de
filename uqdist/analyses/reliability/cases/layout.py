"""The key `sweep`, and how a result holds and states several probabilities."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from uqdist.analyses.reliability.characteristic import describe_design_points
from uqdist.analyses.reliability.imprecise.bounds import describe_probability
from uqdist.context import Values
from uqdist.errors import StudyError, at
from uqdist.settings import as_number, as_table, plain, shown

MOST_VALUES = 100  # Each has a pool of its own.


def _as_sweep(table: object) -> dict[str, list[float]]:
    entries = as_table(table)
    if len(entries) != 1:
        raise StudyError(f"takes one constant or parameter, as in {{ t = [10, 12] }}; got {len(entries)}.")
    ((path, values),) = entries.items()
    if isinstance(values, Mapping):  # In TOML, E.mean without quotes is a table within a table.
        return _as_sweep({f"{path}.{key}": each for key, each in values.items()})
    with at(path):
        if not isinstance(values := plain(values), list) or not 0 < len(values) <= MOST_VALUES:
            raise StudyError(f"should be a list of 1 to {MOST_VALUES} values, got {shown(values)}.")
        if len(set(numbers := list(map(as_number, values)))) < len(numbers):
            raise StudyError(f"has a value twice: {shown(values)}.")
    return {path: numbers}


SweepKey = Annotated[dict[str, list[float]], BeforeValidator(_as_sweep)]


def as_curve(points: Sequence[Values], values: Sequence[float]) -> list[Values]:
    return [{"at": value, **each} for value, each in zip(values, points, strict=True)]


def arranged(
    by_condition: Mapping[str | None, list[Values]], along: str | None, at: Sequence[float]
) -> Values:
    """The usual keys are those of any condition, which is under None."""
    named = {name: each for name, each in by_condition.items() if name is not None}
    if along is None:
        return by_condition[None][0] | (
            {"conditions": {name: each[0] for name, each in named.items()}} if named else {}
        )
    curves = {name: {"curve": as_curve(each, at)} for name, each in named.items()}
    return {"along": along, "curve": as_curve(by_condition[None], at)} | ({"curves": curves} if named else {})


def in_one_line(values: Values) -> str:
    if "pf_bounds" not in values:
        return describe_probability(values["pf"], values["pf_ci"], values["beta"])
    if None in values["pf_bounds"]:
        return describe_probability(None, [values["pf_bounds_ci"][0][0], values["pf_bounds_ci"][1][1]], 0)
    return "Pf from {:.3e} to {:.3e}".format(*values["pf_bounds"])


def describe_conditions(values: Values) -> list[str]:
    return [
        line
        for name, each in values.get("conditions", {}).items()
        for line in (f"{name}: {in_one_line(each)}", *describe_design_points(each))
    ]


def describe_curves(values: Values) -> str:
    along, named = values["along"], values.get("curves", {})
    curves = {"Pf" + " of any condition" * bool(named): values} | {
        f"Pf of {name}": each for name, each in named.items()
    }
    lines = []
    for title, each in curves.items():
        width = max(len(f"{point['at']:g}") for point in each["curve"])
        pfs = [
            pf for point in each["curve"] for pf in point.get("pf_bounds") or [point["pf"]] if pf is not None
        ]
        lines.append(f"{title} against {along}" + (f": {min(pfs):.2e} to {max(pfs):.2e}" if pfs else ""))
        lines += [f"  {point['at']:<{width}g}  {in_one_line(point)}" for point in each["curve"]]
        if driven := [point for point in each["curve"] if point.get("design_points")]:
            safest = max(driven, key=lambda point: point["design_points"][0]["beta"])
            lines += [f"At {along} = {safest['at']:g}:", *describe_design_points(safest)]
    return "\n".join(lines)
