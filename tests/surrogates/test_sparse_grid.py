import math

import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.problems import ISHIGAMI, distribution, formula, ishigami, normals
from benchmarks.surrogate_problems import ISHIGAMI_INDICES, uniforms
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.pce.sparse_grid import SparseGrid


def on_grid(model, inputs, **keys):
    model = formula(model) if isinstance(model, str) else model
    return solve(model, inputs, **{"type": "propagate", "method": "sparse-grid", **keys})


def test_the_coefficients_are_those_of_the_hermite_series():
    """exp(a x) = exp(a² / 2) Σ aᵏ / √k! · pₖ(x)."""
    grid, slopes = SparseGrid(Inputs(normals(2))), np.array([0.5, 0.3])
    degrees = grid.basis(12).degrees
    roots = np.sqrt([[math.factorial(k) for k in row] for row in degrees])
    series = np.exp(slopes @ slopes / 2) * (slopes**degrees / roots).prod(axis=1)
    assert grid.project(12, np.exp(grid.points(12) @ slopes)) == pytest.approx(series, abs=1e-6)


def test_a_polynomial_of_bounded_and_dependent_inputs_is_exact():
    result, _ = on_grid("x1**2", {"x1": distribution("triangular", lower=0, mode=1, upper=4)})
    moment = stats.triang(0.25, scale=4).moment
    assert [result.mean, result.std**2] == pytest.approx([moment(2), moment(4) - moment(2) ** 2], rel=1e-4)
    result, _ = on_grid("x1 * x2", normals(2), correlation=uq.Correlation(pairs=[["x1", "x2", 0.6]]))
    assert (result.status, result.level) == ("converged", 3)
    assert [result.mean, result.std**2] == pytest.approx([0.6, 1.36])


def test_a_higher_level_reuses_every_run():
    first, evaluator = on_grid("exp(x1 + x2 * x3)", uniforms(3), level=2)
    assert (first.status, evaluator.spent) == ("budget-exhausted", 10 + 16)
    assert "Raise level" in first.warnings[0]
    second, _ = on_grid(None, uniforms(3), level=6, evaluator=evaluator)
    assert (second.status, evaluator.spent) == ("converged", 84 + 16)
    assert first.mean_ci[0] < second.mean_ci[0] < second.mean_ci[1] < first.mean_ci[1]


def test_levels_that_agree_by_chance_do_not_end_it():
    result, _ = on_grid("x1 + x1 * x2 * x3", normals(3))
    assert (result.status, result.std) == ("converged", pytest.approx(2**0.5))


def test_a_vector_output():
    result, _ = on_grid(lambda x1, x2: np.column_stack([x1 + 3, 1e-3 * x1 * x2, 0 * x1]), normals(2))
    assert result.status == "converged"
    assert [*result.mean, *result.std] == pytest.approx([3, 0, 0, 1, 1e-3, 0], rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("level", [6, None])
def test_the_intervals_hold_the_indices_of_the_ishigami_function(level):
    result, _ = on_grid(ishigami, ISHIGAMI, type="sensitivity", level=level)
    assert result.status == ("budget-exhausted" if level else "converged")
    for key, truth in zip(("first_order", "total"), ISHIGAMI_INDICES, strict=True):
        low, high = np.transpose(list(result.values[f"{key}_ci"].values()))
        assert ((low <= truth) & (truth <= high)).all()
        assert level or list(result.values[key].values()) == pytest.approx(truth, abs=0.003)


def test_a_run_without_a_result_is_never_projected():
    result, _ = on_grid("exp(x1) + 0 * sqrt(3.5 - abs(x1))", normals(1))
    assert result.status == "unreliable"
    assert f"that of level {result.level}" in result.warnings[0]
    assert result.mean_ci[0] < math.exp(0.5) < result.mean_ci[1]
    for kind, key in (("propagate", "mean"), ("sensitivity", "total")):
        result, _ = on_grid("1 / x1", normals(1), type=kind)
        assert (result.status, result.values[key]) == ("unreliable", None)
        assert "x1 = 0" in result.warnings[0]


@pytest.mark.parametrize("kind", ["propagate", "sensitivity"])
@pytest.mark.parametrize(
    ("inputs", "keys", "message"),
    [
        (normals(40), {}, "max_runs: .* takes 947 runs"),
        (normals(10), {"level": 9}, "level: .* 92,378 points"),
        (normals(1), {"level": 0}, "level: "),
        ({"x1": {"interval": [0, 1]}}, {}, "method: .* x1 is imprecise"),
        ({"x1": {"values": [0, 1]}}, {}, "method: .* x1 is discrete"),
    ],
)
def test_refusals(kind, inputs, keys, message):
    analysis = {"type": kind, "method": "sparse-grid", **keys}
    with pytest.raises(uq.StudyError, match=f"analysis.{message}"):
        uq.Study(inputs=inputs, model={"expression": "x1"}, analysis=analysis)
