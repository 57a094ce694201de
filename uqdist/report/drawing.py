"""The style of the pictures, and their output as SVG or as a Matplotlib figure."""

import contextlib
import io
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, INK = "#0b69b0", "#d05a00", "#8a939b", "#1c2329"
SERIES = [BLUE, ORANGE, "#00876c", "#a5508f"]
_WIDTH, _HEIGHT = 4.4, 3.1  # inches; at this size the text stays readable on a phone
_STYLE: Any = {
    "font.size": 10,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    # Inches; a browser needs this for an exponent at the top of an axis.
    "figure.constrained_layout.h_pad": 0.15,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.color": INK,
    "text.usetex": False,
}
_ONE_AT_A_TIME = threading.Lock()  # matplotlib's style is global


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    draw: Callable[[Axes], None]


def label(text: str, most: int = 34) -> str:
    """Shorten a user's text to fit, and escape it so that Matplotlib does not read it as a formula."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def legend_above(axes: Axes, columns: int = 2) -> None:
    """Put the legend above the axes on the right, since the axis' power of ten is on the left."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.2,
    )


@contextlib.contextmanager
def _styled(**more: Any) -> Iterator[None]:
    with _ONE_AT_A_TIME, mpl.rc_context(_STYLE | more), warnings.catch_warnings(action="ignore"):
        yield


def as_svg(picture: Picture) -> str:
    with _styled(**{"svg.hashsalt": picture.title}):  # ids must differ within a page
        figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
        picture.draw(figure.add_subplot())
        figure.savefig(
            text := io.StringIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = text.getvalue()
    svg = re.sub(r'<g id="\w+_\d+"', "<g", svg[svg.index("<svg") :])
    return re.sub(r"<svg .*?(viewBox=\"[^\"]*\").*?>", r"<svg \1>", svg, count=1, flags=re.DOTALL)


def on_one_figure(pictures: list[Picture]) -> Figure:
    from matplotlib import pyplot

    columns = min(2, max(1, len(pictures)))
    rows = max(1, math.ceil(len(pictures) / columns))
    with _styled():
        figure = pyplot.figure(figsize=(_WIDTH * columns, (_HEIGHT + 0.4) * rows), layout="constrained")
        for place, picture in enumerate(pictures, start=1):
            picture.draw(axes := figure.add_subplot(rows, columns, place))
            axes.set_title(
                label(picture.title, 48), loc="left", fontweight="bold", pad=30 if axes.get_legend() else 8
            )
    return figure
