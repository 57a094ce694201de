import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqdist as uq
from benchmarks import decision_problems as cards
from benchmarks.harness import columns, solve
from benchmarks.problems import formula, normals
from uqdist.optimization.constrained_search import minimum_in_steps

LOAD = {"s": {"distribution": "normal", "mean": 2, "std": 1}}


def design(model, inputs, minimize="r", beta=3, more=(), **keys):
    constraints = [{"failure": "y <= 0", "beta": beta}, *more]
    return solve(model, inputs, type="design", minimize=minimize, constraints=constraints, **keys)


@pytest.mark.system
def test_two_means_under_three_constraints():
    model, inputs, analysis = cards.three_constraints(0.6, 2.0)
    result, evaluator = solve(model, inputs, batch=3, **analysis)
    assert (result.status, result.optimum) == ("converged", pytest.approx(7.2750, rel=0.003))
    assert cards.true_betas(result.argument, 0.6) == pytest.approx([2, 2], abs=0.03)
    assert [each["active"] for each in result.constraints] == [True, True, False]
    assert evaluator.spent <= 50


def test_a_cost_and_a_constraint_from_outputs():
    def model(r, q, s):
        return {"y": r + q - s, "mass": r**2 + 2 * q**2, "height": q**3}

    inputs = {"r": {"design": [0, 6]}, "q": {"design": [0, 6]}} | LOAD
    result, _ = design(model, inputs, "mass", more=["height >= 8"], batch=3)
    assert result.status == "converged"
    assert (result.argument, result.optimum) == (
        pytest.approx({"r": 3, "q": 2}, abs=0.02),
        pytest.approx(17, rel=0.005),
    )
    assert "\n  at r = " in result.summary


def test_with_a_p_box_the_upper_bound_meets_the_target():
    inputs = {"r": {"design": [0, 10]}, "s": {"distribution": "normal", "mean": [1.5, 2], "std": [1, 1.2]}}
    result, _ = design(formula("r - s"), inputs, batch=3)
    assert (result.status, result.optimum) == ("converged", pytest.approx(2 + 3 * 1.2, abs=0.03))


def test_collapse_counts_as_failure():
    def model(r, s):
        return np.where(s > 0.8 * r, np.nan, r - s)

    result, _ = design(model, {"r": {"design": [2, 10]}} | LOAD, beta=2, no_result="failure", batch=2)
    assert (result.status, result.optimum) == ("converged", pytest.approx(5, abs=0.04))
    assert result.summary.count("r = ") == 1
    keys = {"minimize": "r", "constraints": [{"failure": "y <= 0", "beta": 2}], "no_result": "failure"}
    assert uq.Design(**keys).in_words().endswith("counts as a failure.")


def test_a_cheaper_design_in_another_valley_is_found():
    def model(r, s):
        return 0.5 * r + 5 * np.exp(-(((r - 3) / 1.2) ** 2)) - s

    result, _ = design(model, {"r": {"design": [0, 12]}} | LOAD, batch=2)
    assert result.optimum < 3
    assert model(result.optimum, 5) == pytest.approx(0, abs=0.03)


def test_no_feasible_design_is_said_clearly():
    result, _ = design(formula("r - s"), {"r": {"design": [0, 4]}} | LOAD, batch=3)
    assert (result.status, result.feasible, result.optimum, result.argument) == (
        "unreliable",
        False,
        None,
        None,
    )
    assert (result.nearest, result.constraints[0]["beta"]) == ({"r": 4}, pytest.approx(2, abs=0.02))
    assert result.summary.startswith("No design is feasible.")


def test_whole_steps_reach_the_model_as_integers(tmp_path):
    def model(bolts, s):
        return sum(0.9 for _ in range(bolts)) - s

    analysis = uq.Design(minimize="bolts", constraints={"failure": "y <= 0", "pf": 1e-3}, batch=3)
    inputs = {"bolts": {"design": [2, 12], "step": 1}} | LOAD
    study = uq.Study(
        inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=tmp_path
    )
    result = study.run()
    assert result.argument == {"bolts": math.ceil((2 + 3.09) / 0.9)}
    assert result.constraints[0]["pf_ci"][0] < stats.norm.sf(3.4) < result.constraints[0]["pf_ci"][1]
    assert set(columns(study)["status"]) == {"ok"}
    assert study.run().runs["new"] == 0


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.2, 1), min_size=4, max_size=4), st.floats(0.05, 0.35))
def test_branch_and_bound_agrees_with_trying_every_step(factors, need):
    def problem(place):
        return float(place @ factors[:2]), np.array([place @ factors[2:] - need]) * 30

    steps = {0: np.linspace(0, 1, 6), 1: np.linspace(0, 1, 9)}
    every = [problem(np.array(each)) for each in itertools.product(*steps.values())]
    best = minimum_in_steps(problem, np.full(2, 0.5), steps, 1e-5)
    assert best.cost == pytest.approx(min(cost for cost, margin in every if margin >= -1e-3), abs=1e-6)


@pytest.mark.parametrize(
    ("inputs", "analysis", "message"),
    [
        ({"r": 3}, {}, "needs 1 to 30 inputs such as"),
        ({"r": {"design": [3, 3]}}, {}, "inputs.r.design: this leaves no choice"),
        ({"r": {"design": [0, 1], "step": 2}}, {}, "inputs.r.step: should divide"),
        ({"r": {"distribution": "normal", "mean": 1, "std": {"design": [1, 2]}}}, {}, "but not r.std"),
        ({}, {"constraints": ["r > 1"]}, "analysis.constraints: needs one such as"),
        ({}, {"constraints": [{"failure": "y <= 0"}]}, "analysis.constraints.1: give either beta or pf"),
        ({}, {"constraints": [{"failure": "y <= 0", "pf": 3}]}, "analysis.constraints.1.pf: should be less"),
        ({}, {"type": "campaign", "size": 3}, "r is a design variable"),
    ],
)
def test_mistakes(inputs, analysis, message):
    usual = {"type": "design", "minimize": "r", "constraints": [{"failure": "y <= 0", "beta": 3}]}
    analysis = analysis if "type" in analysis else usual | analysis
    with pytest.raises(uq.StudyError, match=message):
        uq.Study(
            inputs=normals(1) | {"r": {"design": [0, 1]}} | inputs,
            model={"expression": "r"},
            analysis=analysis,
        )
