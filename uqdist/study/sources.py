"""Replaces the names of tables in a study by their numbers, so that the analyses read no file.

Anything doubtful about a table is added to `warnings`.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uqdist.analyses.base import Analysis
from uqdist.analyses.campaign import Campaign
from uqdist.errors import StudyError, at, listing
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.joint import Inputs
from uqdist.settings import as_table, plain, shown
from uqdist.study.categories import code_readers
from uqdist.study.tables.table import Table
from uqdist.text import posix

_AXES = ["x", "y", "z"]


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def read_measurements(path: Path, column: object, warnings: list[str]) -> list[Any]:
    """Return the numbers of one column, the intervals of two, or the fuzzy numbers of three or four."""
    names = [] if column is None else [column] if isinstance(column, str) else plain(column)
    if not isinstance(names, list) or len(names) > 4 or not all(isinstance(name, str) for name in names):
        raise StudyError(
            f"should be a title, two for intervals, or three for fuzzy numbers; got {shown(column)}.",
            "column",
        )
    table = Table(path, names)
    columns = list(table.measurements(names).values())
    warnings += table.warnings
    if len(columns) == 1:
        return columns[0]
    return [list(row) if len(row) == 2 else {"fuzzy": list(row)} for row in zip(*columns, strict=True)]


def _read_points(path: Path, value: str | None, warnings: list[str]) -> list[list[float]]:
    table = Table(path, ["x"])
    axes = list(table.columns(_AXES, _AXES))
    if value is not None and table.column(value) is None and table.column("value") is not None:
        value = "value"
    rows: list[list[float]] = np.transpose(
        list(table.measurements([*axes, value] if value else axes).values())
    ).tolist()
    warnings += table.warnings
    return rows


def inputs_with_tables(inputs: object, folder: Path, warnings: list[str]) -> dict[str, Any]:
    with at("inputs"):
        entries = as_table(inputs)
        for name, entry in entries.items():
            if not isinstance(entry, Mapping):
                continue
            entries[name] = entry = dict(entry)
            with at(name):
                if _is_path(entry.get("data")):
                    entry["data"] = read_measurements(
                        folder / posix(entry["data"]), entry.pop("column", None), warnings
                    )
                for key, value in (("mesh", None), ("measurements", name)):
                    if "field" in entry and _is_path(entry.get(key)):
                        with at(key):
                            entry[key] = _read_points(folder / posix(entry[key]), value, warnings)
    return entries


def correlation_with_table(
    stated: object, inputs: Mapping[str, Any], folder: Path, warnings: list[str]
) -> Correlation | None:
    """With the copulas that fit its `data`, in place of those."""
    if stated is None:
        return None
    with at("correlation"):
        correlation = Correlation.of(stated)
        if isinstance(correlation.data, str):
            with at("data"):
                table = Table(folder / posix(correlation.data), correlation.columns or ())
                names = correlation.columns or _random_inputs_in(table, inputs, warnings)
                correlation = correlation.model_copy(update={"data": table.measurements(names)})
                warnings += table.warnings
        fitted = correlation.fitted()
    if isinstance(correlation.data, dict):
        rows = max(map(len, correlation.data.values()))
        warnings.append(
            f"The copula is fitted to {rows:,} rows, which say little about events that are rarer than one "
            f"in {rows:,}. No interval covers the error of this fit. Set correlation.families to compare "
            "others."
        )
    return fitted


def _random_inputs_in(table: Table, inputs: Mapping[str, Any], warnings: list[str]) -> list[str]:
    random = [
        name
        for name, entry in inputs.items()
        if not isinstance(entry, int | float) and not (isinstance(entry, Mapping) and "expression" in entry)
    ]
    columns = table.columns(random, list(inputs))
    if len(columns) < 2:
        raise StudyError(
            f"{table.name} needs a column for each of two or more random inputs, with its name as the title. "
            f"Its titles are {listing(table.titles) or 'missing'}."
        )
    if others := [title for title, column in table.of_values().items() if column not in columns.values()]:
        warnings.append(
            f"{table.name}: no random input is named {listing(others)}, so the copula leaves that out. Set "
            "correlation.columns to confirm it."
        )
    return list(columns)


def analysis_with_tables(analysis: Analysis, inputs: Inputs, folder: Path, warnings: list[str]) -> Analysis:
    if isinstance(analysis, Campaign) and isinstance(analysis.points, str):
        with at("points"):
            table = Table(folder / posix(analysis.points), list(inputs.uncertain) or inputs.names[:1])
            numbers = table.numbers(table.columns(inputs.names, inputs.names), codes=code_readers(inputs))
            texts = {name: [each[x] for x in numbers[name]] for name, each in inputs.categories.items()}
            return analysis.model_copy(update={"points": numbers | texts})
    if isinstance(file := getattr(analysis, "observations", None), str):
        with at("observations"):
            observed = read_measurements(folder / posix(file), getattr(analysis, "column", None), warnings)
            return analysis.model_copy(update={"observations": observed})
    return analysis
