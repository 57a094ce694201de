"""Converts an input that is given by measurements into the entry of a distribution or a p-box."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.data import bands
from uqdist.inputs.data.fitting import Bounds, Fit
from uqdist.inputs.data.readings import as_readings, ends_of
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.imprecise.pbox import as_cdf
from uqdist.inputs.imprecise.ranges import Range, as_interval
from uqdist.settings import OneOrMore, Settings, as_number, shown

Entry = dict[str, Any]

# The numbers below are round values, with no tuning on record.
MOST_VALUES = 100_000  # Limits the time of a fit.
_FEWEST = 3  # Two parameters are fitted, and at least one value must be left over.
# Parameters are rounded to this many digits of the scatter, so that another machine finds the same
# parameters, and with them the same runs.
_DIGITS = 6
_FITTED = ("mean", "median", "std", "cov", "log_mean", "log_std", "rate", "scale")


class Measured(Settings):
    """`data` holds numbers, intervals or fuzzy numbers. `error` widens each by so much on both sides.

    An `error` that is a fuzzy number is added to each.
    """

    data: list[Any]
    error: Any = 0.0
    distribution: Annotated[list[str], Field(min_length=1), OneOrMore] | None = None
    fit: Literal["likelihood", "moments", "bayes"] = "likelihood"
    confidence: (
        Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1), OneOrMore] | None
    ) = None
    band: Literal["kolmogorov-smirnov", "chebyshev"] | None = None
    support: list[Any] | None = None
    priors: dict[Literal["mean", "std"], Annotated[list[Any], Field(min_length=1), OneOrMore]] = Field(
        default={}
    )

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given = self.model_fields_set
        if self.band:
            kind, used = "a band", {"band", "support", *["confidence"] * (self.band != "chebyshev")}
        elif not self.distribution:
            kind, used = 'data without a "distribution" or a "band"', set()
        elif self.fit == "bayes":
            kind, used = 'fit = "bayes"', {"distribution", "fit", "priors"}
        else:
            kind, used = "a fitted family", {"distribution", "confidence" if self.confidence else "fit"}
        for key in sorted(given - used - {"data", "error"}):
            raise StudyError(f"is not used with {kind}{' and confidence' * (key == 'fit')}.", key)
        if len(self.distribution or ()) > 1 and self.confidence:
            raise StudyError("takes one distribution, not several.", "confidence")
        return self

    @functools.cached_property
    def readings(self) -> list[Range]:
        readings = as_readings(self.data, self.error, _FEWEST, MOST_VALUES)
        if not np.ptp([each.low + each.high for each in readings]):
            raise StudyError("all values are the same. For a constant, write the number alone.", "data")
        return readings

    @functools.cached_property
    def is_fuzzy(self) -> bool:
        return any(each.is_fuzzy for each in self.readings)

    def ends(self, level: float = 0.0) -> tuple[Floats, Floats]:
        return ends_of([each.cut(level) for each in self.readings])


def entry_from_data(table: Mapping[str, Any]) -> Entry:
    """Keys that are not those of `Measured` go to the distribution, as `truncate` or a beta's range do."""
    is_own = {key: key in Measured.model_fields or "distribution" not in table for key in table}
    measured = Measured(**{key: value for key, value in table.items() if is_own[key]})
    rest = {key: value for key, value in table.items() if not is_own[key]}
    for key in (key for key in rest if key in _FITTED or key == "column"):
        raise StudyError(
            "is only for a file." if key == "column" else "comes from the data; leave it out.", key
        )
    for key in rest:
        if (hint := suggest(key, Measured.model_fields)).startswith("Did"):
            raise StudyError(f"unknown key. {hint}", key)
    lows, highs = measured.ends()
    if measured.band and measured.is_fuzzy:
        raise StudyError("takes numbers or intervals, and these measurements are fuzzy.", "band")
    if measured.band:
        return _band(measured, lows, highs)
    if not measured.distribution:
        if not (highs > lows).any():
            raise StudyError('needs a "distribution" to fit, or a "band". `uqdist fit` compares families.')
        return {
            "intervals": measured.readings if measured.is_fuzzy else np.column_stack([lows, highs]).tolist()
        }
    fixed = {key: as_number(value, key) for key, value in rest.items() if key not in ("truncate", "pbox")}
    families = [family.strip().lower() for family in measured.distribution]
    if measured.fit == "bayes" or len(families) > 1:
        if (highs > lows).any() or "pbox" in rest:
            raise StudyError('an envelope of fits takes neither interval data nor "pbox".')
        members = [
            {**each, **rest} for family in families for each in _members(measured, Fit(family, lows, fixed))
        ]
        return {"envelope": members} if len(members) > 1 else members[0]
    return {"distribution": families[0], **_parameters(measured, families[0], fixed), **rest}


def _best(measured: Measured, fit: Fit) -> dict[str, float]:
    return fit.by_moments() if measured.fit == "moments" else fit.by_likelihood()


def _members(measured: Measured, fit: Fit) -> list[Entry]:
    priors: dict[str, list[PreciseDistribution | None]] = {"mean": [None], "std": [None]}
    for key, entries in measured.priors.items():
        with at(f"priors.{key}"):
            distributions = [
                distribution
                for distribution in map(as_cdf, entries)
                if isinstance(distribution, PreciseDistribution)
            ]
            if len(distributions) < len(entries):
                raise StudyError("should be distributions.")
            priors[key] = list(distributions)
    pairs = itertools.product(*priors.values())
    found = [fit.by_posterior(*pair) for pair in pairs] if measured.fit == "bayes" else [_best(measured, fit)]
    return [
        {"distribution": fit.family, **{key: rounded(x, fit, key) for key, x in each.items()}}
        for each in found
    ]


def _parameters(measured: Measured, family: str, fixed: Mapping[str, float]) -> Entry:
    confidences = sorted(set(measured.confidence or [0.0]))

    @functools.cache
    def fits_at(level: float) -> list[Fit]:
        return [Fit(family, x, fixed) for x in _extreme_readings(*measured.ends(level))]

    def hull(level: float) -> dict[str, list[float]]:
        fits = fits_at(level * measured.is_fuzzy)
        confidence = confidences[-1] - level * (confidences[-1] - confidences[0])
        every: list[Bounds] = [
            fit.bounds(confidence) if confidence else {key: (x, x) for key, x in _best(measured, fit).items()}
            for fit in fits
        ]
        ends = {
            key: [min(each[key][0] for each in every), max(each[key][1] for each in every)]
            for key in every[0]
        }
        return {key: [rounded(end, fits[0], key) for end in both] for key, both in ends.items()}

    if len(confidences) < 2 and not measured.is_fuzzy:
        return {key: both if both[0] < both[1] else both[0] for key, both in hull(0.0).items()}
    rows = {key: [[1.0, *ends]] for key, ends in hull(1.0).items()}
    for level in (0.75, 0.5, 0.25, 0.0):
        for key, (low, high) in hull(level).items():
            # A few fits stand for all values within the cuts, so a cut must be made to hold the one above.
            above = rows[key][0][1:]
            rows[key].insert(0, [level, min(low, *above), max(high, *above)])
    return {key: {"fuzzy": each} for key, each in rows.items()}


def rounded(value: float, fit: Fit, key: str, digits: int = _DIGITS) -> float:
    spread = float((fit.logarithms if key.startswith("log") else fit.x).std())
    return round(float(value), digits - 1 - math.floor(math.log10(spread or 1.0)))


def _extreme_readings(lows: Floats, highs: Floats) -> list[Floats]:
    """Return four data sets within the intervals: lowest, highest, least scattered and most scattered."""
    if not (highs > lows).any():
        return [lows]
    centre = float(np.mean(lows + highs) / 2)
    for _ in range(200):
        centre = float(np.clip(centre, lows, highs).mean())
    if not np.ptp(closest := np.clip(centre, lows, highs)):
        raise StudyError(
            'all intervals overlap, so the scatter could be 0. Leave out "distribution".', "data"
        )
    order = np.argsort(lows + highs)
    below, above = lows[order] - centre, highs[order] - centre
    sums, squares = (np.sum(above**k) + np.cumsum(below**k - above**k) for k in (1, 2))
    split = int(np.argmax(squares - sums**2 / len(lows))) + 1
    return [lows, highs, closest, np.concatenate([lows[order][:split], highs[order][split:]])]


def _band(measured: Measured, lows: Floats, highs: Floats) -> Entry:
    if measured.support is None:
        cause = "says nothing beyond the data. State the values that are possible: support = [low, high]."
        raise StudyError(f"a {measured.band} band {cause}", "support")
    with at("support"):
        support = as_interval(measured.support)
        if not support[0] <= lows.min() <= highs.max() <= support[1]:
            raise StudyError(
                f"must hold the data, which run from {shown(lows.min())} to {shown(highs.max())}."
            )
    if measured.band == "chebyshev":
        room = (lows.mean() - support[0]) * (support[1] - lows.mean())
        if (highs > lows).any() or lows.var(ddof=1) >= room:
            raise StudyError(
                'takes exact values that lie well inside the support. Use "kolmogorov-smirnov".', "band"
            )
        return dict(bands.chebyshev(float(lows.mean()), float(lows.std(ddof=1)), support))
    if len(measured.confidence or ()) > 1:
        raise StudyError("a band takes one confidence.", "confidence")
    return dict(bands.kolmogorov_smirnov(lows, highs, (measured.confidence or [0.95])[0], support))
