import numpy as np
import pytest

import uqdist as uq
from benchmarks import problems
from benchmarks import surrogate_problems as functions
from benchmarks.harness import solve
from benchmarks.problems import distribution, formula, normals
from benchmarks.sensitivity import CASES, indices


def sensitivity(model, inputs, **keys):
    return solve(
        formula(model) if isinstance(model, str) else model, inputs, seed=1, type="sensitivity", **keys
    )


@pytest.mark.parametrize(
    ("keys", "within"), [({}, 0.005), ({"method": "monte-carlo", "second_order": True}, 0.02)], ids=str
)
def test_ishigami(keys, within):
    result, evaluator = sensitivity(
        problems.ishigami, problems.ISHIGAMI, groups={"odd": ["x1", "x3"]}, **keys
    )
    assert np.array(indices(result)) == pytest.approx(np.array(functions.ISHIGAMI_INDICES), abs=within)
    assert result.second_order["x3"] == pytest.approx({"x1": 0.243684, "x2": 0}, abs=within)
    assert [result.groups["odd"][key] for key in ("first_order", "total")] == pytest.approx(
        [0.557589] * 2, abs=within
    )
    assert result.total_ci["x1"][0] - 1e-5 <= 0.557589 <= result.total_ci["x1"][1] + 1e-5
    if not keys:
        assert evaluator.spent <= 100
        value, effect = map(np.array, result.effects["x2"].values())
        assert effect == pytest.approx(7 * np.sin(value) ** 2 - 3.5, abs=0.1)


def test_intervals_hold_the_truth_where_the_expansion_is_rough():
    result, _ = sensitivity(functions.sobol_function, functions.uniforms(8), initial=64, max_runs=64)
    assert result.status == "budget-exhausted"
    for key, truth in zip(("first_order_ci", "total_ci"), functions.sobol_function_indices(), strict=True):
        low, high = np.transpose(list(result.values[key].values()))
        assert np.all((low - 1e-3 <= truth) & (truth <= high))
        assert np.all(high - low < 0.4)


@pytest.mark.parametrize("keys", [{"max_runs": 200}, {"method": "morris", "size": 4}], ids=str)
def test_ten_of_78_inputs_are_found(keys):
    result, _ = sensitivity(functions.sparse, functions.SPARSE, **keys)
    sizes = result.values.get("total") or result.mu_star
    assert {name for name, size in sizes.items() if size > 1e-3} == set(functions.ACTIVE)


def test_morris_effects_of_a_plane_are_its_ranges():
    result, evaluator = sensitivity(
        "3 * a - b",
        {"a": distribution("uniform", lower=0, upper=2), "b": {"interval": [0, 1]}},
        method="morris",
    )
    assert result.mu == pytest.approx({"a": 6, "b": -1}, rel=1e-3)
    assert result.sigma == pytest.approx({"a": 0, "b": 0}, abs=1e-3)
    assert evaluator.spent == 30


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_correlated_inputs_get_indices_as_a_group(method):
    keys = {
        "inputs": normals(3),
        "model": {"expression": "x1 + x2 + x3"},
        "correlation": {"pairs": [["x1", "x3", 0.5]]},
    }
    with pytest.raises(uq.StudyError, match=r'x1, x3 are correlated.*x1_x3 = \["x1", "x3"\]'):
        uq.Study(**keys, analysis=uq.Sensitivity(method=method))
    correlation = uq.Correlation(**keys["correlation"])
    result, _ = sensitivity(
        "x1 + x2 + x3", normals(3), correlation=correlation, method=method, groups={"pair": ["x1", "x3"]}
    )
    assert result.total == pytest.approx({"x2": 0.25}, abs=0.005)
    assert result.groups["pair"]["first_order"] == pytest.approx(0.75, abs=0.005)


def test_a_constant_output_has_no_indices():
    result, _ = sensitivity("2 + 0 * x1", normals(2))
    assert (result.status, result.total) == ("unreliable", None)


@pytest.mark.parametrize(
    "name", ["product, bounds on indices", "seven loads, bounds on indices", "seven loads, pinching by area"]
)
def test_p_boxes(name):
    problem, read = CASES[name]
    result, evaluator = solve(problem.model, problem.inputs, **problem.analysis)
    assert result.status == "converged"
    assert np.array(read(result)) == pytest.approx(np.array(problem.truth), abs=0.003)
    assert evaluator.spent <= 30


@pytest.mark.parametrize("keys", [{}, {"failure": "y >= 4"}], ids=str)
def test_pinching_a_sum_shares_out_the_widths(keys):
    inputs = {
        "a": distribution("normal", mean=[0, 0.1], std=1),
        "b": distribution("normal", mean=[0, 0.3], std=1, pbox="free"),
        "c": {"interval": [0, 0.6]},
    }
    result, _ = solve(formula("a + b + c"), inputs, type="pinching", batch=8, **keys)
    assert result.status == "converged"
    assert result.value_of_information == pytest.approx({"a": 0.1, "b": 0.3, "c": 0.6}, abs=0.015)
    assert result.width == pytest.approx(2**-0.5 if keys else 1, abs=0.01)


@pytest.mark.parametrize(
    ("entry", "analysis", "message"),
    [
        (
            distribution("normal", mean=[0, 1], std=1, pbox="free"),
            {"type": "sensitivity"},
            "x is free.*pinching",
        ),
        (
            distribution("normal", mean=[0, 1], std=1),
            {"type": "sensitivity", "method": "monte-carlo"},
            "precise inputs only",
        ),
        (
            distribution("normal", mean=0, std=1),
            {"type": "sensitivity", "groups": {"g": ["X"]}},
            'groups.g: "X" is not a random',
        ),
        (distribution("normal", mean=0, std=1), {"type": "pinching"}, "nothing to pinch"),
        ({"interval": [0, 1]}, {"type": "pinching", "output": "y", "failure": "y > 1"}, "not both"),
    ],
)
def test_refuses(entry, analysis, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Study(inputs={"x": entry}, model={"expression": "x"}, analysis=analysis)
