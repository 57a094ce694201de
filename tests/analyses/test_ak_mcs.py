import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.harness import solve
from benchmarks.problems import FOUR_BRANCH, PAPERS, TRAPS, formula, normals
from uqdist import Correlation
from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.exploration import initial_size
from uqdist.active_learning.learning_functions import expected_feasibility
from uqdist.active_learning.stopping import Stopping

tail = stats.norm.sf


def run(problem, seed=1, **keys):
    return solve(problem.model, problem.inputs, seed=seed, **{**problem.analysis, **keys})


def assert_right(result, truth, within=0.05):
    assert result.status == "converged", result.warnings
    assert result.pf == pytest.approx(truth, rel=within)
    assert result.pf_ci[0] <= truth <= result.pf_ci[1]
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))


@pytest.mark.parametrize(
    ("name", "most_runs"),
    [("four-branch, batch 6", 72), ("four-branch as a system", 25), ("truss 0.12 m, batch 6", 96)],
)
def test_the_problems_of_the_papers(name, most_runs):
    result, evaluator = run(PAPERS[name])
    assert_right(result, PAPERS[name].truth)
    assert evaluator.spent <= most_runs


@pytest.mark.parametrize(
    "name",
    ["two planes at 1e-9", "steep hidden mode", "mesh noise", "likely failure", "product of lognormals"],
)
def test_traps(name):
    assert_right(run(TRAPS[name], batch=2)[0], TRAPS[name].truth)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "learning": "u",
            "enrichment": "k-means",
            "stopping": "band",
            "kernel": "gaussian",
            "trend": "constant",
        },
        {"learning": "eff", "enrichment": "k-means"},
        {"learning": "u"},
        {"population": "monte-carlo", "population_size": 100_000, "tolerance": 0.1},
        {"surrogate": "pc-kriging"},
    ],
    ids=str,
)
def test_the_settings_of_the_papers(keys):
    result, evaluator = run(FOUR_BRANCH, batch=6, method="ak-mcs", **keys)
    assert_right(result, FOUR_BRANCH.truth, within=0.06)
    assert max(evaluator.batches[1:]) == 6


@pytest.mark.parametrize(
    "keys", [{"surrogate": "pce"}, {"surrogate": "optimal-pc-kriging"}, {"stopping": "u"}], ids=str
)
def test_other_parts_on_a_parabola(keys):
    truth = integrate.quad(lambda x: tail(3 + 0.2 * x**2) * stats.norm.pdf(x), -9, 9)[0]
    assert_right(
        solve(formula("3 - x1 + 0.2 * x2**2"), normals(2), failure="y <= 0", batch=3, **keys)[0], truth
    )


def test_expected_feasibility_is_its_integral():
    integral = integrate.quad(lambda g: (1.4 - abs(g)) * stats.norm(0.9, 0.7).pdf(g), -1.4, 1.4, points=[0])[
        0
    ]
    assert expected_feasibility(np.array([0.9]), np.array([0.7]))[0] == pytest.approx(integral)


@pytest.mark.parametrize(
    ("failure", "truth"),
    [
        ("a > 2 and b > 1.5", tail(2) * tail(1.5)),
        ("not (a < 3 and b < 3)", 1 - (1 - tail(3)) ** 2),
        ("abs(a) > 3 and x2 > 1", 2 * tail(3) * tail(1)),
        ("2 < a < 2.5", tail(2) - tail(2.5)),
        ("a > 4 + x2", tail(4 / 2**0.5)),
    ],
)
def test_systems_are_learned_part_by_part(failure, truth):
    result, evaluator = solve(lambda x1, x2: {"a": x1, "b": x2}, normals(2), failure=failure, batch=4)
    assert_right(result, truth)
    assert evaluator.spent <= 30


def test_correlated_inputs():
    correlation = Correlation(pairs=[["x1", "x2", 0.6]])
    result, _ = solve(formula("x1 + x2"), normals(2), correlation=correlation, failure="y > 6", batch=4)
    assert_right(result, tail(6 / 3.2**0.5))


@pytest.mark.parametrize("model", ["1 + x1**2", "0 * x1 + 5"])
def test_no_failure_is_never_a_converged_zero(model):
    result, evaluator = solve(formula(model), normals(1), failure="y <= 0")
    assert result.status == "no-failure-found"
    assert result.to_dict()["beta"] is None
    assert 0 < result.pf_ci[1] < 1e-9
    assert evaluator.spent < 30


def test_a_small_budget_says_so_and_is_kept():
    result, evaluator = run(FOUR_BRANCH, max_runs=15, batch=4)
    assert (result.status, evaluator.spent) == ("budget-exhausted", 15)
    assert run(FOUR_BRANCH, max_runs=2)[0].to_dict()["pf"] is None


def test_a_perfect_fit_is_not_converged_before_the_probes_are_made():
    result, _ = solve(formula("3 - x1"), normals(3), failure="y <= 0", max_runs=13)
    assert result.status == "budget-exhausted"
    assert result.pf == pytest.approx(tail(3), rel=0.01)


def test_probes_reach_between_the_axes_and_still_along_them():
    # A run at 5 on each axis reaches only 5 / √6, about 2, along a diagonal.
    _, evaluator = solve(formula("3 - x1"), normals(6), seed=1, failure="y <= 0")
    probes = evaluator.points[initial_size(6) :]
    diagonals = np.array(list(itertools.product([-1, 1], repeat=6))) / 6**0.5
    assert np.mean((diagonals @ probes.T).max(axis=1) > 3) > 0.8
    assert (evaluator.points.min(axis=0) < -3.5).all()
    assert (evaluator.points.max(axis=0)[1:] > 3.5).all()
    assert evaluator.spent <= initial_size(6) + 12 + 4


def test_probes_for_a_rare_mode_stay_where_the_transforms_are_accurate():
    _, evaluator = solve(formula("6.5 - x1"), normals(4), seed=1, failure="y <= 0")
    assert np.abs(evaluator.points).max() < 8


@pytest.mark.parametrize(("fall", "stalled"), [(1.0, True), (0.995, False)])
def test_learning_gives_up_only_if_a_large_error_has_stopped_falling(fall, stalled):
    stopping = Stopping("mass", 0.05)
    for runs in range(10, 200):
        mass = 0.9e-3 * fall**runs
        stopping.add(runs, Estimate(1e-3, mass, mass, 0, 1e-3, 0, 0, 0, 0, 1.0, counts_scatter=True))
        assert runs > 150 or not stopping.stalled(2)
    assert stopping.stalled(2) == stalled


def test_the_runs_of_other_studies_do_not_make_learning_give_up():
    stopping = Stopping("mass", 0.05)
    for own in range(10, 30):
        stopping.add(30 * own, Estimate(1e-3, 9e-4, 9e-4, 0, 1e-3, 0, 0, 0, 0, 1.0, counts_scatter=True), own)
        assert not stopping.stalled(2)


def test_a_condition_that_always_holds_is_warned_of():
    result, _ = solve(formula("x1"), normals(1), failure="y < 1000")
    assert result.pf == pytest.approx(1, abs=0.005)
    assert "Nearly everything fails" in result.warnings[0]


def test_a_region_without_results_widens_the_interval():
    result, evaluator = solve(formula("3 - x2 + 0 * sqrt(2 - x1)"), normals(2), failure="y <= 0", batch=3)
    assert (result.status, result.pf) == ("unreliable", None)
    assert result.pf_ci[0] < tail(3) * (1 - tail(2))
    assert 1 < result.pf_ci[1] / (tail(2) + tail(3)) < 3
    assert "gave no result" in result.warnings[-1]
    assert evaluator.spent < 60


def test_failures_by_chance_or_far_out_do_no_harm():
    model = formula(
        "3 - x2 - 0.1 * x1 + 0 * sqrt(0.85 - (1e5 * abs(x1 + 2 * x2 + 1)) % 1) + 0 * sqrt(4.8 + x2)"
    )
    result, evaluator = solve(model, normals(2), failure="y <= 0", batch=3, seed=2)
    assert not evaluator.snapshot()[0].ok.all()
    assert_right(result, tail(3 / 1.01**0.5))


def test_a_large_stock_of_runs_is_reused():
    _, evaluator = run(FOUR_BRANCH, method="monte-carlo", size=20_000)
    stock, evaluator.__class__ = (
        evaluator.spent,
        type("Later", (type(evaluator),), {"spent": property(lambda self: len(self.points) - stock)}),
    )
    result, _ = run(FOUR_BRANCH, evaluator=evaluator, batch=4)
    assert_right(result, FOUR_BRANCH.truth)
    assert evaluator.spent < 20


def test_verification_passes_a_right_answer():
    result, _ = solve(formula("3 - x1"), normals(2), failure="y <= 0", verify=40, batch=4)
    assert_right(result, tail(3))
    assert (result.verification["runs"], result.verification["misclassified"]) == (40, 0)
    assert result.verification["pf_ci"][0] < tail(3) < result.verification["pf_ci"][1]


def test_verification_catches_a_wrong_one():
    calls = []

    def drifting(x1, x2):
        calls.append(len(x1))
        return 3 - x1 + 0.3 * (len(x1) == 40)

    result, _ = solve(drifting, normals(2), failure="y <= 0", verify=40, batch=4)
    assert result.status == "unreliable"
    assert result.pf_ci[0] < tail(3.3)
