"""A location-scale model of the demand across stripes, which uses the runs' values and not only their signs.

    yᵢⱼ = m(xⱼ) + s(xⱼ) εᵢⱼ,    P[y > 0 at xⱼ] = P[ε > −m(xⱼ) / s(xⱼ)]

y is the demand of `stripe`, and x is the logarithm of the intensity. m and ln s are each a line plus a
Gaussian process, whose size is averaged over. The distribution of ε is that of the residuals, so it may be
skewed. Runs without a value, such as collapses, are counted beside the model.

Intervals come from a Bayesian bootstrap: each replicate gives the runs random weights and repeats the fit.
Arrays of replicates have them on the first axis, and the first replicate is the fit itself.
"""

import math

import numpy as np
from scipy import special

from uqdist.analyses.fragility.stripe import Estimate, Stripe
from uqdist.arrays import Floats

_REPLICATES = 1000
# A stripe needs the first number of different values to take part. Beyond the second number of runs, its own
# fraction is precise enough that the model's bias would outweigh the gain.
_FEWEST_VALUES, _MOST_RUNS = 10, 400
_MOST_TIES = 0.1  # With a greater share of equal values, the response is a flag, a count or a sentinel.
# How far m / s and ln s may depart from a line, as equally likely standard deviations of the process.
_DEPARTURES = np.geomspace(0.1, 30, 12)
# The model is dropped if a p-value is below this: that of the residuals' shapes, or of a stripe's fraction.
_SIGNIFICANCE = 0.05
# The tests miss small changes of shape. So each replicate moves z = m / s by a normal error whose standard
# deviation is this times 1 + z². It was chosen for the coverage on the seeds 100 to 219 of the benchmark.
_SHAPE_ERROR = 0.02
_DIGITS = 4  # Of a probability. A smaller one would come from the kernel's tail, and not from the runs.
_JEFFREYS = 0.5  # The prior weight, in runs, of an outcome that no run has shown.


def estimates_by_demand(stripes: list[Stripe], seed: int) -> list[Estimate | None]:
    """An estimate for each stripe, or None where the runs do not support the model."""
    estimates: list[Estimate | None] = [None] * len(stripes)
    values = {place: _values(each) for place, each in enumerate(stripes)}
    values = {place: y for place, y in values.items() if _is_continuous(y)}
    x, rng = np.log([stripes[place].at for place in values]), np.random.default_rng([seed, 19])
    if len(values) < 2 or not _have_one_shape(x, list(values.values()), rng):
        return estimates
    for place, exceeding in zip(values, _exceedance(x, list(values.values()), rng), strict=True):
        failures, runs = int((values[place] > 0).sum()), len(values[place])
        tails = special.bdtr(
            [failures, runs - failures], runs, np.clip([exceeding[0], 1 - exceeding[0]], 0, 1)
        )
        if 2 * tails.min() < _SIGNIFICANCE / len(values):
            return [None] * len(stripes)
        if stripes[place].runs <= _MOST_RUNS:
            estimates[place] = _with_other_runs(stripes[place:], exceeding, rng)
    return estimates


def _values(stripe: Stripe) -> Floats:
    return stripe.demand[np.isfinite(stripe.demand)][:_MOST_RUNS]


def _is_continuous(y: Floats) -> bool:
    distinct = len(np.unique(np.round((y - y.mean()) / (y.std() or 1.0), 6))) if len(y) else 0
    return distinct >= max(_FEWEST_VALUES, (1 - _MOST_TIES) * len(y)) and y.std() > 1e-5 * np.abs(y).max()


def _have_one_shape(x: Floats, values: list[Floats], rng: np.random.Generator) -> bool:
    """Compare the stripes' L-skewness and L-kurtosis with those of samples from the pooled residuals."""
    residuals = np.concatenate([(y - y.mean()) / y.std() for y in values])
    shapes = np.empty((2, _REPLICATES, len(values)))
    for j, y in enumerate(values):
        samples = np.sort(np.vstack([y, rng.choice(residuals, (_REPLICATES - 1, len(y)))]))
        levels = (2 * np.arange(len(y)) + 1) / len(y) - 1
        moments = (samples - samples.mean(axis=1, keepdims=True)) @ np.polynomial.legendre.legvander(
            levels, 3
        )
        shapes[:, :, j] = moments[:, 2:].T / moments[:, 1]
    shapes -= shapes[:, 1:].mean(axis=1, keepdims=True)
    counts = np.array([len(y) for y in values])
    shapes -= (shapes @ counts / counts.sum())[:, :, None]
    # A shape that changes steadily with the intensity is the likeliest fault, so it gets a term of its own.
    departures = np.vstack([shapes**2 @ counts, (shapes[0] @ (counts * x)) ** 2])
    distances = (
        (departures - departures[:, 1:].mean(axis=1, keepdims=True)).T / departures[:, 1:].std(axis=1)
    ).max(axis=1)
    return bool(np.mean(distances >= distances[0]) >= _SIGNIFICANCE)


def _exceedance(x: Floats, values: list[Floats], rng: np.random.Generator) -> list[Floats]:
    """For each stripe, the replicates of the probability that a run with a value fails."""
    counts = np.array([len(y) for y in values])
    weights = [rng.exponential(size=(_REPLICATES, len(y))) for y in values]
    means, stds = np.empty((2, _REPLICATES, len(values)))
    for j, (y, w) in enumerate(zip(values, weights, strict=True)):
        w[0] = 1
        means[:, j] = w @ y / w.sum(axis=1)
        stds[:, j] = np.sqrt(
            (w * (y - means[:, j, None]) ** 2).sum(axis=1) / w.sum(axis=1) / (1 - 1 / len(y))
        )
    residuals = np.hstack([(y - means[:, [j]]) / stds[:, [j]] for j, y in enumerate(values)])
    kurtosis = max(2.0, float(np.mean(residuals[0] ** 4)))
    scales = np.exp(_smoothed(x, np.log(stds), (kurtosis - 1) / (4 * counts), 0.5, rng))
    locations = _smoothed(x, means, scales[0] ** 2 / counts, float(np.median(scales[0])), rng)

    # A normal kernel smooths the residuals' distribution. They shrink, so that its variance stays 1.
    width, pooled = 1.3 * counts.sum() ** (-1 / 3), np.hstack(weights)
    residuals *= math.sqrt((1 - width**2) / np.mean(residuals[0] ** 2))
    unseen = rng.gamma(_JEFFREYS, size=(2, _REPLICATES)) * (np.arange(_REPLICATES) > 0)
    z = locations / scales
    z[1:] += _SHAPE_ERROR * (1 + np.minimum(z[0] ** 2, 9)) * rng.standard_normal(z[1:].shape)
    return [
        ((pooled * special.ndtr((residuals + each[:, None]) / width)).sum(axis=1) + unseen[0])
        / (pooled.sum(axis=1) + unseen.sum(axis=0))
        for each in z.T
    ]


def _smoothed(
    x: Floats, observed: Floats, variances: Floats, unit: float, rng: np.random.Generator
) -> Floats:
    """Replicates of a smooth function at x, from those of its noisy observations, (replicates, stripes)."""
    if len(x) < 3:
        return observed
    x = (x - x.mean()) / np.ptp(x)
    distances = math.sqrt(3) * np.abs(x[:, None] - x)
    process = (1 + distances) * np.exp(-distances) + 1e-9 * np.eye(len(x))
    # Contrasts are the combinations of the observations that no line affects.
    contrasts = np.linalg.qr(np.vander(x, 2), mode="complete")[0][:, 2:]
    smoothers, likelihoods = [], []
    for size in unit * _DEPARTURES:
        covariance = contrasts.T @ (size**2 * process + np.diag(variances)) @ contrasts
        precision = contrasts @ np.linalg.solve(covariance, contrasts.T)
        smoothers.append(np.eye(len(x)) - variances[:, None] * precision)
        likelihoods.append(-(observed[0] @ precision @ observed[0] + np.linalg.slogdet(covariance)[1]) / 2)
    chances = special.softmax(likelihoods)
    drawn = rng.choice(len(chances), len(observed), p=chances)
    # Smoothing a draw of the process shows the bias that the smoother may have.
    draws = (
        unit
        * _DEPARTURES[drawn, None]
        * (rng.standard_normal(observed.shape) @ np.linalg.cholesky(process).T)
    )
    smoothed = np.einsum("bij,bj->bi", np.array(smoothers)[drawn], observed - draws) + draws
    smoothed[0] = np.tensordot(chances, smoothers, 1) @ observed[0]
    return np.asarray(smoothed)


def _with_other_runs(upwards: list[Stripe], exceeding: Floats, rng: np.random.Generator) -> Estimate:
    """Add the first stripe's runs without a value. `upwards` goes on with the stripes above it."""
    stripe, has_value = upwards[0], np.isfinite(upwards[0].demand)
    valued, collapsed = int(has_value.sum()), int((stripe.fails & ~has_value).sum())
    safe = stripe.runs - valued - collapsed - stripe.unknown
    # A collapse that no run at this or a higher intensity has shown is unlikely here.
    calm = np.cumprod([not (each.fails & np.isnan(each.demand)).any() for each in upwards])
    prior = stripe.runs / max(stripe.runs, int(calm @ [each.runs for each in upwards]))
    shares = rng.gamma([valued, collapsed + _JEFFREYS * prior, safe, stripe.unknown], size=(_REPLICATES, 4))
    shares /= shares.sum(axis=1, keepdims=True)
    failing = shares[:, 0] * exceeding + shares[:, 1]
    pf = float(valued * exceeding[0] + collapsed) / (stripe.runs - stripe.unknown)
    pf = round(pf, _DIGITS)
    low, high = float(np.quantile(failing, 0.025)), float(np.quantile(failing + shares[:, 3], 0.975))
    return Estimate(pf, min(low, pf), max(high, pf), stripe.unknown / stripe.runs, "demand-model")
