import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import solve
from benchmarks.sensitivity import CASES

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
FREE = {name: {**NORMAL, "mean": [-0.25, 0.25], "pbox": "free"} for name in "ab"}


def plane(a, b):
    return 4 - a - b


def test_second_level_kriging_gives_the_closed_form_with_no_further_run():
    result, evaluator = solve(plane, FREE, failure="y <= 0", second_level="kriging")
    truths = stats.norm.sf(np.array([4.5, 3.5]) / 2**0.5)
    assert (result.status, result.pf_bounds) == ("converged", pytest.approx(truths, rel=0.03))
    assert all(low < truth < high for truth, (low, high) in zip(truths, result.pf_bounds_ci, strict=True))
    assert min(result.second_level_evaluations.values()) > 5
    assert evaluator.spent == solve(plane, FREE, failure="y <= 0")[1].spent


def test_second_level_pce_gives_the_closed_form():
    result, _ = solve(lambda a, b: np.exp(a + b), FREE, type="propagate", second_level="pce", at=[0.5, 3])
    for side, shift in (("lower", 0.5), ("upper", -0.5)):
        assert result.cdf_bounds[side] == pytest.approx(
            stats.norm(shift, 2**0.5).cdf(np.log([0.5, 3])), abs=0.01
        )
    assert result.second_level_error < 0.02


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"failure": "y <= 0", "method": "ego"}, '"ego" does not suit these inputs, so "ak-mcs" ran instead'),
        ({"type": "propagate", "method": "two-level"}, 'so "surrogate" ran instead'),
        ({"failure": "y <= 0", "second_level": "kriging"}, "is for free p-boxes"),
    ],
)
def test_a_choice_that_does_not_suit_the_inputs_runs_and_says_so(keys, warning):
    result, _ = solve(plane, dict.fromkeys("ab", NORMAL), **keys)
    assert (result.status, len(result.warnings)) == ("converged", 1)
    assert warning in result.warnings[0]


def test_second_level_pce_follows_extremes_with_kinks_over_many_decades():
    problem, read = CASES["the same with a second-level PCE"]
    result, _ = solve(problem.model, problem.inputs, **problem.analysis)
    assert np.abs(np.subtract(read(result), problem.truth)).max() < 0.02
