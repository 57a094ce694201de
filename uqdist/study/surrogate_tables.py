"""Turns a fitted surrogate and its inputs into plain tables with arrays, and back.

Only the classes that are listed here are ever built from a table. A PCE and a Kriging model are given by
their runs and by all that was chosen or trained, so building them again only solves a linear system.

The names in these tables are a file format. If a listed class changes, old tables must still be read.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from uqdist.analyses.propagation.excitation import Excitation
from uqdist.analyses.propagation.grid_surrogate import GridSurrogate
from uqdist.analyses.propagation.history_surrogate import Dynamics, HistorySurrogate
from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate
from uqdist.errors import StudyError, at
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.hierarchical.hierarchical import Hierarchical
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.imprecise.ranges import Range
from uqdist.inputs.joint import Inputs
from uqdist.settings import plain
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.ensemble import Ensemble
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.training import Hyperparameters
from uqdist.surrogates.kriging.trends import TRENDS
from uqdist.surrogates.low_rank.canonical import LowRank
from uqdist.surrogates.low_rank.cross_validation import CrossValidatedLowRank
from uqdist.surrogates.narx.cross_validation import CrossValidatedNarx
from uqdist.surrogates.narx.model import PcNarx
from uqdist.surrogates.narx.terms import Terms
from uqdist.surrogates.pce.expansion import Pce
from uqdist.surrogates.pce.polynomials import Basis, Polynomials
from uqdist.surrogates.spaces import Space
from uqdist.surrogates.warps import Magnitude, Plain, Response

_KIND = "$kind"
# Classes that are built from their fields.
_RECORDS: dict[str, type] = {
    "response-surrogate": ResponseSurrogate,
    "ensemble": Ensemble,
    "response": Response,
    "no-warp": Plain,
    "logarithm": Magnitude,
    "polynomials": Polynomials,
    "basis": Basis,
    "hyperparameters": Hyperparameters,
    "low-rank": LowRank,
    "cross-validated-low-rank": CrossValidatedLowRank,
    "grid-surrogate": GridSurrogate,
    "history-surrogate": HistorySurrogate,
    "dynamics": Dynamics,
    "excitation": Excitation,
    "cross-validated-narx": CrossValidatedNarx,
    "pc-narx": PcNarx,
    "narx-terms": Terms,
}


def _fields(value: Any) -> dict[str, Any]:
    match value:
        case Inputs():
            return {_KIND: "inputs"}
        case Space():
            return {_KIND: "space", "name": value.name}
        case Pce():
            return {_KIND: "pce", "x": value.x, "y": value.y, "candidates": value.basis}
        case Kriging():
            trend = next((name for name, each in TRENDS.items() if each is value.trend), value.trend)
            trained = {"kernel": value.kernel, "trend": trend, "start": value.hyperparameters}
            return {_KIND: "kriging", "x": value.x, "y": value.y, **trained}
    kind = next(name for name, each in _RECORDS.items() if type(value) is each)
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return {_KIND: kind, **{field.name: getattr(value, field.name) for field in fields}}


def as_tables(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float | np.ndarray | np.generic):
        return value
    if isinstance(value, list | tuple):
        return [as_tables(each) for each in value]
    table = value if isinstance(value, Mapping) else _fields(value)
    return {key: as_tables(each) for key, each in table.items()}


def from_tables(value: Any, inputs: Inputs) -> Any:
    if isinstance(value, list):
        return [from_tables(each, inputs) for each in value]
    if not isinstance(value, dict):
        return value
    fields = {key: from_tables(each, inputs) for key, each in value.items()}
    match kind := fields.pop(_KIND, None):
        case None:
            return fields
        case "inputs":
            return inputs
        case "space":
            return Space(inputs, **fields)
        case "pce":
            return Pce(**fields, rule=None)
        case "kriging":
            trend = TRENDS[trend] if isinstance(trend := fields.pop("trend"), str) else trend
            return Kriging(**fields, trend=trend, steps=0, device=choose_device("auto"))
    return _RECORDS[kind](**fields)


def _as_entry(entry: Any) -> Any:
    """What a study file would hold in place of an object from Python."""
    match entry := plain(entry):
        case None | str() | int() | float():
            return entry
        case list():
            return [_as_entry(each) for each in entry]
        case Mapping():
            return {key: _as_entry(each) for key, each in entry.items()}
        case Range():
            return {"fuzzy": plain(entry.rows)} if entry.is_fuzzy else [entry.low, entry.high]
        case Hierarchical():
            return _as_entry(entry.stated)
        case PreciseDistribution() | FamilyBox():
            table: dict[str, Any] = {"distribution": entry.family, **entry.parameters}
            table |= {"truncate": entry.truncate} if entry.truncate else {}
            return _as_entry(table | ({"pbox": "free"} if getattr(entry, "is_free", False) else {}))
    raise StudyError(f"a {type(entry).__name__} cannot be saved. State this input as a dict.")


def inputs_as_tables(entries: Mapping[str, Any], correlation: Correlation | None) -> dict[str, Any]:
    """The tables `[inputs]` and `[correlation]` of a study file that names no other file."""
    tables = {}
    for name, entry in entries.items():
        with at(f"inputs.{name}"):
            tables[name] = _as_entry(entry)
    stated = (
        {"pairs": [], **correlation.model_dump(mode="json", exclude_defaults=True)} if correlation else None
    )
    return {"inputs": tables, "correlation": stated}


def inputs_from_tables(tables: Mapping[str, Any]) -> tuple[dict[str, Any], Correlation | None]:
    return dict(tables["inputs"]), tables["correlation"] and Correlation.of(tables["correlation"])
