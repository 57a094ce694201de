"""Normal and lognormal random fields on the user's mesh. Each becomes some standard normal inputs, its terms.

    normal:     X(z) = μ + σ H(z)
    lognormal:  X(z) = exp(λ + ζ H(z)),   ζ² = log(1 + σ²/μ²),   λ = log μ − ζ²/2

μ and σ are the mean and the standard deviation of X. H is a standard Gaussian field, which `eole` expands.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.sparse.csgraph import connected_components

from uqdist.array_inputs import ArrayInput
from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, listing
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.distributions.distribution import Distribution
from uqdist.inputs.fields import eole
from uqdist.settings import OneOrMore, Settings

# This is a round value, with no tuning on record.
# These limit the memory of the expansion, and the time of conditioning it on the measurements.
MOST_POINTS, MOST_MEASUREMENTS = 200_000, 2000


class RandomField(Settings):
    """`kernel` and `length` are those of the Gaussian field or, for a lognormal one, of its logarithm."""

    field: Literal["normal", "gaussian", "lognormal"]
    mean: float
    std: float | None = None
    cov: float | None = None
    mesh: list[Any]  # a row of coordinates for each point
    length: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1, max_length=3), OneOrMore]
    kernel: Literal["gaussian", "exponential", "matern32", "matern52"] = "gaussian"
    variance_error: float = Field(default=0.05, gt=1e-8, lt=1)
    measurements: list[Any] = Field(default=[])  # rows of coordinates and a value

    @property
    def is_lognormal(self) -> bool:
        return self.field == "lognormal"

    @property
    def marginal(self) -> Distribution:
        spread = {key: value for key in ("std", "cov") if (value := getattr(self, key)) is not None}
        return Distribution("lognormal" if self.is_lognormal else "normal", mean=self.mean, **spread)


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
    sites, measured = (
        _sites([each.points for each in every]),
        _sites([each.measured[:, :-1] for each in every]),
    )
    values = np.concatenate([each.measured[:, -1] for each in every])
    allowed = np.array([each.allowed for each in every])[sites.field]
    expansion = eole.expand(sites, every[0].settings.kernel, cross, measured, values, allowed)
    terms = [f"{'_'.join(fields)}_{number + 1}" for number in range(len(expansion.shapes))]
    stated = "".join(each.settings.model_dump_json() for each in every) + repr(cross.tolist())
    arrays = {}
    for index, (name, each) in enumerate(fields.items()):
        own = sites.field == index
        # The variance that is left out would lower a lognormal field's mean.
        mean_correction = each.settings.is_lognormal * each.scale * expansion.lost[own] / 2
        offset, shapes = (
            each.centre + each.scale * (expansion.mean[own] + mean_correction),
            each.scale * expansion.shapes[:, own],
        )
        identity = hashlib.sha256(stated.encode()).hexdigest()[:20]
        arrays[name] = ArrayInput(terms, offset, shapes, each.settings.is_lognormal, identity)
    return arrays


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
