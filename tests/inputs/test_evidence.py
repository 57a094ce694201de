"""Fuzzy measurements, and Dempster's rule."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.hierarchical import THIRTY
from uqdist.inputs.entries import read_input
from uqdist.inputs.joint import Inputs

FUZZY = {"fuzzy": [-0.5, 0, 0.5]}
SOURCES = [
    {"intervals": [[0, 2], [3, 6]], "weights": [0.4, 0.6]},
    {"intervals": [[1, 4], [5, 7]], "weights": [0.5, 0.5]},
]


def test_dempsters_rule_by_hand(tmp_path):
    read = read_input({"sources": SOURCES})
    assert [ends for ends, _ in read.elements] == [(1, 2), (3, 4), (5, 6)]
    assert [mass for _, mass in read.elements] == pytest.approx([0.25, 0.375, 0.375])
    result = uq.Study(
        inputs={"x": {"sources": SOURCES}},
        model={"expression": "x"},
        analysis={"type": "reliability", "failure": "y > 3.5", "method": "monte-carlo"},
        cluster={"kind": "inline"},
        folder=tmp_path,
    ).run()
    assert result.pf_bounds == pytest.approx([0.375, 0.75], rel=0.06)
    assert result.conflict == {"x": pytest.approx(0.2)}
    assert any("conflict of 0.2." in each for each in result.warnings)


_INTERVAL = st.tuples(st.integers(0, 6), st.integers(1, 8)).map(lambda pair: [pair[0], sum(pair)])
_SOURCE = st.lists(_INTERVAL, min_size=1, max_size=3).map(lambda intervals: {"intervals": intervals})


@given(st.lists(_SOURCE, min_size=2, max_size=4))
def test_the_order_of_sources_and_a_vacuous_one_have_no_effect(sources):
    first = [each["intervals"][0] for each in sources]
    assume(max(low for low, _ in first) < min(high for _, high in first))
    one, other = (
        read_input({"sources": each}) for each in (sources, [{"interval": [-1, 99]}, *sources[::-1]])
    )
    assert dict(one.elements) == pytest.approx(dict(other.elements))
    assert one.conflict == pytest.approx(other.conflict)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            {"sources": [*SOURCES, {"interval": [8, 9]}]},
            "sources: they are in total conflict: no interval of source 3",
        ),
        ({"sources": SOURCES[:1]}, "sources: should be a list of 2 to"),
        ({"sources": [SOURCES[0], [1, 2]]}, "sources.2: should be a table"),
        (
            {"sources": [SOURCES[0], SOURCES[1] | {"weights": [1]}]},
            "sources.2.weights: needs a number for each",
        ),
        ({"sources": [{"intervals": [[k, 900] for k in range(500)]}] * 2}, "sources: these have more than"),
        ({"data": THIRTY, "error": {"fuzzy": [4, 5, 6]}}, "error: should be likeliest at 0"),
        (
            {"data": THIRTY, "error": FUZZY, "band": "chebyshev", "support": [0, 9]},
            "band: takes numbers or intervals",
        ),
        ({"data": [1, 2, {"fuzzy": [3, 2, 4]}]}, "data.fuzzy: its values must not fall"),
    ],
)
def test_refuses(entry, message):
    with pytest.raises(uq.StudyError, match=f"inputs.x.{message}"):
        Inputs({"x": entry})


def test_fuzzy_measurements_give_the_empirical_bounds_at_each_level():
    keys = {"failure": "y < 4.4", "method": "monte-carlo", "levels": [0.5, 1], "tolerance": 0.1}
    result, _ = solve(lambda x: x, {"x": {"data": THIRTY, "error": FUZZY}}, **keys)
    for each in result.levels:
        reach = 0.5 * (1 - each["level"])
        for (low, high), shift in zip(each["pf_bounds_ci"], (reach, -reach), strict=True):
            assert low <= np.mean(np.add(THIRTY, shift) < 4.4) <= high < low + 0.15
    assert len(result.levels) == 3


def test_three_columns_are_fuzzy_numbers_and_give_a_fuzzy_family(tmp_path):
    (tmp_path / "tests.csv").write_text(
        "low;likeliest;high\n" + "\n".join(f"{x - 0.1};{x};{x + 0.2}" for x in THIRTY)
    )
    entry = {"distribution": "normal", "data": "tests.csv", "column": ["low", "likeliest", "high"]}
    study = uq.Study(
        inputs={"x": entry}, model={"expression": "x"}, analysis={"type": "propagate"}, folder=tmp_path
    )
    ranges, (mean, std) = study.inputs.imprecise["x"].ranges, stats.norm.fit(THIRTY)
    assert ranges["mean"].cut(0.5).rows[0][1:] == pytest.approx([mean - 0.05, mean + 0.1], abs=1e-5)
    assert ranges["std"].rows[-1] == pytest.approx([1, std, std], abs=1e-5)
    assert ranges["std"].low < std - 0.1 < std + 0.1 < ranges["std"].high
