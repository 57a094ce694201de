"""Runs without a result that mean something."""

import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.problems import distribution, normals
from benchmarks.solver_problems import COLLAPSE, losing_runs
from uqdist.evaluation import Runs
from uqdist.no_result import NoResultRule

tail = stats.norm.sf
STUDY = """
    [inputs]
    R = { distribution = "normal", mean = 300, std = 30 }
    S = { distribution = "normal", mean = 200, std = 30 }
    [model]
    python = "frame.py:push"
    [analysis]
    type = "reliability"
    failure = "drift > 0.025"
    batch = 3
    [cluster]
    kind = "inline"
"""
FRAME = """
    def push(R, S):
        if S >= R:
            raise RuntimeError("no convergence")
        return {"drift": 0.01 * S / R}
"""
PF = tail(100 / 1800**0.5)


def collapsing(x1, x2):
    """It has no result beyond β = 2.5, and its value never says failure."""
    return np.where(x1 + x2 < 2.5 * 2**0.5, 9 - x1 - x2, np.nan)


def assert_holds(result, truth, within=0.06):
    assert result.status == "converged", result.warnings
    assert result.pf == pytest.approx(truth, rel=within)
    assert result.pf_ci is None or result.pf_ci[0] <= truth <= result.pf_ci[1]


@pytest.mark.parametrize(
    ("message", "pattern", "applies"),
    [
        ("the solver exited with status 201.\n *ERROR: too many cutbacks", None, True),
        (
            "the solver exited with status 1.\nAbaqus License Manager checked out 5 licenses\ndiverged",
            None,
            True,
        ),
        ('output "y" is nan.\n', None, True),
        ("timed out after 60 s.\nno convergence", None, False),
        ("timed out after 60 s.\nno convergence", "convergence", False),
        ("timed out after 60 s.\n", "timed out", True),
        ("RuntimeError: lost the licence\n", None, False),
        ("the solver exited with status 1.\nANSYS LICENSE MANAGER ERROR: no server", None, False),
        ("the solver exited with status 1.\nLicense checkout failed.", "status 1", False),
        ("the solver was ended by SIGKILL.\n", None, False),
        ("MemoryError: \n", None, False),
        ("3 workers died while running this point.\n", None, False),
        ("the solver exited with status 2.\nwrite: Disk quota exceeded", None, False),
        ("the solver exited with status 201.\nline 1\n*ERROR: too many cutbacks", r"^\*ERROR: too", True),
        ("the solver exited with status 201.\n*ERROR: nonpositive jacobian", "cutbacks", False),
    ],
)
def test_a_fault_of_the_site_is_no_collapse(message, pattern, applies):
    runs = Runs(np.zeros((2, 1)), {}, np.array([False, True]), np.array([message] * 2, dtype=object))
    assert NoResultRule("failure", pattern).applies(runs).tolist() == [applies, False]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"no_result": "collapse"}, "failure"),
        ({"no_result_if": "diverged"}, "needs no_result"),
        ({"no_result": "failure", "no_result_if": "*ERROR"}, "not a regular expression"),
    ],
)
def test_wrong_keys_are_refused(keys, words):
    with pytest.raises(uq.StudyError, match=words):
        uq.Reliability(failure="y <= 0", **keys)


def test_a_user_is_led_from_an_interval_to_the_key_and_keeps_the_runs(shell):
    shell.write("frame.py", FRAME)
    file = shell.write("s.toml", STUDY)
    first = uq.Study.load(file).run()
    assert (first.status, first.pf, first.beta) == ("unreliable", None, None)
    assert first.pf_ci[0] < 1e-12 < PF < first.pf_ci[1] < 10 * PF
    assert str(first).startswith("Pf lies between")
    assert 'no_result = "failure"' in first.warnings[0]
    keys = {"analysis.no_result": "failure", "analysis.no_result_if": "no convergence"}
    second = uq.Study.load(file, keys).run()
    assert_holds(second, PF)
    assert (second.runs["reused"], second.warnings) == (first.runs["new"], [])
    assert uq.Study.load(file, keys).run().runs["new"] == 0
    assert uq.Study.load(file, keys).run(retry_failed=True).runs["new"] == 0
    other_cause = uq.Study.load(file, keys | {"analysis.no_result_if": "buckled"}).run()
    assert other_cause.pf is None


def test_lost_licences_among_collapses_do_no_harm():
    result, evaluator = solve(losing_runs(collapsing, 0.15), normals(2), batch=4, **COLLAPSE)
    assert_holds(result, tail(2.5))
    assert sum("licence" in each for each in evaluator.snapshot()[0].messages) > 3


def test_a_rare_collapse_in_one_input():
    result, _ = solve(lambda x1: np.where(x1 < 5, 9 - x1, np.nan), normals(1), batch=2, **COLLAPSE)
    assert_holds(result, tail(5))


def test_a_run_without_a_result_can_be_safe():
    def model(x1, x2):
        return np.where(x2 < 0.5, 2 - x1, np.nan)

    result, _ = solve(model, normals(2), failure="y <= 0", no_result="safe", batch=4)
    assert_holds(result, tail(2) * tail(-0.5))


def test_a_support_vector_machine_can_classify():
    assert_holds(solve(collapsing, normals(2), classifier="svm", batch=4, **COLLAPSE)[0], tail(2.5))


@pytest.mark.parametrize("method", ["monte-carlo", "form", "importance", "subset", "line-sampling"])
def test_direct_methods_count_a_collapse_or_give_an_interval(method):
    result, _ = solve(collapsing, normals(2), method=method, **COLLAPSE)
    assert_holds(result, tail(2.5), within=0.2 if method == "subset" else 0.06)
    unknown, _ = solve(collapsing, normals(2), method=method, failure="y <= 0", max_runs=20_000)
    assert (unknown.status, unknown.pf) == ("unreliable", None)
    assert method == "form" or unknown.pf_ci[0] < 1e-9 < tail(2.5) < unknown.pf_ci[1]


@pytest.mark.parametrize("pbox", ["free", "parametric"])
@pytest.mark.parametrize("method", ["auto", "line-sampling", "monte-carlo"])
def test_bounds_count_a_collapse(method, pbox):
    inputs = normals(2) | {"x1": distribution("normal", mean=[0.5, 1.0], std=1.0, pbox=pbox)}
    result, _ = solve(collapsing, inputs, method=method, batch=4, tolerance=0.1, **COLLAPSE)
    assert result.status == "converged", result.warnings
    assert result.pf_bounds == pytest.approx(tail(2.5 - np.array([0.5, 1]) / 2**0.5), rel=0.12)


def test_bounds_that_a_collapse_could_decide_are_only_intervals():
    inputs = normals(2) | {"x1": distribution("normal", mean=[0.5, 1.0], std=1.0)}
    result, _ = solve(collapsing, inputs, failure="y <= 0", batch=4)
    assert (result.status, result.pf_bounds) == ("unreliable", [None, None])
    assert result.pf_bounds_ci[1][0] < 1e-6 < tail(2.5 - 1 / 2**0.5) < result.pf_bounds_ci[1][1]


@pytest.mark.parametrize(
    ("meaning", "beyond"), [("failure", 0.05 - tail(2)), ("safe", 0.05), ("unknown", None)]
)
def test_a_quantile_puts_runs_without_a_result_at_one_end(meaning, beyond):
    def model(x1, x2):
        return np.where(x2 < 2, x1, np.nan)

    result, _ = solve(model, normals(2), type="quantile", levels=0.95, no_result=meaning, batch=4)
    (quantile,) = result.quantiles
    for each in [beyond] if beyond else [0.05, 0.05 - tail(2)]:
        assert quantile["ci"][0] < stats.norm.isf(each / tail(-2)) < quantile["ci"][1]
    assert (result.status, quantile["value"] is None) == (
        ("converged", False) if beyond else ("unreliable", True)
    )


def test_a_quantile_among_the_collapses_has_no_value():
    result, _ = solve(collapsing, normals(2), type="quantile", levels=0.001, no_result="failure", batch=4)
    assert (result.status, result.to_dict()["quantiles"][0]["value"]) == ("unreliable", None)
    assert "fill this tail" in result.warnings[-1]
