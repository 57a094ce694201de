"""Draws the pictures of docs/gallery.md: one panel of each example's `Result.plot()`.

python -m benchmarks.gallery FOLDER [NAME ...]

The examples run in FOLDER. Their stores stay there, so a second call makes no new run.
"""

import io
import shutil
import sys
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

import uqdist as uq

ROOT = Path(__file__).parents[1]

# By the picture's name: the study, and how the title of its panel starts.
PANELS = {
    "four-branch": ("four-branch/study.toml", "Where the runs"),
    "truss": ("truss/study.toml", "Convergence"),
    "plastic-strip": ("plastic-strip/study.toml", "Convergence"),
    "collapse": ("collapse/study.toml", "Where the runs"),
    "calculix": ("calculix/study.toml", "Where the runs"),
    "fragility": ("fragility/study.toml", "Fragility curves"),
    "measured": ("measured/study.toml", "The input"),
    "damaged-truss": ("damaged-truss/study.toml", "What drives"),
    "plate": ("plate/study.toml", "Pf against"),
    "column": ("column/study.toml", "The constraints"),
    "frame": ("frame/study.toml", "x1:"),
    "crack": ("crack/study.toml", "Failure over time"),
    "oscillator": ("oscillator/study.toml", "Convergence"),
    "calculix-imprecise": ("calculix-imprecise/study.toml", "The input"),
    "seven-loads": ("seven-loads/study.toml", "Convergence"),
    "footing": ("footing/study.toml", "Convergence"),
    "challenge": ("challenge/calibrate.toml", "What the observations"),
}


def save_panel(result, title, path):
    """Cut one panel out of the result's figure. A palette of 64 colours keeps the file small."""
    figure = result.plot()
    panel = next(axes for axes in figure.axes if axes.get_title(loc="left").startswith(title))
    figure.canvas.draw()
    figure.set_layout_engine("none")
    for axes in figure.axes:
        axes.set_visible(axes is panel)
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=110, bbox_inches="tight")
    pyplot.close(figure)
    Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    folder, pictures = Path(sys.argv[1]), ROOT / "docs" / "gallery"
    shutil.copytree(
        ROOT / "examples", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.zarr", "*.runs")
    )
    pictures.mkdir(exist_ok=True)
    for name in sys.argv[2:] or PANELS:
        study, title = PANELS[name]
        result = uq.Study.load(folder / study, {"cluster.kind": "inline"}).run()
        save_panel(result, title, pictures / f"{name}.png")
        print(f"{name}\n{result}\n", flush=True)
