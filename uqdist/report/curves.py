"""Pictures of probabilities against one input: fragility curves, and sweeps of Pf."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from uqdist.report.drawing import SERIES, Picture, label, legend_above

Values = Mapping[str, Any]
_MOST_PICTURES = 3  # Each holds a curve for each colour. It is a choice of layout.
_DECADES = 3  # An interval may reach 0, so a logarithmic axis ends this far below the least estimate.


def of_curves(values: Values) -> Iterator[Picture]:
    """`curves` holds a table with a `curve` for each name. A single `curve` may stand in its place."""
    curves = values.get("curves") or ({"": values} if values.get("curve") else {})
    is_fragility = any("median" in each for each in curves.values())
    along, names = values.get("along", ""), list(curves)
    title = "Fragility curves" if is_fragility else f"Pf against {along}"
    for start in range(0, len(names), len(SERIES))[:_MOST_PICTURES]:
        shown = {name: curves[name] for name in names[start : start + len(SERIES)]}
        caption = [
            "Bands lie between the bounds." * any("pf_bounds" in each["curve"][0] for each in shown.values()),
            "Vertical lines are 95 % intervals.",
            "The smooth curves are lognormal fits." * any(each.get("median") for each in shown.values()),
        ]
        draw = partial(_draw, curves=shown, along=along, is_logarithmic=not is_fragility)
        yield Picture(title + ", continued" * bool(start), " ".join(filter(None, caption)), draw)


def _draw(axes: Axes, curves: Values, along: str, is_logarithmic: bool) -> None:
    estimates: list[float] = []
    for (name, each), colour, marker in zip(curves.items(), SERIES, "os^D", strict=False):
        points = sorted(each["curve"], key=lambda point: point["at"])
        at, key = [point["at"] for point in points], "pf_bounds" if "pf_bounds" in points[0] else "pf"
        # There is one row of estimates for Pf, and there are two for its bounds.
        pf = np.array([point[key] for point in points], dtype=float).reshape(len(at), -1).T
        estimates += pf[pf > 0].tolist()
        if len(pf) > 1:
            axes.fill_between(at, *pf, color=colour, alpha=0.18, linewidth=0)
        for place, point in zip(at, points, strict=True):
            ends = np.array(point.get(f"{key}_ci") or [], dtype=float).reshape(-1, 2)
            axes.vlines([place] * len(ends), *ends.T, color=colour, linewidth=1.2)
        has_fit = isinstance(each.get("median"), int | float)
        if has_fit:
            x = np.linspace(0, 1.05 * at[-1], 200)[1:]
            axes.plot(x, special.ndtr(np.log(x / each["median"]) / each["dispersion"]), color=colour)
        lines = axes.plot(
            at,
            np.where(pf > 0, pf, np.nan).T if is_logarithmic else pf.T,
            color=colour,
            marker=marker,
            markersize=4,
            linestyle="" if has_fit else "-",
        )
        lines[0].set_label(" " + label(name, 18))  # Matplotlib hides a label that starts with _.
    if not is_logarithmic:
        axes.set_ylim(-0.02, 1.02)
    elif estimates:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, min(estimates) / 10**_DECADES), min(high, 1.5))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=label(along), ylabel="Pf" if is_logarithmic else "Probability")
    if len(curves) > 1:
        legend_above(axes, 3 if len(curves) == 3 and max(map(len, curves)) < 11 else 2)
