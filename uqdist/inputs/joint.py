"""The joint distribution of a study's inputs, and its transformation to independent standard normal space.

    z = T(u),   xᵢ = Fᵢ⁻¹(Φ(zᵢ))

u holds independent standard normal coordinates, T is the inverse Rosenblatt transform of the copula, and Fᵢ
is the marginal CDF of input i. For a Gaussian copula, T multiplies by the Cholesky factor of its matrix.
"""

import re
from collections.abc import Container, Mapping, Sequence
from functools import cached_property

import numpy as np

from uqdist.array_inputs import ArrayWithMean
from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.formulas import Formulas, refuse_categories
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.dependence.dependence import Dependence
from uqdist.inputs.distributions.discrete import Discrete
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.entries import Uncertain, read_input
from uqdist.inputs.fields.random_field import expand_fields
from uqdist.inputs.hierarchical.hierarchical import Hierarchical
from uqdist.inputs.imprecise.intervals import Imprecise, Interval, WeightedIntervals
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.imprecise.ranges import Range
from uqdist.settings import as_table, plain, shown

MAX_INPUTS = 10_000  # A round value, which refuses a study that would exhaust the memory.
_STEP = 1e-5  # of a finite difference, in standard deviations


class Inputs:
    """The random inputs and the constants of a study.

    A *point* has a value for each of `names`. These are the inputs, except that a random field is replaced
    by its terms and that derived inputs are left out. A vector `u` has one coordinate for each input of
    `random`, where an imprecise input is represented by its auxiliary distribution. In a point, a
    category is represented by the code of its text.
    """

    def __init__(self, inputs: Mapping[str, object], correlation: Correlation | None = None) -> None:
        self.uncertain: dict[str, Uncertain] = {}
        self.constants: dict[str, int | float] = {}
        with at("inputs"):
            table = as_table(inputs)
            if not 0 < len(table) <= MAX_INPUTS:
                raise StudyError(f"a study has between 1 and {MAX_INPUTS:,} inputs, got {len(table):,}.")
            for name in table:
                if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                    raise StudyError(
                        "a name holds only ASCII letters, digits and _, and starts with no digit.", name
                    )
        self.stated = list(table)  # the names that the model knows
        fields = {
            name: entry for name, entry in table.items() if isinstance(entry, Mapping) and "field" in entry
        }
        with at("correlation"):
            correlation = correlation and correlation.fitted()
        of_fields, correlation = _split_correlation(correlation, fields)
        self.fields = expand_fields(fields, of_fields) if fields else {}
        self.names: list[str] = []
        texts: dict[str, str] = {}
        with at("inputs"):
            for name, entry in table.items():
                with at(name):
                    if isinstance(entry, Mapping) and "expression" in entry:
                        texts[name] = _expression_of(entry)
                    else:
                        self._add(name, entry)
            self.discrete = {name: x for name, x in self.uncertain.items() if isinstance(x, Discrete)}
            # For each input that is text, the text of each code.
            self.categories = {name: each.texts for name, each in self.discrete.items() if each.texts}
            self.derived = Formulas(texts, self.stated)
            for name, expression in self.derived.expressions.items():
                refuse_categories(expression.names, self.categories, name)
                for field in sorted(expression.names & self.fields.keys()):
                    raise StudyError(f"{field} is a field. Compute with it in the template.", name)
            if not self.names:
                raise StudyError("at least one input must not be derived.")
        self._columns = [column for column, name in enumerate(self.names) if name in self.uncertain]
        self.imprecise = {name: each for name, each in self.uncertain.items() if isinstance(each, Imprecise)}
        self.hierarchical = {name: x for name, x in self.uncertain.items() if isinstance(x, Hierarchical)}
        self.correlation = correlation
        with at("correlation"):
            self._refuse_what_no_copula_joins()
            self.dependence = Dependence(correlation, self.centres if correlation else {})

    def _refuse_what_no_copula_joins(self) -> None:
        for name, key in self.correlation.names.items() if self.correlation else ():
            if name in self.imprecise and not self.imprecise[name].is_random:
                raise StudyError(f"{name} is an interval, and has no distribution to correlate.", key)
            if name in self.hierarchical:
                raise StudyError(
                    f"{name} is hierarchical, and a copula could join it with or without its parameters' own "
                    "scatter. State those as inputs, and derive it from them with an expression.",
                    key,
                )
            if name in self.discrete:
                raise StudyError(
                    f"{name} is discrete, and a coefficient does not define how it depends on another "
                    "input. Let the model compute the dependent value from independent inputs.",
                    key,
                )

    def _add(self, name: str, entry: object) -> None:
        if name in self.fields:
            field = self.fields[name]
            for term in (term for term in field.made_from if term in self.stated):
                part = "one of its terms" if term in field.terms else "its mean"
                raise StudyError(f"{part} is named {term}, as another input is. Rename that.")
            if isinstance(field, ArrayWithMean):
                self._add(field.mean, Interval(Range.of(plain(as_table(entry)["mean"]))))
            terms = [term for term in field.terms if term not in self.uncertain]
            self.names += terms
            self.uncertain |= dict.fromkeys(terms, PreciseDistribution("normal", mean=0, std=1))
            return
        self.names.append(name)
        read = read_input(entry)
        if isinstance(read, Uncertain):
            self.uncertain[name] = read
        else:
            self.constants[name] = read

    @property
    def known(self) -> list[str]:
        """The names that an analysis may use."""
        return [*self.names, *self.derived.texts]

    @property
    def integers(self) -> set[str]:
        """The inputs whose values, or steps, are all written without a decimal point."""
        whole = {name for name, each in self.discrete.items() if each.is_whole}
        whole |= {name for name, ends in self.design_variables.items() if ends.is_whole and "." not in name}
        return whole | {name for name, value in self.constants.items() if isinstance(value, int)}

    @property
    def indirect(self) -> set[str]:
        """The inputs that others are derived from."""
        return {name for each in self.derived.expressions.values() for name in each.names}

    @property
    def warnings(self) -> list[str]:
        centres = {
            name: each.centre if isinstance(each, FamilyBox) else each
            for name, each in self.uncertain.items()
        }
        remarks = {name: getattr(each, "remark", "") for name, each in centres.items()}
        return [f"inputs.{name}: {remark}" for name, remark in remarks.items() if remark]

    def replacing(self, entries: Mapping[str, object], correlation: Correlation | None = None) -> "Inputs":
        """Return inputs with other entries for `names`, and with the same derived inputs."""
        derived = {name: {"expression": text} for name, text in self.derived.texts.items()}
        return Inputs({name: entries[name] for name in self.names} | derived, correlation)

    @cached_property
    def random(self) -> dict[str, Marginal]:
        return {
            name: each.cover if isinstance(each, Imprecise) else each for name, each in self.uncertain.items()
        }

    @property
    def centres(self) -> dict[str, Marginal]:
        """The marginals, with each imprecise input replaced by its central distribution."""
        return {
            name: each.centre if isinstance(each, Imprecise) else each
            for name, each in self.uncertain.items()
        }

    @property
    def middle(self) -> Floats:
        """The point of the medians."""
        medians = {
            name: distribution.from_normal(np.zeros(1)).tolist()
            for name, distribution in self.centres.items()
        }
        medians |= {
            name: each.for_runs(np.array(medians[name])).tolist() for name, each in self.imprecise.items()
        }
        return self.points(medians).ravel()

    @property
    def dimension(self) -> int:
        return len(self.uncertain)

    @property
    def term_groups(self) -> dict[str, list[str]]:
        """The terms of each field. Correlated fields share theirs, under their joined names."""
        return {each.terms[0].removesuffix("_1"): each.terms for each in self.fields.values()}

    @property
    def design_variables(self) -> dict[str, Range]:
        """By the name of a constant, or of a parameter such as `x.mean`."""
        return {
            f"{name}.{key}".rstrip("."): ends
            for name, each in self.imprecise.items()
            for key, ends in each.design_variables.items()
        }

    @property
    def is_dependent(self) -> bool:
        return bool(self.dependence.sets)

    @property
    def is_imprecise(self) -> bool:
        """Whether the answer is a pair of bounds, since an input or a correlation is imprecise."""
        return bool(self.imprecise or self.dependence.unknowns)

    @property
    def conflicts(self) -> dict[str, float]:
        """Dempster's conflict, for each input that combines several sources."""
        found = {name: x.conflict for name, x in self.imprecise.items() if isinstance(x, WeightedIntervals)}
        return {name: conflict for name, conflict in found.items() if conflict is not None}

    @property
    def is_fuzzy(self) -> bool:
        return any(each.is_fuzzy for each in self.imprecise.values())

    def __repr__(self) -> str:
        entries = {**self.uncertain, **{name: float(value) for name, value in self.constants.items()}}
        derived = f", {dict(sorted(self.derived.texts.items()))}" * bool(self.derived.texts)
        return f"Inputs({dict(sorted(entries.items()))}, {self.correlation!r}{derived})"

    def correlate(self, u: Floats) -> Floats:
        """Return the dependent coordinates z = T(u). Both are (n, dimension)."""
        return self.dependence.centre.correlate(u)

    def decorrelate(self, z: Floats) -> Floats:
        return self.dependence.centre.decorrelate(z)

    def by_marginal(self, gradient: Floats, u: Floats) -> Floats:
        """Turn a gradient by u into that by z, at the point u. All are (dimension,)."""
        if not self.is_dependent:
            return gradient
        z, offsets = self.correlate(u[None]), _STEP * np.eye(self.dimension)
        return np.asarray(
            (self.decorrelate(z + offsets) - self.decorrelate(z - offsets)) @ gradient / (2 * _STEP)
        )

    def from_normal(self, u: Floats, *, quickly: bool = False) -> Floats:
        """Map u, (n, dimension), to points, (n, names). `quickly` allows tables, good to about 1e-8."""
        return self.from_marginal(self.correlate(u), quickly=quickly)

    def from_marginal(self, z: Floats, *, quickly: bool = False) -> Floats:
        """The same from z, each input's own standard normal coordinate."""
        points = np.empty((len(z), len(self.names)), order="F")
        for column, name in enumerate(self.names):
            if name in self.constants:
                points[:, column] = self.constants[name]
        for column, marginal, own in zip(self._columns, self.random.values(), z.T, strict=True):
            points[:, column] = marginal.from_normal_quickly(own) if quickly else marginal.from_normal(own)
            if not quickly and (each := self.imprecise.get(self.names[column])):
                points[:, column] = each.for_runs(points[:, column])
        return points

    def to_normal(self, points: Floats, *, ends_allowed: bool = False) -> Floats:
        """The inverse of `from_normal`. A point outside the support, or with other constants, gives NaN."""
        columns = self.columns(points)
        u = np.column_stack([marginal.to_normal(columns[name]) for name, marginal in self.random.items()])
        if ends_allowed:  # At the ends of a bounded support, u is infinite.
            x, (low, high) = (
                self.random_part(points),
                np.transpose([each.support for each in self.random.values()]),
            )
            u = np.where((x == low) | (x == high), np.clip(u, -8.2, 8.2), u)
        possible = np.isfinite(u).all(axis=1)
        for name, value in self.constants.items():
            possible &= np.isclose(columns[name], value, rtol=1e-13, atol=0)
        u[~possible] = np.nan
        z = u[possible]
        u[possible] = self.decorrelate(z)
        if self.is_dependent:  # A point that the copula all but excludes has no u that leads back to it.
            u[np.flatnonzero(possible)[(np.abs(self.correlate(u[possible]) - z) > _STEP).any(axis=1)]] = (
                np.nan
            )
        return u

    def as_run(self, u: Floats) -> Floats:
        """Return the u that runs at u would have. A run shows only the state of a discrete input."""
        u = u.copy()
        for column, each in enumerate(self.uncertain.values()):
            if isinstance(each, Discrete):
                u[:, column] = each.medians[each.state_of(u[:, column])]
        return u

    def columns(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, points.T, strict=True))

    def values(self, points: Floats) -> dict[str, Floats]:
        """Return a column, (n,), for each of `known`, from points (n, names)."""
        columns = self.columns(points)
        return columns | self.derived(columns)

    def points(self, columns: Mapping[str, Sequence[float]]) -> Floats:
        """Return points, (n, names), from a column for each random input and optionally for constants."""
        given = {**self.constants, **columns}
        return np.column_stack(np.broadcast_arrays(*(np.array(given[name], float) for name in self.names)))

    def random_part(self, points: Floats) -> Floats:
        return points[:, self._columns]


def _expression_of(entry: Mapping[str, object]) -> str:
    for key in sorted(entry.keys() - {"expression"}):
        raise StudyError('a derived input has no key beside "expression".', key)
    if not isinstance(text := entry["expression"], str):
        raise StudyError(f"should be text in quotes, got {shown(text)}.", "expression")
    return text


def _split_correlation(
    correlation: Correlation | None, fields: Container[str]
) -> tuple[Correlation | None, Correlation | None]:
    """Split the correlation into the pairs of fields and the other pairs."""
    if correlation is None:
        return None, None
    counts = [sum(isinstance(name, str) and name in fields for name in pair) for pair in correlation.pairs]
    if 1 in counts:
        raise StudyError("a field can only be correlated with another field.", "correlation.pairs")
    for name in (name for name, key in correlation.names.items() if key == "copulas" and name in fields):
        raise StudyError(f"{name} is a field, which only pairs can correlate.", "correlation.copulas")
    for pair, count in zip(correlation.pairs, counts, strict=True):
        if count and isinstance(pair[-1], list):
            raise StudyError("the correlation of fields cannot be an interval.", "correlation.pairs")
    of_fields, others = (
        [pair for pair, count in zip(correlation.pairs, counts, strict=True) if bool(count) == wanted]
        for wanted in (True, False)
    )
    copy = correlation.model_copy
    return copy(update={"pairs": of_fields, "copulas": []}), copy(update={"pairs": others})
