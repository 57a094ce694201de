"""Free p-boxes that assume no family, as rows of [value, probability] for the lower and the upper CDF.

    Kolmogorov-Smirnov:  Fₙ(x) − D ≤ F(x) ≤ Fₙ(x) + D, within [0, 1]
    Chebyshev:           F(x) ≤ σ² / (σ² + (x − μ)²) below μ, and the same bound on 1 − F(x) above μ

Fₙ is the empirical CDF of n values, and D is the critical value of the Kolmogorov-Smirnov statistic. μ and σ
are the mean and the standard deviation. A known support tightens the Chebyshev bounds near μ. The source is
Schöbi (2019), section 2.4.2, equations 2.21, 2.22, 2.25 and 2.26.
"""

import numpy as np
from scipy import stats

from uqdist.arrays import Floats

Band = dict[str, list[list[float]]]


def kolmogorov_smirnov(lows: Floats, highs: Floats, confidence: float, support: tuple[float, float]) -> Band:
    """Return the band for data between `lows` and `highs`, each (n,). It ends at the support."""
    size = len(lows)
    distance = float(stats.kstwo.isf(1 - confidence, size))

    def shifted_cdf(x: Floats, shift: float) -> list[list[float]]:
        levels = np.concatenate([[0], np.clip(np.arange(size + 1) / size + shift, 0, 1), [1]])
        values = np.concatenate([support[:1], np.sort(x), support[1:]])
        rows: list[list[float]] = np.column_stack([np.repeat(values, 2), np.repeat(levels, 2)[1:-1]]).tolist()
        return rows

    return {"lower_cdf": shifted_cdf(highs, -distance), "upper_cdf": shifted_cdf(lows, distance)}


def chebyshev(mean: float, std: float, support: tuple[float, float]) -> Band:
    """Return the tightest bounds on any distribution with these moments and this support."""
    low, width = support[0], support[1] - support[0]
    centre, variance = (mean - low) / width, (std / width) ** 2
    first, last = centre - variance / (1 - centre), centre + variance / centre
    near = centre + np.sqrt(variance) * np.sinh(np.linspace(-8, 8, 801))
    x = np.unique(np.clip([*near, *np.linspace(0, 1, 101), first, last], 0, 1))
    beyond = variance / (variance + (x - centre) ** 2)
    with np.errstate(all="ignore"):
        upper = 1 - (centre**2 - x * centre + variance) / (1 - x)
        lower = 1 - (centre * (1 + x) - variance - centre**2) / x
    band = {
        "lower_cdf": np.where(x <= first, 0, np.where(x < last, lower, 1 - beyond)),
        "upper_cdf": np.where(x <= first, beyond, np.where(x < last, upper, 1)),
    }
    values = np.clip(low + width * np.concatenate([[0], x, [1]]), *support)
    return {
        key: np.column_stack([values, np.maximum.accumulate(np.clip([0, *each, 1], 0, 1))]).tolist()
        for key, each in band.items()
    }
