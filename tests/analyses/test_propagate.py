import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from benchmarks import problems
from benchmarks.harness import solve
from benchmarks.imprecise_problems import free
from benchmarks.problems import distribution, formula, normals
from benchmarks.sensitivity import CASES, ROSENBROCK, cdf_bounds
from benchmarks.surrogate_problems import morris, rosenbrock, uniforms


def propagate(model, inputs, **keys):
    return solve(
        formula(model) if isinstance(model, str) else model, inputs, seed=1, type="propagate", **keys
    )


def within(value, ends):
    return ends[0] <= value <= ends[1]


@pytest.mark.parametrize(
    "keys", [{}, {"surrogate": "kriging"}, {"method": "monte-carlo", "size": 40_000}], ids=str
)
def test_a_lognormal_output(keys):
    result, _ = propagate("exp(0.3 * x1 + 0.4 * x2)", normals(2), levels=[0.05, 0.99], at=[0.5, 2], **keys)
    truth = stats.lognorm(0.5)
    assert result.status == ("complete" if "size" in keys else "converged")
    assert [result.mean, result.std] == pytest.approx([truth.mean(), truth.std()], rel=0.02)
    assert [within(truth.mean(), result.mean_ci), within(truth.std(), result.std_ci)] == [True, True]
    assert all(within(truth.ppf(each["level"]), each["ci"]) for each in result.quantiles)
    assert result.cdf["probability"] == pytest.approx(truth.cdf([0.5, 2]), abs=0.005)


def test_the_reported_error_is_that_of_unseen_points():
    """Where the terms were chosen on the same runs, leaving one out claims less than half of it."""
    result, evaluator = propagate(morris, uniforms(20), surrogate="pce", initial=128, max_runs=128)
    assert (result.status, evaluator.batches) == ("budget-exhausted", [128])
    assert 0.15 < result.error < 0.7
    assert within(34.469, result.mean_ci)


def test_a_small_error_in_values_does_not_excuse_a_wrong_cdf():
    result, _ = propagate(
        "exp(2.5 * x1) + sin(2 * x2) - 1", normals(2), at=[0], surrogate="kriging", max_runs=40
    )
    assert result.status == "budget-exhausted"
    assert result.cdf_error > 0.01


def test_several_outputs_and_a_vector_come_from_one_set_of_runs(shell):
    times = np.linspace(0, 2, 30)

    def model(a, w):
        return {"history": a * np.sin(w * np.linspace(0, 2, 30)), "energy": a**2}

    inputs = {"a": distribution("normal", mean=2, std=0.2), "w": distribution("normal", mean=3, std=0.1)}
    study = uq.Study(
        inputs=inputs, model=model, analysis=uq.Propagate(), cluster={"kind": "inline"}, folder=shell.folder
    )
    result = study.run()
    assert (result.status, len(study.runs()["a"])) == ("converged", result.runs["new"])
    assert result.mean["energy"] == pytest.approx(4.04, rel=1e-3)
    assert result.mean["history"] == pytest.approx(
        2 * np.sin(3 * times) * np.exp(-((0.1 * times) ** 2) / 2), abs=5e-3
    )
    square = 4.04 * (1 - np.cos(6 * times) * np.exp(-2 * (0.1 * times) ** 2)) / 2
    assert result.std["history"] == pytest.approx(
        np.sqrt(np.abs(square - np.square(result.mean["history"]))), abs=0.02
    )
    assert "history: A vector of 30" in str(result)
    assert study.run().runs["new"] == 0
    predicted = study.surrogate("history").predict(a=[2, 2.1], w=3.05)
    assert predicted == pytest.approx(np.outer([2, 2.1], np.sin(3.05 * times)), abs=0.01)


def test_runs_near_a_limit_state_are_fitted_but_do_not_judge(shell):
    def study(analysis):
        keys = {"cluster": {"kind": "inline"}, "folder": shell.folder, "seed": 1}
        return uq.Study(inputs=problems.TRUSS, model=problems.truss, analysis=analysis, **keys)

    adaptive = study(uq.Reliability(failure="y >= 0.12", batch=10, tolerance=0.1))
    adaptive.run()
    assert adaptive.surrogate(kind="pce").error is None
    result = study(uq.Propagate(surrogate="pce", initial=40)).run()
    assert result.runs["reused"] > 20
    assert [result.mean, result.std] == pytest.approx([0.079401, 0.011084], rel=0.01)
    predictor = adaptive.surrogate(kind="pce")
    fresh = adaptive.inputs.columns(
        adaptive.inputs.from_normal(np.random.default_rng(0).standard_normal((5000, 10)))
    )
    truth = problems.truss(**fresh)
    assert 0.2 < predictor.error / (np.mean((predictor.predict(**fresh) - truth) ** 2) / truth.var()) < 5
    assert np.isnan(predictor.predict(**dict.fromkeys(fresh, -1.0)))
    with pytest.raises(uq.StudyError, match="needs a value for E2"):
        predictor.predict(E1=2e11)


def test_runs_without_a_result_are_reported():
    result, _ = propagate(lambda x1: np.where(x1 > 0.8, np.nan, x1), normals(1))
    assert (result.status, "gave no result" in result.warnings[0]) == ("unreliable", True)


@pytest.mark.parametrize("name", ["Rosenbrock, parametric CDF bounds", "Rosenbrock, free CDF bounds"])
def test_cdf_bounds(name):
    problem, _ = CASES[name]
    result, evaluator = solve(problem.model, problem.inputs, **problem.analysis)
    assert np.array(cdf_bounds(result)) == pytest.approx(np.array(problem.truth), abs=0.005)
    assert result.mean_bounds == pytest.approx(
        [17.57, 1234.1] if "free" in name else [98.505, 709.5], rel=0.015
    )
    assert evaluator.spent <= 30


@pytest.mark.parametrize(
    "keys", [{"method": "augmented-pce", "phantoms": 10}, {"method": "monte-carlo"}], ids=str
)
def test_a_parametric_p_box_by_the_other_methods(keys):
    inputs = {
        "a": distribution("normal", mean=[1, 2], std=[0.3, 0.4]),
        "b": distribution("normal", mean=0, std=0.4),
        "c": {"interval": [0, 1]},
    }
    result, _ = propagate("a + b + c", inputs, levels=[0.9], **keys)
    z, widest = stats.norm.ppf(0.9), np.hypot(0.4, 0.4)
    assert result.mean_bounds == pytest.approx([1, 3], abs=0.01)
    assert result.std_bounds == pytest.approx([0.5, widest], abs=0.01)
    assert result.quantiles[0]["bounds"] == pytest.approx([1 + 0.5 * z, 3 + widest * z], abs=0.02)
    assert result.area == pytest.approx(2 + (widest - 0.5) * np.sqrt(2 / np.pi), abs=0.01)


def test_slicing_encloses_the_free_bounds_and_sampling_meets_them():
    truth = np.array(CASES["Rosenbrock, free CDF bounds"][0].truth)
    sliced, sampled = (
        np.array(cdf_bounds(propagate(rosenbrock, free(ROSENBROCK), at=[1, 10, 100, 1000], **keys)[0]))
        for keys in ({"method": "slicing", "slices": 40}, {"method": "monte-carlo", "size": 1024})
    )
    assert sampled == pytest.approx(truth, abs=0.015)
    assert np.all((sliced - truth) * [[-1], [1]] > -1e-3)
    assert sliced == pytest.approx(truth, abs=0.07)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "slicing"}, "method: .*is for free p-boxes"),
        ({"size": 10}, 'size: this method does not use it .only "monte-carlo"'),
        ({"levels": [1]}, "levels: should be less than 1"),
        ({"output": "2 *"}, "output: cannot read"),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Study(inputs=ROSENBROCK, model=rosenbrock, analysis={"type": "propagate", **keys})
