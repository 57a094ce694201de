"""Normal and lognormal random fields on the user's mesh. Each becomes some standard normal inputs, its terms.

    normal:     X(z) = μ + σ H(z)
    lognormal:  X(z) = exp(λ + ζ H(z)),   ζ² = log(1 + σ²/μ²),   λ = log μ − ζ²/2

μ and σ are the mean and the standard deviation of X. H is a standard Gaussian field, which `eole` expands.
An imprecise μ becomes one more input.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy.sparse.csgraph import connected_components

from uqdist.array_inputs import ArrayInput, ArrayWithMean
from uqdist.arrays import Floats, Mask
from uqdist.errors import StudyError, at, listing
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.distributions.distribution import Distribution
from uqdist.inputs.fields import eole
from uqdist.inputs.imprecise.ranges import Range, is_range
from uqdist.settings import OneOrMore, Settings, as_number

# This is a round value, with no tuning on record.
# These limit the memory of the expansion, and the time of conditioning it on the measurements.
MOST_POINTS, MOST_MEASUREMENTS = 200_000, 2000


class RandomField(Settings):
    """`kernel` and `length` are those of the Gaussian field or, for a lognormal one, of its logarithm."""

    field: Literal["normal", "gaussian", "lognormal"]
    mean: Any
    std: float | None = None
    cov: float | None = None
    mesh: list[Any]  # a row of coordinates for each point
    length: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1, max_length=3), OneOrMore]
    kernel: Literal["gaussian", "exponential", "matern32", "matern52"] = "gaussian"
    variance_error: float = Field(default=0.05, gt=1e-8, lt=1)
    measurements: list[Any] = Field(default=[])  # rows of coordinates and a value

    @field_validator("mean")
    @classmethod
    def _as_mean(cls, mean: object) -> float | Range:
        if not is_range(mean):
            return as_number(mean)
        return ends if (ends := Range.of(mean)).low < ends.high else ends.low

    @property
    def is_lognormal(self) -> bool:
        return self.field == "lognormal"

    @property
    def marginal(self) -> Distribution:
        """At the least mean, where a lognormal field needs the most terms."""
        mean = self.mean.low if isinstance(self.mean, Range) else self.mean
        if isinstance(self.mean, Range) and self.cov and self.mean.low <= 0 <= self.mean.high:
            raise StudyError("cov needs a mean that cannot be 0; give std.", "mean")
        spread = {key: value for key in ("std", "cov") if (value := getattr(self, key)) is not None}
        return Distribution("lognormal" if self.is_lognormal else "normal", mean=mean, **spread)

    @property
    def identity(self) -> str:
        """A run is stored with its own mean, so it stays valid when the range of the mean changes."""
        return self.model_dump_json(exclude={"mean"} if isinstance(self.mean, Range) else None)


@dataclass(frozen=True)
class _Prepared:
    """A field as `centre` + `scale` × a standard Gaussian field, or the exponential of that."""

    settings: RandomField
    centre: float
    scale: float
    points: Floats
    measured: Floats  # coordinates, and the standard field's value
    allowed: float  # of the standard field's variance, to be left out


def _rows(given: list[Any], widths: range, most: int) -> Floats:
    try:
        rows = np.array(given, dtype=float).reshape(len(given), -1) if given else np.empty((0, widths[0]))
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if rows.shape[1] not in widths or not np.isfinite(rows).all():
        count = " to ".join(map(str, dict.fromkeys((widths[0], widths[-1]))))
        raise StudyError(f"should be a table file, or rows of {count} numbers each.")
    if len(rows) > most:
        raise StudyError(f"has {len(rows):,} points, and the limit is {most:,}.")
    return rows


def _prepare(field: RandomField) -> _Prepared:
    mean, std = field.marginal.moments
    with at("mesh"):
        if not len(points := _rows(field.mesh, range(1, 4), MOST_POINTS)):
            raise StudyError("has no points.")
    axes = points.shape[1]
    if len(field.length) not in (1, axes):
        raise StudyError(f"takes one number, or one for each of the mesh's {axes} axes.", "length")
    with at("measurements"):
        measured = np.unique(_rows(field.measurements, range(axes + 1, axes + 2), MOST_MEASUREMENTS), axis=0)
        if field.is_lognormal and (measured[:, -1] <= 0).any():
            raise StudyError("a lognormal field needs positive values.")
    centre, scale, allowed = mean, std, field.variance_error
    if field.is_lognormal:
        variance = math.log1p((std / mean) ** 2)
        centre, scale = math.log(mean) - variance / 2, math.sqrt(variance)
        allowed = 1 - math.log1p((1 - allowed) * (std / mean) ** 2) / variance
        measured[:, -1] = np.log(measured[:, -1])
    measured = np.column_stack([measured[:, :-1] / field.length, (measured[:, -1] - centre) / scale])
    return _Prepared(field, centre, scale, points / field.length, measured, allowed)


def _sites(rows: list[Floats]) -> eole.Sites:
    return eole.Sites(np.vstack(rows), np.repeat(np.arange(len(rows)), list(map(len, rows))))


def _expand_jointly(fields: dict[str, _Prepared], cross: Floats) -> dict[str, ArrayInput]:
    """Expand correlated fields, which share their terms. `cross`, (fields, fields), correlates them."""
    every = list(fields.values())
    if (
        len(
            {(each.settings.kernel, *np.resize(each.settings.length, each.points.shape[1])) for each in every}
        )
        > 1
    ):
        raise StudyError(f"{listing(fields)} are correlated, so they need the same kernel, length and axes.")
    for name, each in fields.items() if len(fields) > 1 else ():
        own = each.settings
        depends = any(len(other.measured) for other in every) or (own.is_lognormal and own.std)
        if isinstance(own.mean, Range) and depends:
            raise StudyError(
                f"{name} is correlated and has an imprecise mean. That needs fields without measurements, "
                "and cov in place of std for a lognormal one."
            )
    sites, measured = (
        _sites([each.points for each in every]),
        _sites([each.measured[:, :-1] for each in every]),
    )
    values = np.concatenate([each.measured[:, -1] for each in every])
    allowed = np.array([each.allowed for each in every])[sites.field]
    expansion = eole.expand(sites, every[0].settings.kernel, cross, measured, values, allowed)
    terms = [f"{'_'.join(fields)}_{number + 1}" for number in range(len(expansion.shapes))]
    text = "".join(each.settings.identity for each in every) + repr(cross.tolist())
    text += str(len(terms)) * any(isinstance(each.settings.mean, Range) for each in every)
    identity = hashlib.sha256(text.encode()).hexdigest()[:20]
    return {
        name: _array(name, each, expansion, sites.field == index, terms, identity)
        for index, (name, each) in enumerate(fields.items())
    }


def _array(
    name: str, field: _Prepared, expansion: eole.Expansion, own: Mask, terms: list[str], identity: str
) -> ArrayInput:
    stated, shapes, lost = field.settings, expansion.shapes[:, own], expansion.lost[own]
    if isinstance(stated.mean, Range):
        determined = expansion.determined[own]
        offset = field.centre * determined + field.scale * expansion.mean[own]
        moments = f"{name}_mean", stated.std, stated.cov
        return ArrayWithMean(
            terms, offset, shapes, stated.is_lognormal, identity, *moments, 1 - determined, lost
        )
    # The variance that is left out would lower a lognormal field's mean.
    offset = field.centre + field.scale * (expansion.mean[own] + stated.is_lognormal * field.scale * lost / 2)
    return ArrayInput(terms, offset, field.scale * shapes, stated.is_lognormal, identity)


def expand_fields(
    entries: Mapping[str, Mapping[str, Any]], correlation: Correlation | None
) -> dict[str, ArrayInput]:
    """`correlation` holds only pairs of these fields."""
    fields = {}
    for name, entry in entries.items():
        with at(f"inputs.{name}"):
            fields[name] = _prepare(RandomField.of(entry))
    with at("correlation"):
        marginals = {name: each.settings.marginal for name, each in fields.items()}
        cross = correlation.normal_correlation(marginals) if correlation else np.eye(len(fields))
    count, labels = connected_components(cross != 0)
    arrays: dict[str, ArrayInput] = {}
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        names = [list(fields)[member] for member in members]
        with at(f"inputs.{names[0]}"):
            arrays |= _expand_jointly({name: fields[name] for name in names}, cross[np.ix_(members, members)])
    return arrays
