"""What ask hands out, and which tables tell takes."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqdist as uq
from benchmarks.problems import distribution, normals
from uqdist.study import matching

CAMPAIGN = {"type": "campaign", "size": 4}


def external(folder, analysis=CAMPAIGN, inputs=None, outputs=("y",)):
    model = {"external": True, "outputs": list(outputs)}
    return uq.Study(inputs=inputs or normals(2), model=model, analysis=analysis, folder=folder)


def rows_of(points, rows):
    return {name: column[rows] for name, column in points.items()}


def solved(points):
    return points | {"y": 3 - points["x1"] + 0.1 * points["x2"]}


FORMATS = {
    "8 digits": lambda x: float(f"{x:.8g}"),
    "5 digits": lambda x: float(f"{x:.4e}"),
    "single precision": lambda x: float(np.float32(x)),
    "cut off after 6 digits": lambda x: float("{0[0]:.7}e{0[1]}".format(f"{x:.16e}".split("e"))),
    "all digits": float,
}


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 40),
    exponents=st.lists(st.integers(-9, 12), min_size=2, max_size=5),
    formats=st.lists(st.sampled_from(list(FORMATS)), min_size=1, max_size=3),
)
def test_rounded_rows_find_their_points_and_other_rows_find_none(seed, size, exponents, formats):
    rng, scales = np.random.default_rng(seed), 10.0 ** np.array(exponents)
    asked, others = (
        rng.choice([0, -10, 20], len(scales)) + rng.standard_normal((2, size, len(scales)))
    ) * scales
    rows = rng.permutation(size)[: rng.integers(1, size + 1)]

    def written(points):
        return np.array([[FORMATS[rng.choice(formats)](x) for x in point] for point in points])

    assert [each.tolist() for each in matching.matches(written(asked[rows]), asked, scales, 1e-3)] == rows[
        :, None
    ].tolist()
    assert not any(map(len, matching.matches(written(others), asked, scales, 1e-3)))


@pytest.mark.parametrize(
    ("told", "expected"),
    [
        ([[10, 0]], [[0]]),  # short for 10.000000
        ([[10.01, 0], [10, 0.012]], [[1], [2]]),
        ([[10.4, 0]], [[]]),
        ([[11, 1]], [[]]),  # rounding explains it, but it is too far
        ([[12.3, 0.5]], [[3, 4]]),
    ],
)
def test_matching_of_points_that_lie_close_together(told, expected):
    asked = np.array([[10, 0], [10.0100001, 0], [10, 0.0123], [12.31, 0.51], [12.32, 0.49], [11.3, 1.3]])
    assert [
        each.tolist() for each in matching.matches(np.array(told, float), asked, np.ones(2), 1e-3)
    ] == expected


@pytest.mark.parametrize(
    "analysis", [{"type": "campaign", "size": 10}, {"type": "propagate", "initial": 8}], ids=str
)
def test_no_point_is_added_lost_or_repeated_while_results_are_missing(tmp_path, analysis):
    study = external(tmp_path, analysis | {"batch": 4})
    first = study.ask()
    assert pd.DataFrame(study.ask()).equals(pd.DataFrame(first))
    assert study.tell(solved(rows_of(first, [3, 1]))) == 2
    assert study.status()["status"] == "waiting"
    assert pd.DataFrame(study.ask()).equals(pd.DataFrame(rows_of(first, [0, 2])))
    assert study.tell(solved(first)) == 2
    second = study.ask()["x1"]
    assert len({*first["x1"], *second}) == 8 == 2 * len(second)


def test_the_store_keeps_the_asked_point_and_coarse_rounding_is_reported(tmp_path):
    study = external(tmp_path)
    points = study.ask()
    with pytest.warns(UserWarning, match=r"row \d: rounding has moved x\d from .* standard deviations"):
        study.tell(pd.DataFrame(solved(points)).round(2).assign(note="by hand"))
    assert study.runs().x1.values.tolist() == points["x1"].tolist()
    assert study.ask() == {}


@pytest.mark.parametrize("tables", [[[5, 6]], [[5], [6]], [[5], [5]], [[5], [5, 6]], [[5], [None]]], ids=str)
def test_points_that_differ_only_beyond_the_kept_digits_each_get_a_result(tmp_path, tables):
    study = external(tmp_path, {"type": "campaign", "points": {"x1": [1, 1 + 1e-10]}}, normals(1))
    study.ask()
    for y in tables:
        study.tell({"x1": [1] * len(y), "y": y, "status": ["ok" if each else "failed" for each in y]})
    assert study.ask() == {}
    assert study.runs().y.values == pytest.approx([5, tables[-1][-1] or math.nan], nan_ok=True)


def test_finite_differences_are_warned_of_sooner(tmp_path):
    inputs = {name: distribution("normal", mean=1.0003, std=1) for name in ("x1", "x2")}
    study = external(tmp_path, {"type": "reliability", "method": "form", "failure": "y < 0"}, inputs)
    with pytest.warns(UserWarning, match="finite differences with the step 0.01"):
        assert study.tell(pd.DataFrame(solved(study.ask())).round(3)) == 3


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("1.7,2,5,", "line 3: no point that was asked for .* The nearest has x1 = 1.5, not 1.7"),
        ("2,1.5,5,", "line 3: no point"),
        ("3.1,4,5,", "line 3: these inputs fit 2 points .* x1 = 3.11 and 3.12"),
        ("1.5,2,8,", "line 3: the same inputs have other outputs in t.csv, line 2"),
        ("0,0,1.3,", "line 3: y is 1.3, but was 1.23456 when this run was told before"),
        ("0,0,,failed", "line 3: status is failed, but this run has a result"),
        ("3.11,4,,ok", "line 3: status is ok, but y is empty"),
        ("3.11,4,,crashed", 'line 3: status is "crashed", not ok, failed or pending'),
        ("3.11,4,#DIV/0!,", 'line 3, column "y": "#DIV/0!" is no number'),
    ],
)
def test_a_wrong_row_is_named_and_nothing_is_stored(tmp_path, last, message):
    study = external(
        tmp_path, {"type": "campaign", "points": {"x1": [0, 1.5, 3.11, 3.12], "x2": [0, 2, 4, 4]}}
    )
    study.ask()
    study.tell({"x1": 0, "x2": 0, "y": 1.23456})
    (table := tmp_path / "t.csv").write_text(f"x1,x2,y,status\n1.5,2,7,\n{last}\n")
    with pytest.raises(uq.StudyError, match=message):
        study.tell(table)
    assert study.status()["runs"] == {"finished": 1, "failed": 0, "pending": 3}
    assert study.tell({"x1": 0, "x2": 0, "y": 1.235}) == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x1": [0], "y": [1]}, "no column for x2"),
        ({"x1": [0], "x2": [0]}, 'no column for the output "y". Add it'),
        ({"x1": [0], "x2": [0], "yy": [1]}, 'Did you mean "yy"'),
        ({"x1": [0], "x2": [0], "y": [1, 2]}, '"y" has the length 2, but "x1" has 1'),
        ({"x1": [0], "x2": [0], "y": [math.inf]}, '"inf" is no number'),
        ({"x1": [0], "x2": [0], "y": [[1, math.nan, 2]]}, "an empty cell before its end"),
        ({"x1": [], "x2": [], "y": []}, "no rows"),
        ([[0, 0, 1]], "not a list"),
    ],
)
def test_wrong_columns(tmp_path, table, message):
    study = external(tmp_path)
    study.ask()
    with pytest.raises(uq.StudyError, match=message):
        study.tell(table)


def test_semicolons_decimal_commas_and_a_workbook(tmp_path):
    study = external(tmp_path)
    table = pd.DataFrame(solved(study.ask()))
    keys = {"sep": ";", "decimal": ",", "float_format": "%.6f", "encoding": "utf-16", "index": False}
    table[:2].rename(columns={"y": "Y [mm]"}).to_csv(tmp_path / "t.csv", **keys)
    book = openpyxl.Workbook()
    for row in [["Rig 2"], list(table), *table.round(7).values.tolist()[::-1]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert [study.tell(tmp_path / name) for name in ("t.csv", "t.xlsx")] == [2, 2]
    assert study.runs().y.values == pytest.approx(table.y.values, abs=1e-6)


def test_runs_without_a_result_are_asked_for_again_only_after_retry(tmp_path):
    study = external(tmp_path)
    points = study.ask()
    assert study.tell(rows_of(points, [0]) | {"status": "FAILED", "reason": "buckled"}) == 1
    assert study.ask()["x1"].tolist() == points["x1"][1:].tolist()
    assert study.tell(points | {"status": ["failed"] * 4}) == 3
    with pytest.raises(uq.RunError, match="none of 4 runs has a result"):
        study.ask()
    assert study.tell(points | {"y": [None, 1.0, 2.0, 3.0]}) == 3
    assert (study.run().runs["failed"], study.runs().reason.values[0]) == (1, "buckled")
    with pytest.raises(uq.StudyError, match="waits for 1 run"):
        study.run(retry_failed=True)
    assert study.ask()["x1"].tolist() == points["x1"][:1].tolist()


def test_constants_derived_inputs_fields_and_vectors(tmp_path):
    inputs = {
        "root": {"expression": "sqrt(x)"},
        "n": 3,
        "x": distribution("normal", mean=0, std=1),
        "E": {"field": "normal", "mean": 10, "std": 1, "mesh": [[0], [1], [2]], "length": 50},
    }
    study = external(tmp_path, inputs=inputs, outputs=["u", "s"])
    points = study.ask()
    assert list(points) == ["root", "n", "x", "E_1", "E"]
    # A Latin hypercube has two negative values of x. No solver can be given their roots.
    assert (points["E"].shape, points["n"].dtype.kind) == ((2, 3), "i")
    assert points["root"] == pytest.approx(np.sqrt(points["x"]))
    with pytest.raises(uq.StudyError, match="has n = 3, not 4"):
        study.tell(points | {"n": [4, 4], "u": points["E"], "s": [1, 2]})
    with pytest.warns(UserWarning, match="row 1: some outputs are empty"):
        assert study.tell(points | {"u": points["E"], "s": [1, None]}) == 1
    assert study.tell({"x": points["x"][1], "E_1": points["E_1"][1], "u": [[5, 6]], "s": 2}) == 1
    assert study.run().runs["failed"] == 2
    runs = study.runs()
    assert runs.u.values[runs.status == "ok"].ravel() == pytest.approx(
        [*points["E"][0], 5, 6, math.nan], nan_ok=True
    )


def test_an_added_output_is_asked_for_at_the_stored_points(tmp_path):
    analysis = {"type": "reliability", "method": "monte-carlo", "size": 3}
    study = external(tmp_path, analysis | {"failure": "y < 0"})
    study.tell(table := solved(study.ask()))
    study = external(tmp_path, analysis | {"failure": "z < 0"}, outputs=["y", "z"])
    assert study.ask()["x1"].tolist() == table["x1"].tolist()
    assert study.tell(table | {"z": [-1, 1, 1]}) == 3
    assert study.run().pf == pytest.approx(1 / 3)


def test_calls_in_the_wrong_order_or_for_another_model(tmp_path):
    with pytest.raises(uq.StudyError, match="no points have been asked for"):
        external(tmp_path).tell({"x1": 0, "x2": 0, "y": 1})
    with pytest.raises(uq.StudyError, match="external = true"):
        uq.Study(inputs=normals(1), model={"expression": "x1"}, analysis=CAMPAIGN, folder=tmp_path).ask()
    with pytest.raises(uq.StudyError, match="can only be true"):
        uq.Model(external=False)
    assert list(tmp_path.iterdir()) == []
