import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from benchmarks.harness import columns, solve
from benchmarks.problems import formula, normals

tail = stats.norm.sf


def study(folder, t=3, **analysis):
    keys = {"model": {"expression": "t - x1 - 0.1 * t * x2"}, "cluster": {"kind": "inline"}, "folder": folder}
    return uq.Study(
        inputs=normals(2) | {"t": t},
        analysis={"type": "reliability", "failure": "y <= 0", **analysis},
        **keys,
    )


def exact(t):
    return tail(t / np.hypot(1, 0.1 * np.array(t)))


def test_a_constant_is_run_only_at_its_values_and_a_finished_sweep_is_kept(tmp_path):
    result = (swept := study(tmp_path, sweep={"t": [4, 2, 2.5]})).run()
    assert (result.status, result.along, [each["at"] for each in result.curve]) == (
        "converged",
        "t",
        [4, 2, 2.5],
    )
    for each in result.curve:
        assert each["pf"] == pytest.approx(exact(each["at"]), rel=0.03)
        assert each["pf_ci"][0] < exact(each["at"]) < each["pf_ci"][1]
        alpha = -np.array([1, 0.1 * each["at"]]) / np.hypot(1, 0.1 * each["at"])
        (found,) = each["design_points"]
        assert (found["point"]["t"], list(found["alpha"].values())) == (
            each["at"],
            pytest.approx(alpha, abs=0.02),
        )
    assert "At t = 4:\n  Failure is driven by high x1" in result.summary
    runs = columns(swept)
    assert set(runs["t"]) == {2, 2.5, 4}
    assert runs["y"] == pytest.approx(runs["t"] - runs["x1"] - 0.1 * runs["t"] * runs["x2"])
    assert swept.run().runs["new"] == 0


def test_a_changed_constant_starts_from_the_stored_runs(tmp_path):
    first, second = study(tmp_path).run(), study(tmp_path, t=3.5).run()
    assert (second.status, second.pf) == ("converged", pytest.approx(exact(3.5), rel=0.03))
    assert second.runs["reused"] == first.runs["new"]
    assert second.design_points[0]["point"]["t"] == 3.5
    assert set(columns(study(tmp_path))["t"]) == {3, 3.5}
    assert study(tmp_path).run().runs["new"] == study(tmp_path, t=3.5).run().runs["new"] == 0
    assert study(tmp_path, t=3500, max_runs=12).run().runs["reused"] == 0  # other units


def test_several_conditions_with_collapse():
    def model(x1, x2):
        return {"a": np.where(x1 < -2.5, np.nan, x1), "b": x2}

    failure = {"first": "a >= 2", "second": "abs(b) >= 3"}
    result, _ = solve(model, normals(2), failure=failure, no_result="failure", batch=4)
    first, second = tail(2) + tail(2.5), 1 - (1 - 2 * tail(3)) * (1 - tail(2.5))
    assert result.status == "converged"
    assert [each["pf"] for each in result.conditions.values()] == pytest.approx([first, second], rel=0.06)
    assert result.pf == pytest.approx(1 - (1 - first) * (1 - 2 * tail(3)), rel=0.06)


def test_a_parameter_of_a_p_box_gives_bounding_curves():
    inputs = {"x": {"distribution": "normal", "mean": 0, "std": [0.9, 1.1]}}
    result, _ = solve(formula("3 - x"), inputs, failure="y <= 0", sweep={"x": {"mean": [0, 1]}})
    for each in result.curve:
        assert each["pf_bounds"] == pytest.approx(tail((3 - each["at"]) / np.array([0.9, 1.1])), rel=0.03)


def test_runs_without_a_result_that_could_decide_leave_only_intervals():
    model = formula("t - x1 + 0 * sqrt(2 - x1)")
    result, _ = solve(
        model, normals(2) | {"t": 3}, failure="y <= 0", sweep={"t": [3, 4]}, batch=4, max_runs=60
    )
    assert result.status != "converged"
    for each in result.curve:
        assert each["pf"] is None
        assert each["pf_ci"][0] <= tail(each["at"]) < tail(2) <= each["pf_ci"][1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"tt": [1, 2]}}, 'analysis.sweep: "tt" is no constant.*Did you mean "t"'),
        ({"sweep": {"x1": [1, 2]}}, 'Write "x1.mean" or "x1.std"'),
        ({"sweep": {"x1.std": [0, 1]}}, "analysis.sweep.*must be positive"),
        ({"sweep": {"t": 3}}, "analysis.sweep.t: should be a list"),
        ({"sweep": {"t": [1, 2], "x1.mean": [1, 2]}}, "takes one constant"),
        ({"sweep": {"t": [1, 2]}, "verify": 9}, "analysis.verify: is not used together"),
        ({"failure": {"a": "y"}}, "analysis.failure.a: must be a condition"),
        ({"failure": {"a": "y < 0"}, "method": "form"}, 'need method = "auto"'),
        ({"characteristic": {"t": 1}}, "analysis.characteristic.t: is no continuous random input"),
        ({"characteristic": {"x1": {"quantile": 5}}}, "or a level"),
    ],
)
def test_mistakes(tmp_path, keys, message):
    with pytest.raises(uq.StudyError, match=message):
        study(tmp_path, **keys)
