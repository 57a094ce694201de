"""Pictures of what drives a failure, of a design's constraints, and of a posterior."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from uqdist.report.drawing import BLUE, GREY, ORANGE, SERIES, Picture, label, legend_above

Values = Mapping[str, Any]
# These limits keep the pictures legible. They are choices of layout.
_MOST_ROWS, _BEYOND_TARGET = 10, 1.5


def of_decisions(values: Values) -> Iterator[Picture]:
    if (prior := values.get("prior")) and prior.get("pf") and values.get("pf"):
        draw = partial(_probabilities, rows={"Before": prior, "After": values}, title="Observations")
        yield Picture("What the observations change", "Each bar is a 95 % interval.", draw)
    constraints = [each for each in values.get("constraints") or () if "target_beta" in each]
    if constraints:
        caption = "Each bar is the 95 % interval of β at the design. An arrow means that it goes further."
        yield Picture("The constraints", caption, partial(_betas, rows=constraints[:_MOST_ROWS]))
    named = {f" in {each['failure']}": each for each in constraints}
    named |= {f" in {name}": each for name, each in values.get("conditions", {}).items()}
    if driven := [each for each in values.get("curve") or () if each.get("design_points")]:
        safest = max(driven, key=lambda each: each["design_points"][0]["beta"])
        named[f" at {values['along']} = {safest['at']:g}"] = safest
    for words, each in (named or {"": values}).items():
        if regions := each.get("design_points"):
            caption = "α at the design point is positive for a resistance, and negative for a load."
            several = " Each colour is a failure region, with its share of Pf." * (len(regions) > 1)
            yield Picture(
                f"What drives the failure{words}", caption + several, partial(_alphas, regions=regions)
            )
    for name, density in (values.get("density") or {}).items():
        yield Picture(f"{name}: before and after", "", partial(_densities, name=name, density=density))
    quantiles = {
        f"{each['level'] * 100:g} %": each for each in values.get("pf_quantiles") or () if each["pf"]
    }
    if quantiles and values.get("pf"):
        caption = "The predictive Pf is the mean of Pf. Each bar is the 95 % interval of the computation."
        draw = partial(_probabilities, rows={"Predictive": values} | quantiles, title="Quantile")
        yield Picture("Pf over the uncertain parameters", caption, draw)


def _rows(axes: Axes, names: Sequence[str], most: int = 16) -> None:
    axes.set_yticks(range(len(names)), [label(name, most) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)


def _alphas(axes: Axes, regions: Sequence[Values]) -> None:
    regions = regions[: len(SERIES)]
    names = sorted(regions[0]["alpha"], key=lambda name: -max(abs(each["alpha"][name]) for each in regions))
    names, height = names[:_MOST_ROWS], 0.8 / len(regions)
    for place, (region, colour) in enumerate(zip(regions, SERIES, strict=False)):
        rows = np.arange(len(names)) + (place - (len(regions) - 1) / 2) * height
        state = "".join(f" {each}" for each in region.get("state", {}).values())
        words = label(f"{region['share']:.0%}{state}", 12)
        axes.barh(rows, [region["alpha"][name] for name in names], 0.9 * height, color=colour, label=words)
    _rows(axes, names)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set(xlabel="Sensitivity factor α", ylabel="Input", xlim=(-1.02, 1.02), xticks=np.linspace(-1, 1, 5))
    if len(regions) > 1:
        legend_above(axes, 2 if "state" in regions[0] and len(regions) != 3 else 4)


def _betas(axes: Axes, rows: Sequence[Values]) -> None:
    targets = np.array([each["target_beta"] for each in rows])
    ends = targets.min() - _BEYOND_TARGET, targets.max() + _BEYOND_TARGET
    high, low = np.clip(-special.ndtri([each["pf_ci"] for each in rows]), *ends).T
    places = np.arange(len(rows))
    axes.barh(places, np.maximum(high - low, 0.02), 0.3, low, color=BLUE, label="β")
    for beyond, marker in ((high == ends[1], ">"), (low == ends[0], "<")):
        axes.plot(
            np.full(beyond.sum(), ends[marker == ">"]), places[beyond], marker, color=BLUE, markersize=11
        )
    axes.vlines(
        targets, places - 0.4, places + 0.4, color=ORANGE, linewidth=1, linestyle="--", label="Target"
    )
    _rows(axes, [each["failure"] for each in rows], 18)
    axes.set(xlabel="Reliability index β", ylabel="Failure", xlim=(ends[0] - 0.2, ends[1] + 0.2))
    legend_above(axes)


def _densities(axes: Axes, name: str, density: Values) -> None:
    axes.plot(density["value"], density["prior"], color=GREY, label="Prior")
    axes.plot(density["value"], density["posterior"], color=BLUE, label="Posterior")
    axes.fill_between(density["value"], density["posterior"], color=BLUE, alpha=0.18, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=label(name), ylabel="Probability density", ylim=(0, None))
    legend_above(axes)


def _probabilities(axes: Axes, rows: Mapping[str, Values], title: str) -> None:
    """The first row is the one to compare with."""
    pfs = [each["pf"] for each in rows.values()]
    for row, each in enumerate(rows.values()):
        colour = BLUE if row else GREY
        axes.plot(np.maximum(each["pf_ci"], min(pfs) / 10), [row, row], color=colour, linewidth=3)
        axes.plot(each["pf"], row, "o", color=colour, markersize=5)
    _rows(axes, list(rows))
    decades = np.floor(np.log10(min(pfs) / 1.2)), np.ceil(np.log10(max(pfs) * 1.2))
    axes.set(xlabel="Pf", ylabel=title, xscale="log", xlim=10.0 ** np.array(decades))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
