import pytest
from matplotlib.figure import Figure

from uqdist.report.curves import of_curves

POINTS = [{"at": 10, "pf": 1e-2, "pf_ci": [9e-3, 2e-2]}, {"at": 12, "pf": 1e-5, "pf_ci": [0, 2e-5]}]
BOUNDS = [
    {"at": at, "pf_bounds": [0.1 * at, 0.2 * at], "pf_bounds_ci": [[0, 0.3], [0.1, 0.5]]} for at in (1, 2)
]


def drawn(values):
    (picture,) = of_curves(values | {"along": "t"})
    picture.draw(axes := Figure().add_subplot())
    return axes


def test_a_sweep_has_a_logarithmic_axis_even_with_a_point_that_is_unknown():
    axes = drawn({"curve": [*POINTS, {"at": 14, "pf": None, "pf_ci": None}]})
    assert (axes.get_yscale(), axes.get_xlabel()) == ("log", "t")
    assert 1e-9 < axes.get_ylim()[0] < 1e-5 < 2e-2 < axes.get_ylim()[1]


def test_bounds_give_two_lines_and_a_fit_gives_its_curve():
    axes = drawn(
        {
            "curves": {
                "a": {"curve": BOUNDS, "median": None},
                "_b": {"curve": POINTS, "median": 6.3, "dispersion": 0.3},
            }
        }
    )
    lower, upper, fit, _ = axes.lines
    assert [list(each.get_ydata()) for each in (lower, upper)] == [[0.1, 0.2], [0.2, 0.4]]
    assert fit.get_ydata()[99] == pytest.approx(0.5, abs=0.01)
    assert [each.get_text().strip() for each in axes.get_legend().texts] == ["a", "_b"]
