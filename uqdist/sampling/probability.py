"""A probability with its interval and its reliability index, as a result gives them."""

from typing import Any

from uqdist.sampling.intervals import reliability_index


def probability(pf: float, interval: tuple[float, float] | None) -> dict[str, Any]:
    pf = min(1.0, pf)
    ends = holding(interval, pf) if interval else None
    return {"pf": pf, "pf_ci": ends, "beta": reliability_index(pf)}


def holding(interval: tuple[float, float], pf: float | None) -> list[float]:
    inside = interval[0] if pf is None else pf
    return [max(0.0, min(interval[0], inside)), min(1.0, max(interval[1], inside))]
