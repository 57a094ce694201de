"""Line sampling: the failure probability as a mean over parallel lines in standard normal space.

    Pf ≈ (1/N) Σⱼ [wⱼ pⱼ − k (wⱼ − 1)],   pⱼ = Φ(−cⱼ) where g(vⱼ + cⱼ α) = 0

g is the limit-state function, α the important direction, vⱼ the base point of line j in the hyperplane
orthogonal to α, and cⱼ the signed root on that line. `line_search` finds pⱼ, also for several roots. Base
points come from a mixture of three centred normal distributions, and wⱼ is the standard normal density
over that of the mixture. Since E[w] = 1, the term with the coefficient k is a control variate.

The source is de Angelis (2015), section 3.1. The mixture and the control variate are additions. That thesis
may update α after any line. Here α and the mixture change only between batches, and each batch is drawn
anew, so that a line is independent of the direction that it is searched in.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.intervals import binomial_interval
from uqdist.sampling.line_search import ROOT_ERROR, Line, follow, search_line
from uqdist.sampling.mixture import effective_size
from uqdist.sampling.subset_simulation import LimitStateFunction

# The numbers below are round values, with no tuning on record.
# The shares of the standard, the fitted and the wide component. The first bounds the weights by 4.
_SHARES = np.array([0.25, 0.55, 0.2])
# These limit the extra runs: lines of the first batch that are checked behind the origin, lines of a later
# batch that are checked for a skipped root, and gradients for updating the direction.
_CHECKED_BEHIND, _CHECKED_FOR_SKIPS, _MOST_GRADIENTS = 3, 6, 3
_FLAT = 0.3  # If β times the scatter of the roots is below this, another direction would save few lines.
# If further roots change one line by this share of Pf, all lines are scanned from end to end.
_NOTABLE = 0.02
_FARTHEST = 12.0  # The largest distance along a line. Φ(−12) is about 2e-33.


@dataclass(frozen=True)
class ImportantDirection:
    """A unit vector α, (dimension,), with the expected root `root` + `curvature` · |v|² at a base point v.

    `slope` is the expected derivative of g along α, which is negative.
    """

    direction: Floats
    root: float
    slope: float
    curvature: float = 0.0

    def roots(self, squares: Floats) -> Floats:
        """Return the expected roots of lines whose base points have these values of |v|², (lines,)."""
        return np.clip(self.root + self.curvature * squares, -3.0, _FARTHEST - 1)


def direction_by_gradient(g: LimitStateFunction, at: Floats, step: float) -> ImportantDirection | None:
    """Take α from the gradient at `at`, (dimension,). Return None where g is constant or has no value."""
    values = g(np.vstack([at, at + step * np.eye(len(at))]))
    gradient = np.nan_to_num((values[1:] - values[0]) / step, nan=0.0, posinf=0.0, neginf=0.0)
    if not (length := float(np.linalg.norm(gradient))):
        return None
    direction = _unit(-gradient)
    return ImportantDirection(direction, float(np.clip(direction @ at + values[0] / length, -3, 8)), -length)


def direction_along(g: LimitStateFunction, direction: Floats) -> ImportantDirection:
    """Take α along `direction`, (dimension,), or opposite to it, whichever makes g decrease."""
    direction = _unit(direction)
    behind, ahead = g(np.outer([-1.0, 1.0], direction))
    if not (slope := float(np.nan_to_num((ahead - behind) / 2))):
        return ImportantDirection(direction, 3.0, -1.0)
    root = float(np.clip((ahead + behind) / 2 / abs(slope), -3, 8))
    return ImportantDirection(-direction if slope > 0 else direction, root, -abs(slope))


def first_direction(
    g: LimitStateFunction, dimension: int, step: float, seed: int
) -> ImportantDirection | None:
    """Take α from the gradient at the origin or, if there is none, at a random point nearby."""
    beside = np.round(np.random.default_rng(seed).standard_normal(dimension) / math.sqrt(dimension), 3)
    return direction_by_gradient(g, np.zeros(dimension), step) or direction_by_gradient(g, beside, 3 * step)


def _unit(vector: Floats) -> Floats:
    """Normalise after rounding, so that a replay on another machine asks for the same runs."""
    rounded = np.round(vector / np.linalg.norm(vector), 6)
    return np.asarray(rounded / math.sqrt(math.fsum(rounded**2)))


def _across(u: Floats, direction: Floats) -> Floats:
    """Project the points u, (points, dimension), onto the hyperplane orthogonal to `direction`."""
    return u - np.outer(u @ direction, direction)


def rough_probability(g: LimitStateFunction, important: ImportantDirection, u: Floats) -> float:
    """Estimate Pf on the lines through u, (lines, dimension), without weights or adaptation."""
    searches = [search_line(important.root, important.slope, _FARTHEST) for _ in u]
    lines = follow(g, _across(u, important.direction), important.direction, searches)
    return float(np.mean([line.probability for line in lines]))


class LineSampler:
    """Estimates Pf from batches of lines. `step` is that of the finite differences."""

    def __init__(
        self, g: LimitStateFunction, important: ImportantDirection, *, adaptive: bool, step: float, seed: int
    ) -> None:
        self._g, self._adaptive, self._step, self._seed = g, adaptive, step, seed
        self.important, self.lines = important, 0
        self.whole = False  # whether all lines are scanned from end to end
        self._base_dimension = len(important.direction) - 1
        self._terms = np.empty((0, 3))  # each counted line's term, with its two bounds
        self._limit_points = np.empty((0, len(important.direction)))
        self._failures = np.empty((0, 1 + len(important.direction)))  # pⱼ and a point with g ≤ 0
        self._safe_ends = self._limit_points  # end points of lines with g > 0 throughout
        self._slopes: list[float] = []
        self._gradients = 0

    def add(self, size: int) -> None:
        """Search `size` more lines. An adaptive sampler's first batch only improves the direction."""
        if self.lines:
            self._adapt()
        rng = np.random.default_rng([self._seed, self.lines, 4])
        variances, control = self._spread()
        unit = sobol(size, self._base_dimension + 4, rng)
        scales = np.sqrt(variances[np.searchsorted(np.cumsum(_SHARES)[:-1], unit[:, 0])])
        bases = _across(to_normal(unit[:, 3:]), self.important.direction) * scales[:, None]
        squares = (bases**2).sum(axis=1)
        lines = self._follow(bases, squares, unit[:, 1:3])
        weights = self._weights(squares, variances)[:, None]
        usual, irregular = (weights * [[line.probability, line.irregular] for line in lines]).T
        if not self.whole and irregular.max() > _NOTABLE * usual.mean():
            # Earlier lines may have had further roots too.
            self.whole, self._terms, control = True, self._terms[:0], 0.0
            lines = self._follow(bases, squares, unit[:, 1:3])
        found = weights * np.array([[line.probability, line.least, line.most] for line in lines])
        if self.lines or not self._adaptive:
            self._terms = np.vstack([self._terms, found - control * (weights - 1)])
        nearest = bases + np.outer([line.nearest for line in lines], self.important.direction)
        self._failures = np.vstack(
            [self._failures, np.column_stack([found[:, 0], nearest])[np.isfinite(nearest[:, 0])]]
        )
        safe = bases[[line.most == 0 for line in lines]] + self._reach * self.important.direction
        self._safe_ends = np.vstack([self._safe_ends, safe])
        self.lines += size
        roots = np.array([line.root for line in lines])
        points = bases + roots[:, None] * self.important.direction
        self._limit_points = np.vstack([self._limit_points, points[np.isfinite(roots)]])
        self._slopes = [line.slope for line in lines if line.slope < 0] or self._slopes

    @property
    def _reach(self) -> float:
        return (
            min(round(max(self.important.root + 3, 4.0), 1), _FARTHEST)
            if len(self._limit_points) >= 3
            else _FARTHEST
        )

    def _follow(self, bases: Floats, squares: Floats, offsets: Floats) -> list[Line]:
        searches = [
            search_line(
                start,
                self.important.slope,
                self._reach,
                check_behind=index < (1 if self.lines else _CHECKED_BEHIND),
                check_skipped=index < _CHECKED_FOR_SKIPS or not self.lines,
                whole=self.whole,
                offsets=offsets[index].tolist(),
            )
            for index, start in enumerate(np.round(self.important.roots(squares), 2).tolist())
        ]
        return follow(self._g, bases, self.important.direction, searches)

    def _weights(self, squares: Floats, variances: Floats) -> Floats:
        logs = np.outer(squares, 1 - 1 / variances) / 2 - self._base_dimension / 2 * np.log(variances)
        return np.asarray(np.exp(-special.logsumexp(logs, b=_SHARES, axis=1)))

    def _spread(self) -> tuple[Floats, float]:
        """Return the three variances of the mixture, and the coefficient k of the control variate.

        Where the limit-state surface curves towards the origin, a few distant lines hold most of Pf.
        """
        if not self._base_dimension:
            return np.ones(3), 0.0
        # The squared distance of a line has the mean d and the deviation √(2d). The wide components move that
        # mean out by one deviation and by three, and by a constant that matters in few dimensions.
        widest = 1 + (6 + 3 * math.sqrt(2 * self._base_dimension)) / self._base_dimension
        wide = 1 + (3 + math.sqrt(2 * self._base_dimension)) / self._base_dimension
        if self.whole:
            return np.array([1.0, wide, widest]), 0.0
        # The variance that matches the lines which hold Pf, by quadrature over their squared distance.
        squares = stats.chi2.isf(special.ndtr(-(z := np.linspace(-5, 6, 221))), self._base_dimension)
        density, expected = np.exp(-(z**2) / 2), special.ndtr(-self.important.roots(squares))
        fitted = np.average(squares, weights=density * expected) / self._base_dimension
        # It is kept from collapsing, and the last component stays wider than it.
        variances = np.round(
            [1.0, np.clip(fitted, 0.3, widest), max(wide, min(1.3 * fitted - 0.3, widest))], 3
        )
        excess = density * (self._weights(squares, variances) - 1)
        mostly_single_roots = len(self._limit_points) > 0.9 * self.lines
        return variances, max(0.0, float(excess @ expected / excess.sum())) * mostly_single_roots

    def _fit(self, direction: Floats) -> tuple[ImportantDirection, float]:
        """Fit root and curvature along this direction to the roots so far, and return the scatter too."""
        roots = self._limit_points @ direction
        squares = (self._limit_points**2).sum(axis=1) - roots**2
        terms = np.column_stack([np.ones(len(roots)), squares])
        root, curvature = np.linalg.lstsq(terms, roots)[0]
        scatter = float(np.std(roots - root - curvature * squares))
        if abs(curvature) * np.std(squares) * math.sqrt(len(roots) - 2) <= 2 * scatter:
            root, curvature = np.median(roots), 0.0
        slope = float(np.median(self._slopes or [self.important.slope]))
        return ImportantDirection(direction, float(root), slope, float(curvature)), scatter

    def _turn_to_failure(self) -> None:
        """Restart towards the weighted centre of the failure points, if it is clearly off the direction."""
        masses, points = np.maximum(self._failures[:, 0], 0), self._failures[:, 1:]
        if effective_size(masses) < 4:
            return
        centre = np.average(points, axis=0, weights=masses)
        noise = np.average(((points - centre) ** 2).sum(axis=1), weights=masses) / effective_size(masses)
        squared_offset = (_across(centre[None], self.important.direction) ** 2).sum()
        if squared_offset > max(9 * noise, 0.25 * centre @ centre):
            self.important, self._terms = (
                ImportantDirection(_unit(centre), float(np.linalg.norm(centre)), -1.0),
                self._terms[:0],
            )
            self.whole, self._limit_points = False, self._limit_points[:0]  # One root may now suffice.

    def _adapt(self) -> None:
        if self.whole and self._adaptive:
            self._turn_to_failure()
        if self.whole or len(self._limit_points) < 3:
            return
        self.important, scatter = self._fit(self.important.direction)
        if not self._adaptive or scatter * max(1.0, self.important.root) < _FLAT:
            return
        direction, points = self.important.direction, self._limit_points
        if len(points) > 2 * len(direction) + 2:
            bases = _across(points, direction)
            terms = np.column_stack([bases, np.ones(len(points)), (bases**2).sum(axis=1)])
            turn = -np.linalg.lstsq(terms, points @ direction, rcond=1e-9)[0][:-2]
        elif self._gradients < _MOST_GRADIENTS:
            self._gradients += 1
            there = direction_by_gradient(self._g, round(self.important.root, 2) * direction, self._step)
            turn = there.direction - direction if there else 0 * direction
        else:
            return
        # A new direction must reduce the scatter of the roots, and must not predict failure at safe points.
        important, least = min(
            (self._fit(_unit(direction + share * turn)) for share in (1, 0.45)), key=lambda fit: fit[1]
        )
        ends = self._safe_ends
        contradicted = (
            ends @ important.direction
            > important.roots((_across(ends, important.direction) ** 2).sum(axis=1)) + 1
        )
        if least < 0.9 * scatter and contradicted.sum() <= len(ends) / 10:
            self.important = important
        else:
            self._gradients = _MOST_GRADIENTS

    @property
    def counted(self) -> int:
        return len(self._terms)

    @property
    def least_seen(self) -> float:
        """The probability that could lie beyond the ends of the lines, or between the lines."""
        return max(
            float(special.ndtr(-self._reach)),
            binomial_interval(0, self.lines)[1] * special.ndtr(-self.important.root),
        )

    def estimate(self) -> tuple[float, float, tuple[float, float]]:
        """Return Pf, the relative half-width of its 95 % interval, and the effect of runs without a result.

        That effect is a pair: by how much Pf could be lower, and by how much it could be higher.
        """
        pf, least, most = np.maximum(self._terms.mean(axis=0), 0).tolist()
        if not pf or self.counted < 2:
            return pf, math.inf, (0.0, most - pf)
        error = float(np.std(self._terms[:, 0] / pf, ddof=1)) / math.sqrt(self.counted)
        of_roots = ROOT_ERROR * max(1.0, -float(special.ndtri(min(pf, 0.5))))
        return pf, math.hypot(stats.t.isf(0.025, self.counted - 1) * error, of_roots), (pf - least, most - pf)
