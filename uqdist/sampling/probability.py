"""A probability with its interval and its reliability index, as a result gives them."""

from typing import Any

from uqdist.sampling.intervals import reliability_index


def probability(pf: float, interval: tuple[float, float] | None) -> dict[str, Any]:
    pf = min(1.0, pf)
    ends = holding(interval, pf) if interval else None
    return {"pf": pf, "pf_ci": ends, "beta": reliability_index(pf)}


def without_estimates(values: dict[str, Any]) -> dict[str, Any]:
    """Only the intervals, where a number would be taken for the answer."""
    nothing = {
        "pf": None,
        "beta": None,
        "pf_bounds": [None, None],
        "beta_bounds": [None, None],
        "pf_credible": [None, None],
    }
    lists = {
        key: list(map(without_estimates, values[key])) for key in values.keys() & {"levels", "pf_quantiles"}
    }
    return {key: nothing.get(key, value) for key, value in values.items()} | lists


def holding(interval: tuple[float, float], pf: float | None) -> list[float]:
    inside = interval[0] if pf is None else pf
    return [max(0.0, min(interval[0], inside)), min(1.0, max(interval[1], inside))]
