"""The pictures of an answer. Each is drawn if the result has the keys for it, whatever the analysis."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from uqdist.arrays import Floats
from uqdist.report import run_pictures
from uqdist.report.curves import of_curves
from uqdist.report.decision_pictures import of_decisions
from uqdist.report.drawing import BLUE, GREY, ORANGE, SERIES, Picture, label, legend_above
from uqdist.report.report_data import ReportData

Values = Mapping[str, Any]
# These limits keep the pictures legible and the page short. They are choices of layout.
_MOST_BARS, _MOST_OUTPUTS = 12, 6
_INDICES = {
    "": ("Sobol' indices", "First-order indices leave out interactions, and total ones include them."),
    "kucherenko": (
        "Kucherenko's indices",
        "First-order indices include the effect that dependent inputs share, and total ones leave it out.",
    ),
}


def pictures_of(data: ReportData) -> list[Picture]:
    """Return the pictures of a result, with the most informative first."""
    values = data.values
    pictures = [
        *of_curves(values),
        *_rankings(values, data.method),
        *of_decisions(values),
        *_distributions(values, (data.validation or {}).get("label", "The output")),
        *_decisions(data),
        *_convergence(data.history),
        *run_pictures.of_runs(data),
    ]
    for name, (levels, least, most) in data.input_boxes.items():
        draw = partial(_p_box, name=name, left=(least, levels), right=(most, levels))
        pictures.append(Picture(f"The input {name}", "Every possible CDF lies in the band.", draw))
    return pictures + list(run_pictures.of_workers(data))


def _floats(values: Any) -> Floats:
    return np.array(values, dtype=float)


def _convergence(history: list[Any]) -> Iterator[Picture]:
    def draw(axes: Axes) -> None:
        ends = []
        for name, colour in zip(names, SERIES, strict=False):
            runs, value, low, high = _floats(
                [[runs, *each[name]] for runs, each in history if name in each]
            ).T
            axes.fill_between(runs, low, high, color=colour, alpha=0.18, linewidth=0)
            axes.plot(
                runs,
                value,
                color=colour,
                marker="o" if len(runs) < 12 else "",
                markersize=4,
                label=label(name),
            )
            # The first intervals can span many decades, so they do not set the range of the axis.
            ends += [*value[len(value) // 8 :], *low[len(low) // 3 :], *high[len(high) // 3 :]]
        is_share = names[0].endswith("bound") or names[0] in (
            "Pf",
            "Unexplained variance",
            "Error of the posterior",
        )
        ends = [end for end in ends if np.isfinite(end) and (end > 0 or not is_share)]
        if ends and is_share and max(ends) > 4 * min(ends):
            axes.set(yscale="log", ylim=(min(ends) / 2, max(ends) * 2))
        elif ends and (pad := 0.3 * np.ptp(ends)):
            axes.set_ylim(max(0, min(ends) - pad) if is_share else min(ends) - pad, max(ends) + pad)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        kind = "Pf" if names[0].endswith("bound") else names[0] if len(names) == 1 else "Estimate"
        axes.set(xlabel="Finished runs", ylabel=label(kind))
        if len(names) > 1:
            legend_above(axes)

    if len(history) > 1 and (names := list(history[-1][1])[: len(SERIES)]):
        has_band = history[-1][1][names[0]][1] is not None
        yield Picture(
            "Convergence",
            "The estimate against the number of runs" + (", with the 95 % interval." if has_band else "."),
            draw,
        )


def _bars(
    axes: Axes, series: Mapping[str, Mapping[str, Any]], xlabel: str, whiskers: Mapping[str, Any]
) -> None:
    """Draw a bar for each value, which is a number or a pair of bounds. The longest bars come first."""
    longest = {
        name: float(np.nan_to_num(_floats([each[name] for each in series.values()])).max())
        for name in next(iter(series.values()))
    }
    names = sorted(longest, key=lambda name: -longest[name])[:_MOST_BARS]
    height = 0.8 / len(series)
    for place, ((title, values), colour) in enumerate(zip(series.items(), SERIES, strict=False)):
        rows = np.arange(len(names)) + (place - (len(series) - 1) / 2) * height
        ends = _floats([each if isinstance(each := values[name], list) else [0, each] for name in names])
        axes.barh(
            rows, np.diff(ends)[:, 0], 0.9 * height, ends[:, 0], color=colour, edgecolor=colour, label=title
        )
        if intervals := whiskers.get(title):
            axes.hlines(rows, *_floats([intervals[name] for name in names]).T, color="black", linewidth=1)
    axes.set_yticks(range(len(names)), [label(name, 16) for name in names])
    axes.set(xlabel=xlabel, ylabel="Input", ylim=(max(3, len(names)) - 0.4, -0.6))
    axes.set_xlim(left=min(0, axes.get_xlim()[0]))
    axes.grid(axis="y", visible=False)
    if len(series) > 1:
        legend_above(axes)


def _rankings(values: Values, method: str) -> Iterator[Picture]:
    if values.get("total"):
        titles = {"First-order": "first_order", "Total": "total"}
        groups = values.get("groups", {})

        def with_groups(key: str) -> dict[str, Any]:
            return dict(values.get(key, {})) | {
                name: each[key] for name, each in groups.items() if key in each
            }

        series, whiskers = (
            {title: with_groups(key + end) for title, key in titles.items()} for end in ("", "_ci")
        )
        caption = (
            "Lines are 95 % intervals." if "total_ci" in values else "Each bar spans the index's bounds."
        )
        draw = partial(_bars, series=series, xlabel="Share of the variance", whiskers=whiskers)
        title, meaning = _INDICES.get(method, _INDICES[""])
        yield Picture(title, f"{meaning} {caption}", draw)
    if values.get("delta"):
        draw = partial(_bars, series={"δ": values["delta"]}, xlabel="δ", whiskers={"δ": values["delta_ci"]})
        caption = "How much knowing an input changes the output's distribution. Lines are 95 % intervals."
        yield Picture("Borgonovo's indices", caption, draw)
    for key, title, xlabel, caption in (
        (
            "value_of_information",
            "Value of information",
            "Share of the width removed",
            "The gain from knowing an input.",
        ),
        ("mu_star", "Morris screening", "Mean absolute effect", "Effects are taken over each input's range."),
        ("importance_factors", "Importance factors", "Share of β²", "They hold at the design point."),
    ):
        if any(values.get(key, {}).values()):
            yield Picture(
                title, caption, partial(_bars, series={title: values[key]}, xlabel=xlabel, whiskers={})
            )


def _p_box(axes: Axes, name: str, left: tuple[Any, Any], right: tuple[Any, Any]) -> None:
    axes.fill([*left[0], *right[0][::-1]], [*left[1], *right[1][::-1]], color=BLUE, alpha=0.18, linewidth=0)
    for curve in (left, right):
        axes.plot(*curve, color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=label(name), ylabel="Cumulative probability", ylim=(0, 1.01))


def _band(axes: Axes, name: str, mean: Floats, std: Floats) -> None:
    steps = np.arange(len(mean))[:: 1 + len(mean) // 1000]
    axes.fill_between(
        steps, (mean - 2 * std)[steps], (mean + 2 * std)[steps], color=BLUE, alpha=0.18, linewidth=0
    )
    axes.plot(steps, mean[steps], color=BLUE)
    axes.set(xlabel="Index", ylabel=label(name))


def _distributions(values: Values, only_name: str) -> Iterator[Picture]:
    means = values.get("mean", values.get("mean_bounds"))
    several = isinstance(means, dict)
    for name in list(means if several else [only_name])[:_MOST_OUTPUTS]:
        own = (
            {key: each.get(name) for key, each in values.items() if isinstance(each, dict)}
            if several
            else values
        )
        if cdf := own.get("cdf"):
            curve = np.sort([cdf["value"], cdf["probability"]])
            yield Picture(
                f"{name}: its CDF", "", partial(_p_box, name=name, left=tuple(curve), right=tuple(curve))
            )
        elif box := own.get("cdf_bounds"):
            left, right = (tuple(np.sort([box["value"], box[side]])) for side in ("upper", "lower"))
            caption = "Its CDF lies in the band, for every distribution that the inputs allow."
            yield Picture(f"{name}: its p-box", caption, partial(_p_box, name=name, left=left, right=right))
        elif isinstance(own.get("mean"), list):
            draw = partial(_band, name=name, mean=_floats(own["mean"]), std=_floats(own["std"]))
            yield Picture(f"{name}: its mean", "The band is two standard deviations to each side.", draw)


def _decisions(data: ReportData) -> Iterator[Picture]:
    values = data.values

    def levels(axes: Axes) -> None:
        cuts, (low, high) = (
            [each["level"] for each in values["levels"]],
            _floats([each["pf_bounds"] for each in values["levels"]]).T,
        )
        axes.fill_betweenx(cuts, low, high, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(low, cuts, high, cuts, color=BLUE, marker="o", markersize=4)
        axes.set(xlabel="Pf", ylabel="Level", xscale="log" if (low > 0).any() else "linear")

    def narrowed(axes: Axes) -> None:
        shares = {
            joined: ((_floats(ends) - before[0]) / (before[1] - before[0])).tolist()
            for name, each in values["parameters"].items()
            for key, ends in (each if isinstance(each, dict) else {"": each}).items()
            if (before := data.ranges.get(joined := f"{name}.{key}".rstrip(".")))
        }
        names = sorted(shares, key=lambda name: shares[name][1] - shares[name][0])[:_MOST_BARS]
        axes.barh(range(len(names)), 1, 0.6, color="#dfe3e7")
        axes.barh(
            range(len(names)),
            [np.ptp(shares[name]) for name in names],
            0.6,
            [shares[name][0] for name in names],
            color=BLUE,
        )
        axes.set_yticks(range(len(names)), [label(name, 16) for name in names])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(
            xlabel="Position in the prior interval",
            ylabel="Unknown",
            xlim=(0, 1),
            ylim=(max(3, len(names)) - 0.4, -0.6),
        )
        axes.grid(visible=False)

    def over_time(axes: Axes) -> None:
        curves = values["pf_over_time"]
        for key, colour, words in (("uninspected", GREY, "Uninspected"), ("inspected", BLUE, "Inspected")):
            axes.plot(
                curves["time"],
                np.where(_floats(curves[key]) > 0, curves[key], np.nan),
                color=colour,
                label=words,
            )
        for number, time in enumerate(values["schedule"]):
            axes.axvline(
                time, color=ORANGE, linewidth=1, linestyle="--", label="_" if number else "Inspection"
            )
        axes.set(
            xlabel="Time",
            ylabel="Probability of failure by then",
            xlim=(curves["time"][0], curves["time"][-1]),
        )
        if (last := curves["inspected"][-1]) > 0:
            axes.set(yscale="log", ylim=(last / 300, 2 * curves["uninspected"][-1]))
        legend_above(axes, 3)

    if values.get("levels"):
        yield Picture("Fuzzy Pf", "The bounds on Pf at each level of the fuzzy numbers.", levels)
    if values.get("reduction"):
        yield Picture(
            "What the observations leave",
            "The blue part of each interval agrees with the observations.",
            narrowed,
        )
    if values.get("pf_over_time"):
        yield Picture(
            "Failure over time", "The curves are upper bounds." * ("pf_bounds" in values), over_time
        )
