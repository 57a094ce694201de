"""Converts an input that is given by measurements into the entry of a distribution or a p-box."""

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
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.imprecise.pbox import as_cdf
from uqdist.inputs.imprecise.ranges import as_interval, is_range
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
    """`data` holds numbers, or [low, high] pairs. `error` widens each by so much on both sides."""

    data: list[Any]
    error: float = Field(default=0.0, ge=0)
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

    def ends(self) -> tuple[Floats, Floats]:
        with at("data"):
            if not _FEWEST <= len(self.data) <= MOST_VALUES:
                raise StudyError(
                    f"needs between {_FEWEST} and {MOST_VALUES:,} values, got {len(self.data):,}."
                )
            lows, highs = np.transpose(
                [as_interval(x) if is_range(x) else (as_number(x),) * 2 for x in self.data]
            )
            if not np.ptp(lows + highs):
                raise StudyError("all values are the same. For a constant, write the number alone.")
        return lows - self.error, highs + self.error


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
    if measured.band:
        return _band(measured, lows, highs)
    if not measured.distribution:
        if not (highs > lows).any():
            raise StudyError('needs a "distribution" to fit, or a "band". `uqdist fit` compares families.')
        return {"intervals": np.column_stack([lows, highs]).tolist()}
    fixed = {key: as_number(value, key) for key, value in rest.items() if key not in ("truncate", "pbox")}
    families = [family.strip().lower() for family in measured.distribution]
    if measured.fit == "bayes" or len(families) > 1:
        if (highs > lows).any() or "pbox" in rest:
            raise StudyError('an envelope of fits takes neither interval data nor "pbox".')
        members = [
            {**each, **rest} for family in families for each in _members(measured, Fit(family, lows, fixed))
        ]
        return {"envelope": members} if len(members) > 1 else members[0]
    fits = [Fit(families[0], x, fixed) for x in _extreme_readings(lows, highs)]
    return {"distribution": families[0], **_parameters(measured, fits), **rest}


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


def _parameters(measured: Measured, fits: list[Fit]) -> Entry:
    def hull(confidence: float | None) -> dict[str, list[float]]:
        every: list[Bounds] = [
            fit.bounds(confidence) if confidence else {key: (x, x) for key, x in _best(measured, fit).items()}
            for fit in fits
        ]
        ends = {
            key: [min(each[key][0] for each in every), max(each[key][1] for each in every)]
            for key in every[0]
        }
        return {key: [rounded(end, fits[0], key) for end in both] for key, both in ends.items()}

    levels = sorted(set(measured.confidence or ()))
    if len(levels) < 2:
        return {
            key: both if both[0] < both[1] else both[0]
            for key, both in hull(max(levels, default=None)).items()
        }
    rows = {
        level: hull(levels[-1] - level * (levels[-1] - levels[0])) for level in (0.0, 0.25, 0.5, 0.75, 1.0)
    }
    return {key: {"fuzzy": [[level, *row[key]] for level, row in rows.items()]} for key in rows[0]}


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
