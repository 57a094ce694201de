"""All inputs of a study together."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.inputs.copula import Correlation
from uqdist.inputs.distribution import Distribution
from uqdist.inputs.entries import read_input
from uqdist.inputs.imprecise import Imprecise
from uqdist.inputs.marginal import Marginal
from uqdist.settings import as_table

MAX_INPUTS = 10_000


class Inputs:
    """Random inputs and constants, and their map to independent standard normal space.

    A *point* has a physical value for every name, in the study's order. A vector `u` has one
    coordinate for each input of `random`. There, an imprecise input stands as the law that covers it.
    """

    def __init__(self, inputs: Mapping[str, object], correlation: Correlation | None = None) -> None:
        self.uncertain: dict[str, Distribution | Imprecise] = {}
        self.constants: dict[str, int | float] = {}
        with at("inputs"):
            table = as_table(inputs)
            if not 0 < len(table) <= MAX_INPUTS:
                raise StudyError(f"a study has between 1 and {MAX_INPUTS:,} inputs, got {len(table):,}.")
            for name, entry in table.items():
                with at(name):
                    self._add(name, entry)
        self.names = list(table)
        self._columns = [column for column, name in enumerate(self.names) if name in self.uncertain]
        self.imprecise = {name: each for name, each in self.uncertain.items() if isinstance(each, Imprecise)}
        self.correlation = correlation
        self.normal_correlation: Floats | None = None
        self._factor: Floats | None = None
        if correlation is not None and correlation.pairs:
            with at("correlation"):
                for name, each in self.imprecise.items():
                    if not each.is_random and any(name in pair for pair in correlation.pairs):
                        raise StudyError(f"{name} is an interval, and has no law to correlate.", "pairs")
                self.normal_correlation = correlation.normal_correlation(self.centres)
            self._factor = np.linalg.cholesky(self.normal_correlation).astype(float)

    def _add(self, name: str, entry: object) -> None:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise StudyError("a name holds only ASCII letters, digits and _, and starts with no digit.")
        read = read_input(entry)
        if isinstance(read, Distribution | Imprecise):
            self.uncertain[name] = read
        else:
            self.constants[name] = read

    @cached_property
    def random(self) -> dict[str, Marginal]:
        return {
            name: each.cover if isinstance(each, Imprecise) else each for name, each in self.uncertain.items()
        }

    @property
    def centres(self) -> dict[str, Marginal]:
        """With each imprecise input as one law from its middle."""
        return {
            name: each.centre if isinstance(each, Imprecise) else each
            for name, each in self.uncertain.items()
        }

    @property
    def middle(self) -> Floats:
        """The point of the medians."""
        medians = {name: law.from_normal(np.zeros(1)).tolist() for name, law in self.centres.items()}
        return self.points(medians).ravel()

    @property
    def dimension(self) -> int:
        return len(self.uncertain)

    @property
    def is_fuzzy(self) -> bool:
        return any(each.is_fuzzy for each in self.imprecise.values())

    def __repr__(self) -> str:
        entries = {**self.uncertain, **{name: float(value) for name, value in self.constants.items()}}
        return f"Inputs({dict(sorted(entries.items()))}, {self.correlation!r})"

    def correlate(self, u: Floats) -> Floats:
        """The normal score of each random input, (n, dimension)."""
        return u if self._factor is None else u @ self._factor.T

    def decorrelate(self, scores: Floats) -> Floats:
        if self._factor is None:
            return scores
        return np.asarray(linalg.solve_triangular(self._factor, scores.T, lower=True, check_finite=False).T)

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

    def to_normal(self, points: Floats, *, ends_allowed: bool = False) -> Floats:
        """The inverse of `from_normal`. A point outside the support, or with other constants, gives NaN."""
        columns = self.columns(points)
        u = np.column_stack([marginal.to_normal(columns[name]) for name, marginal in self.random.items()])
        if ends_allowed:  # where a bounded law's score is infinite
            x, (low, high) = (
                self.random_part(points),
                np.transpose([each.support for each in self.random.values()]),
            )
            u = np.where((x == low) | (x == high), np.clip(u, -8.2, 8.2), u)
        possible = np.isfinite(u).all(axis=1)
        for name, value in self.constants.items():
            possible &= np.isclose(columns[name], value, rtol=1e-13, atol=0)
        u[~possible] = np.nan
        u[possible] = self.decorrelate(u[possible])
        return u

    def columns(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, points.T, strict=True))

    def points(self, columns: Mapping[str, Sequence[float]]) -> Floats:
        """From a column for each random input. A constant may have one too."""
        given = {**self.constants, **columns}
        return np.column_stack(np.broadcast_arrays(*(np.array(given[name], float) for name in self.names)))

    def random_part(self, points: Floats) -> Floats:
        return points[:, self._columns]
