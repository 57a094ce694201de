"""All inputs of a study together."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.copula import Correlation
from uqdist.inputs.distribution import Distribution
from uqdist.settings import as_number, as_table, plain, shown

MAX_INPUTS = 10_000


class Inputs:
    """Random inputs and constants, and their map to independent standard normal space.

    A *point* has a physical value for every name, in the study's order. A vector `u` has one
    coordinate for each random input.
    """

    def __init__(self, inputs: Mapping[str, object], correlation: Correlation | None = None) -> None:
        self.random: dict[str, Distribution] = {}
        self.constants: dict[str, int | float] = {}
        with at("inputs"):
            table = as_table(inputs)
            if not 0 < len(table) <= MAX_INPUTS:
                raise StudyError(f"a study has between 1 and {MAX_INPUTS:,} inputs, got {len(table):,}.")
            for name, entry in table.items():
                with at(name):
                    self._add(name, plain(entry))
        self.names = list(table)
        self._columns = [column for column, name in enumerate(self.names) if name in self.random]
        self.correlation = correlation
        self.normal_correlation: Floats | None = None
        self._factor: Floats | None = None
        if correlation is not None and correlation.pairs:
            with at("correlation"):
                self.normal_correlation = correlation.normal_correlation(self.random)
            self._factor = np.linalg.cholesky(self.normal_correlation).astype(float)

    def _add(self, name: str, entry: object) -> None:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise StudyError("a name holds only ASCII letters, digits and _, and starts with no digit.")
        if isinstance(entry, Distribution):
            self.random[name] = entry
        elif isinstance(entry, Mapping):
            table = as_table(entry)
            if "distribution" not in table:
                hint = suggest("distribution", table)
                misspelt = hint.split('"')[1] if '"' in hint else ""
                cause = 'unknown key. Did you mean "distribution"?' if misspelt else 'needs a "distribution".'
                raise StudyError(cause, misspelt)
            self.random[name] = Distribution(**table)
        elif isinstance(entry, int | float):
            as_number(entry)
            self.constants[name] = entry
        else:
            raise StudyError(f'should be a number, or a table with a "distribution"; got {shown(entry)}.')

    @property
    def dimension(self) -> int:
        return len(self.random)

    def __repr__(self) -> str:
        entries = {**self.random, **{name: float(value) for name, value in self.constants.items()}}
        return f"Inputs({dict(sorted(entries.items()))}, {self.correlation!r})"

    def correlate(self, u: Floats) -> Floats:
        """The normal score of each random input, (n, dimension)."""
        return u if self._factor is None else u @ self._factor.T

    def from_normal(self, u: Floats, *, quickly: bool = False) -> Floats:
        """Points (n, names) from u (n, dimension). `quickly` allows tables, good to about 1e-8."""
        scores = self.correlate(u)
        points = np.empty((len(u), len(self.names)), order="F")
        for column, name in enumerate(self.names):
            if name in self.constants:
                points[:, column] = self.constants[name]
        for column, marginal, score in zip(self._columns, self.random.values(), scores.T, strict=True):
            points[:, column] = (
                marginal.from_normal_quickly(score) if quickly else marginal.from_normal(score)
            )
        return points

    def to_normal(self, points: Floats) -> Floats:
        """The inverse of `from_normal`. A point outside the support, or with other constants, gives NaN."""
        columns = self.columns(points)
        u = np.column_stack([marginal.to_normal(columns[name]) for name, marginal in self.random.items()])
        possible = np.isfinite(u).all(axis=1)
        for name, value in self.constants.items():
            possible &= np.isclose(columns[name], value, rtol=1e-13, atol=0)
        u[~possible] = np.nan
        if self._factor is not None:
            u[possible] = linalg.solve_triangular(self._factor, u[possible].T, lower=True).T
        return u

    def columns(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, points.T, strict=True))

    def points(self, columns: Mapping[str, Sequence[float]]) -> Floats:
        """From a column for each random input. A constant may have one too."""
        given = {**self.constants, **columns}
        return np.column_stack(np.broadcast_arrays(*(np.array(given[name], float) for name in self.names)))

    def random_part(self, points: Floats) -> Floats:
        return points[:, self._columns]
