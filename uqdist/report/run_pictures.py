"""Pictures of the runs: where they lie, how well the surrogate predicts them, and when they ran."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from scipy import stats

from uqdist.arrays import Floats, Mask
from uqdist.report.drawing import BLUE, GREY, INK, ORANGE, Picture, label, legend_above
from uqdist.report.report_data import ReportData, RunSample, Timeline

# This keeps the page short for a model with many outputs. It is a choice of layout.
_MOST_HISTOGRAMS = 4
_MOST_TEXTS = {"x": 4, "y": 12}  # More labels on an axis would overlap.


def of_runs(data: ReportData) -> Iterator[Picture]:
    sample = data.sample
    if sample is not None and len(sample.number) > 1:
        shown = len(sample.number)
        some = f" {shown:,} of the runs are shown." if shown < data.counts["finished"] else ""
        if sample.g is not None and sample.fails is not None:
            by_outcome = partial(_by_outcome, fails=sample.fails, no_result=np.isnan(sample.g))
            # A run without a result has no g, so it is drawn on the limit state.
            draw = partial(by_outcome, x=sample.number.astype(float), y=np.nan_to_num(sample.g))
            scaled = " Each comparison is divided by its standard deviation." * sample.is_scaled
            caption = f"Failure is g ≤ 0.{scaled}{some}"
            yield Picture(
                "Runs around the limit state",
                caption,
                partial(draw, titles=("Run", "Limit-state function g"), zero=True),
            )
            beyond = np.where(np.isnan(sample.g), np.where(sample.fails, -np.inf, np.inf), sample.g)
            if len(names := _by_influence(sample, beyond)) > 1:
                draw = partial(by_outcome, x=sample.inputs[names[0]], y=sample.inputs[names[1]])
                caption = f"The axes are the two inputs that correlate most with g.{some}"
                yield Picture("Where the runs lie", caption, partial(draw, titles=names[:2]))
        elif data.method in ("lhs", "sobol", "random", "points"):
            for name in list(sample.outputs)[:_MOST_HISTOGRAMS]:
                yield Picture(
                    f"The output {name}", some.strip(), partial(_histogram, name=name, y=sample.outputs[name])
                )
    if data.validation:
        caption = "The surrogate predicts each run from the others. Exact predictions would lie on the line."
        yield Picture("Validation", caption, partial(_validation, validation=data.validation))


def _by_influence(sample: RunSample, response: Floats) -> list[str]:
    def influence(name: str) -> float:
        x = sample.inputs[name]
        if x.dtype == object:  # Categories have no order, so each stands for the mean rank of its runs.
            states = np.unique(x, return_inverse=True)[1]
            x = (np.bincount(states, stats.rankdata(response)) / np.bincount(states))[states]
        ranks = stats.rankdata([response, x, np.abs(x - np.median(x))], axis=1)
        with np.errstate(invalid="ignore"):
            return float(np.nan_to_num(np.abs(np.corrcoef(ranks)[0, 1:])).max())

    return sorted(sample.inputs, key=influence, reverse=True)


def _placed(axis: Axis, values: Any) -> Floats:
    """Return the values' places on this axis. Categories get a place each, and their texts as labels."""
    if values.dtype != object:
        return np.asarray(values)
    texts, places = np.unique(values, return_inverse=True)
    ticks = range(0, len(texts), 1 + (len(texts) - 1) // _MOST_TEXTS[axis.axis_name])  # type: ignore[attr-defined]
    axis.set_ticks(ticks, [label(texts[each], 14) for each in ticks])
    return places.astype(float)


def _by_outcome(
    axes: Axes, x: Floats, y: Floats, fails: Mask, no_result: Mask, titles: Any, zero: bool = False
) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5))
    x, y = _placed(axes.xaxis, x), _placed(axes.yaxis, y)
    size = 4.5 if len(x) < 300 else 2.5
    safe, fails = ~fails & ~no_result, fails & ~no_result
    axes.plot(x[safe], y[safe], "o", color=BLUE, markersize=size, fillstyle="none", label="Safe")
    if fails.any() or not no_result.any():
        axes.plot(x[fails], y[fails], "^", color=ORANGE, markersize=size + 0.5, label="Failure")
    if no_result.any():
        axes.plot(x[no_result], y[no_result], "x", color=INK, markersize=size, label="No result")
    if zero:
        axes.axhline(0, color=INK, linewidth=0.8)
    axes.set(xlabel=label(titles[0]), ylabel=label(titles[1]))
    legend_above(axes)


def _histogram(axes: Axes, name: str, y: Floats) -> None:
    axes.hist(y[np.isfinite(y)], bins=int(np.clip(np.sqrt(len(y)), 5, 40)), color=BLUE, edgecolor="white")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=label(name), ylabel="Runs")


def _validation(axes: Axes, validation: dict[str, Any]) -> None:
    observed, predicted = (np.array(validation[key], dtype=float) for key in ("observed", "predicted"))
    axes.plot(*[[np.nanmin(observed), np.nanmax(observed)]] * 2, color=GREY, linewidth=1)
    axes.plot(observed, predicted, "o", color=BLUE, markersize=4, fillstyle="none")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel=label(f"True: {validation['label']}", 44), ylabel="Predicted")


def of_workers(data: ReportData) -> Iterator[Picture]:
    if timeline := data.timeline:
        caption = (
            "Each bar is a run." if len(timeline.start) else "The count is averaged over short intervals."
        )
        yield Picture(
            "The workers",
            f"This is the latest period of work. {caption}",
            partial(_timeline, timeline=timeline),
        )


def _timeline(axes: Axes, timeline: Timeline) -> None:
    span = timeline.edges[-1]
    unit, seconds = ("h", 3600) if span > 7200 else ("min", 60) if span > 240 else ("s", 1)
    if len(timeline.start):
        workers = int(timeline.worker.max()) + 1
        ends = (
            np.column_stack([timeline.start, timeline.start + np.maximum(timeline.seconds, span / 400)])
            / seconds
        )
        for rows, colour, words in ((timeline.ok, BLUE, "Finished"), (~timeline.ok, ORANGE, "No result")):
            bars = [
                list(zip(each, [worker + 1] * 2, strict=True))
                for each, worker in zip(ends[rows], timeline.worker[rows], strict=True)
            ]
            if bars:
                axes.add_collection(
                    LineCollection(bars, colors=colour, linewidths=min(12, 120 / workers), label=words)
                )
        axes.set(ylabel="Worker", ylim=(workers + 0.7, 0.3))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if not timeline.ok.all():
            legend_above(axes)
    else:
        axes.stairs(timeline.busy, timeline.edges / seconds, fill=True, color=BLUE)
        axes.set(ylabel="Runs in progress")
    axes.set(xlabel=f"Time ({unit})", xlim=(-0.01 * span / seconds, 1.01 * span / seconds))
