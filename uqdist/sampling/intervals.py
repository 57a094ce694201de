"""Confidence intervals at the 95 % level, and the reliability index."""

from scipy import special

Z_95 = 1.959963984540054
TINY = 1e-9  # A round value. For a bound on Pf below it, only the reliability index is of interest.


def binomial_interval(hits: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval for a probability."""
    low = special.betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def reliability_index(probability: float) -> float:
    """β = −Φ⁻¹(Pf)."""
    return -float(special.ndtri(probability))
