"""A discrete input: listed numbers, named categories, or one of SciPy's integer distributions.

The states divide the standard normal axis into bins, in some order 1, 2, …:

    x(u) = xₖ  for  Φ⁻¹(p₁ + … + pₖ₋₁) < u ≤ Φ⁻¹(p₁ + … + pₖ)

A run shows only its state, so its u is the median of the bin.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError, listing, suggest
from uqdist.inputs.distributions.precise import as_range
from uqdist.settings import as_number, plain, shown

# The sum of the probabilities may differ from 1 by this much, which allows for thirds with seven digits.
_ROUNDING = 1e-6
_SAME_VALUE = 1e-12  # As a relative difference. The store cannot tell much closer values apart.
# The states are held in a table, so their number is limited. Those below the probability are left out.
_MOST_STATES, _NEGLIGIBLE = 2**21, 1e-18


class Discrete:
    """`values` and `probabilities`, each (states,), are in the order of the bins.

    The value of a category is the code of its text. `texts` holds the text for each code, and is empty for
    numbers. `is_whole` says whether the model gets integers.
    """

    is_normal = False

    def __init__(
        self,
        values: Floats,
        probabilities: Floats,
        *,
        kind: str,
        statement: str,
        is_whole: bool,
        texts: Mapping[float, str] | None = None,
    ) -> None:
        self.kind, self._statement, self.is_whole, self.texts = kind, statement, is_whole, dict(texts or {})
        values, probabilities = values[probabilities > 0], probabilities[probabilities > 0]
        order = _order_of_bins(values, probabilities, has_order=not self.texts)
        self.values, self.probabilities = values[order], probabilities[order] / probabilities.sum()
        self.support = (float(values.min()), float(values.max()))
        # Each tail is summed from its own end, to avoid cancellation.
        below, above = np.cumsum(self.probabilities), np.cumsum(self.probabilities[::-1])[::-1]
        self._edges = _normal_quantile(below[:-1], above[1:])
        self.medians = _normal_quantile(below - self.probabilities / 2, above - self.probabilities / 2)
        self._by_value = np.argsort(self.values)

    def __repr__(self) -> str:
        return self._statement

    def state_of(self, u: Floats) -> Ints:
        """The number of the bin that holds each u."""
        return np.asarray(np.searchsorted(self._edges, u))

    def from_normal(self, u: Floats) -> Floats:
        return np.asarray(self.values[self.state_of(u)])

    from_normal_quickly = from_normal

    def to_normal(self, x: Floats) -> Floats:
        """Return the median of the bin of each value, or infinity for a value that is no state."""
        rising = self.values[self._by_value]
        states = self._by_value[np.searchsorted((rising[1:] + rising[:-1]) / 2, x)]
        is_state = np.isclose(x, self.values[states], rtol=_SAME_VALUE, atol=0)
        return np.where(is_state, self.medians[states], np.inf)

    @property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation. Categories have neither."""
        if self.texts:
            return math.nan, math.nan
        mean = float(self.probabilities @ self.values)
        return mean, math.sqrt(self.probabilities @ (self.values - mean) ** 2)

    def code(self, text: object) -> float:
        """The value that stands for one of the categories."""
        if not isinstance(text, str) or (code := code_of(text)) not in self.texts:
            hint = suggest(str(text), self.texts.values())
            raise StudyError(f"{shown(text)} is not one of the categories. {hint}")
        return code


def code_of(text: str) -> float:
    """A digest of 36 bits. It depends on the text alone, so stored runs survive any change of the list."""
    return float(2**36 + (int.from_bytes(hashlib.sha256(text.encode()).digest()[:5]) >> 4))


def as_texts(codes: Floats, texts: Mapping[float, str]) -> Any:
    """The text of each code, in an array of the same length."""
    return np.array([texts.get(code, "(no longer listed)") for code in codes.tolist()], dtype=object)


def _normal_quantile(below: Floats, above: Floats) -> Floats:
    tail = special.ndtri(np.minimum(below, above))
    return np.asarray(np.where(below <= above, tail, -tail))


def _order_of_bins(values: Floats, probabilities: Floats, *, has_order: bool) -> Ints:
    """A rare state must lie in a tail: between two likely ones, no search would find its narrow bin."""
    rising = np.argsort(values)
    chances = probabilities[rising]
    peak, steps = int(chances.argmax()), np.diff(chances) / chances[1:]
    if has_order and (steps[:peak] > -_ROUNDING).all() and (steps[peak:] < _ROUNDING).all():
        return rising
    rarest_first = rising[np.argsort(chances, kind="stable")]
    return np.asarray(np.concatenate([rarest_first[::2], rarest_first[1::2][::-1]]))


def listed_values(values: Any, probabilities: Any = None) -> Discrete:
    """Read `{ values = [...], probabilities = [...] }`."""
    if not isinstance(values := plain(values), list) or not values:
        raise StudyError(f"should be a list of numbers or of texts, got {shown(values)}.", "values")
    are_texts = [isinstance(each, str) for each in values]
    if any(are_texts) and not all(are_texts):
        raise StudyError("holds both texts and numbers. Put all in quotes, or none.", "values")
    for text in values if all(are_texts) else ():
        if not text or not text.isprintable() or text != " ".join(text.split()):
            cause = "is empty, or has a space or a character that a table would not keep."
            raise StudyError(f"{shown(text)} {cause}", "values")
    numbers = np.array([code_of(each) if all(are_texts) else as_number(each, "values") for each in values])
    rising = np.argsort(numbers)
    for place in np.flatnonzero(np.isclose(numbers[rising[1:]], numbers[rising[:-1]], 4 * _SAME_VALUE, 0)):
        cause = f"{shown(values[rising[place]])} is listed twice. List it once, and give probabilities."
        raise StudyError(cause, "values")
    chances = _probabilities(plain(probabilities), len(values))
    texts = dict(zip(numbers.tolist(), values, strict=True)) if all(are_texts) else {}
    states = dict(sorted(zip(values if texts else numbers.tolist(), chances.tolist(), strict=True)))
    return Discrete(
        numbers,
        chances,
        kind="categories" if texts else "listed values",
        statement=f"Discrete({states})",
        is_whole=all(isinstance(each, int) for each in values),
        texts=texts,
    )


def _probabilities(given: Any, count: int) -> Floats:
    if given is None:
        return np.full(count, 1 / count)
    if not isinstance(given, list) or len(given) != count:
        cause = f"should be a list of {count}, with one for each value; got {shown(given)}."
        raise StudyError(cause, "probabilities")
    chances = np.array([as_number(each, "probabilities") for each in given])
    if chances.min() < 0:
        raise StudyError(f"cannot be negative, got {shown(float(chances.min()))}.", "probabilities")
    if abs((total := math.fsum(chances)) - 1) > _ROUNDING:
        hint = " Write shares of 1, not per cent." * math.isclose(total, 100)
        raise StudyError(f"must sum to 1, but sum to {shown(total)}.{hint}", "probabilities")
    return chances


def is_integer_family(name: object) -> bool:
    return isinstance(name, str) and isinstance(getattr(stats, name.strip().lower(), None), stats.rv_discrete)


def integer_distribution(distribution: str, *, truncate: Any = None, **given: Any) -> Discrete:
    """A discrete distribution of `scipy.stats`, by its own parameters."""
    name = distribution.strip().lower()
    family = getattr(stats, name)
    _check_keys(name, (family.shapes or "").replace(",", " ").split(), given)
    parameters = {key: as_number(plain(value), key) for key, value in sorted(given.items())}
    if parameters.get("loc", 0) % 1:
        raise StudyError(f"should be a whole number, got {shown(parameters['loc'])}.", "loc")
    cut = (-math.inf, math.inf) if truncate is None else as_range(plain(truncate))
    with np.errstate(all="ignore"):
        try:
            parent = family(**parameters)
            low, high = parent.support()
        except (TypeError, ValueError):
            low = high = math.nan
        if not low <= high:
            raise StudyError(f"these parameters are outside the range of a {name}.")
        values, chances = _likely_states(parent, max(low, np.ceil(cut[0])), min(high, np.floor(cut[1])))
    keys = [f"{key}={value!r}" for key, value in parameters.items()]
    keys += [f"truncate={list(cut)}"] * (truncate is not None)
    return Discrete(
        values,
        chances,
        kind=name + f" cut to [{cut[0]:g}, {cut[1]:g}]" * (truncate is not None),
        statement=f"Distribution({', '.join([repr(name), *keys])})",
        is_whole=True,
    )


def _check_keys(name: str, shapes: list[str], given: Iterable[str]) -> None:
    takes = f"A {name} takes {listing([*shapes, '[loc]'])}."
    for key in sorted(set(given) - {*shapes, "loc"}):
        raise StudyError(f"unknown key. {takes}", key)
    for key in (key for key in shapes if key not in given):
        raise StudyError(f"this key is required. {takes}", key)


def _likely_states(parent: Any, low: float, high: float) -> tuple[Floats, Floats]:
    """The integers from `low` to `high` and their probabilities, as far as these are not negligible."""
    middle, reach = np.clip(np.nan_to_num(parent.median()), low, max(low, high)), 16
    while len(values := np.arange(max(low, middle - reach), min(high, middle + reach) + 1)) <= _MOST_STATES:
        chances = np.nan_to_num(parent.pmf(values))
        if not chances.sum() > 0:
            raise StudyError("this range holds none of the distribution.", "truncate")
        matters = chances > _NEGLIGIBLE * chances.sum()
        if (values[0] == low or not matters[0]) and (values[-1] == high or not matters[-1]):
            return values[matters].astype(float), chances[matters]
        if (reach := 4 * reach) > 2 * _MOST_STATES:
            break
    raise StudyError(
        f"has more than {_MOST_STATES:,} states. Add truncate = [lower, upper], or use a continuous "
        "distribution."
    )
