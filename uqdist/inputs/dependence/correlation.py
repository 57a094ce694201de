"""The table `[correlation]`: how the inputs depend on each other."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.dependence.fitting import fit_vine
from uqdist.inputs.dependence.gaussian_copula import Measure, normal_correlation
from uqdist.inputs.dependence.pair_copulas import FAMILIES
from uqdist.inputs.dependence.stated_copula import Copulas, family_name
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.inputs.imprecise.ranges import Range, as_interval
from uqdist.settings import OneOrMore, Settings, as_number, plain, shown

_Fitted = Annotated[
    Literal["gaussian", "student", "gumbel", "clayton", "frank"], BeforeValidator(family_name)
]


def _as_data(data: object) -> object:
    if isinstance(data, str | Path):
        return str(data)
    if not hasattr(data, "items"):  # as a dict and a data frame have
        raise StudyError(f"should be a table file, or a list of values for each input; got {shown(data)}.")
    columns = {}
    for name, column in data.items():
        if not isinstance(values := plain(getattr(column, "values", column)), list):
            raise StudyError(f"should be a list of values, got {shown(values)}.", str(name))
        columns[str(name)] = [as_number(each, str(name)) for each in values]
    return columns


class Correlation(Settings):
    """The dependence between inputs: a Gaussian copula, a vine of pair copulas, or a vine that is fitted.

    Parameters
    ----------
    pairs : list of [str, str, float]
        For a Gaussian copula: the names of two random inputs, and their coefficient, strictly between -1 and
        1. It may be an interval, ``[low, high]``. Pairs that are left out are uncorrelated.
    measure : {"pearson", "spearman", "kendall", "gaussian"}, default "pearson"
        Which coefficient is meant. "pearson" is the linear correlation of the variables themselves (the
        Nataf model), "spearman" and "kendall" are rank correlations, and "gaussian" is the correlation of
        their standard normal coordinates.
    copulas : list of dict
        For a vine: each has a ``pair`` of inputs, a ``family``, and ``theta`` or Kendall's ``tau``, which may
        be an interval. It may also have ``df``, a ``rotation``, and the inputs that are ``given``.
    data : str or dict of str to list of float
        Joint observations of inputs, as a table file or by column. A vine is fitted to their ranks.
    columns : list of str, optional
        The inputs to take from `data`. By default, all that it has.
    families : list of str, optional
        Those that the fit may choose from. By default, gaussian, student, gumbel, clayton and frank.

    Examples
    --------
    >>> import uqdist as uq
    >>> correlation = uq.Correlation(pairs=[["a", "b", 0.5]], measure="kendall")
    >>> load = uq.Distribution("gumbel", mean=10, std=2)
    >>> correlation.normal_correlation({"a": load, "b": load}).round(3).tolist()
    [[1.0, 0.707], [0.707, 1.0]]
    >>> vine = uq.Correlation(copulas=[{"pair": ["wind", "wave"], "family": "gumbel", "tau": 0.4}])
    """

    pairs: list[list[Any]] = Field(default=[])
    measure: Measure = "pearson"
    copulas: Copulas = Field(default=[])
    data: Annotated[str | dict[str, list[float]], BeforeValidator(_as_data)] | None = None
    columns: list[str] | None = None
    families: Annotated[list[_Fitted], Field(min_length=1), OneOrMore] | None = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given = self.model_fields_set
        for key in ("columns", "families") if self.data is None else ():
            if getattr(self, key) is not None:
                raise StudyError('is for a vine that is fitted to data = "FILE".', key)
        if not given & {"pairs", "copulas", "data"}:
            raise StudyError("this key is required, or else copulas or data.", "pairs")
        if self.measure != "pearson" and not self.pairs and (self.copulas or self.data):
            raise StudyError("is for pairs. In copulas, write theta, or Kendall's tau.", "measure")
        return self

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Keys that are not used are left out, since this text identifies a stored result."""
        return (each for each in super().__repr_args__() if each[1] or each[0] == "pairs")

    def fitted(self) -> Self:
        """The same with the copulas of the vine that fits `data`, in place of that."""
        if self.data is None:
            return self
        with at("data"):
            if isinstance(self.data, str):
                raise StudyError("a file is read only as part of a study.")
            for name in (name for name in self.columns or () if name not in self.data):
                raise StudyError(f"has no column for {name}. {suggest(name, self.data)}")
            data = {name: self.data[name] for name in self.columns or self.data}
            for name in sorted(data.keys() & self.names):
                raise StudyError(f"{name} has a stated dependence too. Name the others in columns.")
            copulas = [*self.copulas, *fit_vine(data, self.families or list(FAMILIES))]
        return type(self)(pairs=self.pairs, measure=self.measure, copulas=copulas)

    @property
    def names(self) -> dict[str, str]:
        """The inputs that it joins, each with the key that does so."""
        paired = [name for pair in self.pairs for name in pair[:2] if isinstance(name, str)]
        in_vine = [name for each in self.copulas for name in (*each.pair, *each.given)]
        return dict.fromkeys(paired, "pairs") | dict.fromkeys(in_vine, "copulas")

    def checked_pairs(self, names: list[str]) -> dict[tuple[str, str], Range]:
        """The ends of each coefficient, which are equal unless it is an interval."""
        checked: dict[tuple[str, str], Range] = {}
        for first, second, ends in (_checked_pair(pair, names) for pair in self.pairs):
            if (first, second) in checked or (second, first) in checked:
                raise StudyError(f"{first} and {second} are paired twice.")
            checked[first, second] = ends
        return checked

    def normal_correlation(self, marginals: Mapping[str, Marginal]) -> Floats:
        """Return the Gaussian copula's matrix, (inputs, inputs), in the order of `marginals`.

        A coefficient that is an interval is taken at its middle.
        """
        with at("pairs"):
            coefficients = {pair: ends.at(0.5) for pair, ends in self.checked_pairs(list(marginals)).items()}
            return normal_correlation(coefficients, self.measure, marginals)


def _checked_pair(pair: list[Any], names: list[str]) -> tuple[str, str, Range]:
    match pair:
        case [str(first), str(second), int() | float() | list() as value] if first != second:
            for name in (first, second):
                if name not in names:
                    raise StudyError(f'"{name}" is not a random input. {suggest(name, names)}')
            low, high = as_interval(value) if isinstance(value, list) else (float(value),) * 2
            if not -1 < low <= high < 1:
                raise StudyError(f"{shown(pair)}: a correlation must lie strictly between -1 and 1.")
            return first, second, Range.between(low, high)
    raise StudyError(f'each pair is two inputs and a coefficient, as ["a", "b", 0.5]; got {shown(pair)}.')
