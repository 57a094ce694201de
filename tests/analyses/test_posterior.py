import math

import numpy as np
import pytest
from scipy import integrate, stats

import uqdist as uq
from benchmarks import decision_problems as cards
from benchmarks.harness import solve
from benchmarks.problems import formula, normals

# With y = x1 + x2 measured as 2 with the error 0.5, each input has the mean 8/9 and the variance 5/9.
SUM = [{"measured": "y", "value": 2, "std": 0.5}]
MEAN, STD = 8 / 9, math.sqrt(5 / 9)


def both(x1, x2):
    return {"y": x1 + x2, "z": np.exp(x1)}


def test_two_modes_of_a_frame():
    result, evaluator = solve(cards.frame, cards.FRAME_PRIORS, type="posterior", given=cards.FRAME_GIVEN)
    assert (result.status, result.warnings) == ("converged", [])
    for key in ("mean", "std"):
        assert list(result.values[key].values()) == pytest.approx(cards.FRAME[key], rel=0.03)
    assert (
        result.evidence_ci[0] < cards.FRAME["evidence"] < result.evidence_ci[1] < 1.2 * result.evidence_ci[0]
    )
    assert [each["share"] for each in result.modes] == pytest.approx([0.5308, 0.4692], abs=0.03)
    assert evaluator.spent <= 150


def test_pf_a_quantile_and_a_distribution_given_a_measurement():
    result, evaluator = solve(both, normals(2), failure="z >= 20", given=SUM, batch=3)
    assert (result.status, result.pf) == (
        "converged",
        pytest.approx(stats.norm.sf(math.log(20), MEAN, STD), rel=0.04),
    )
    assert result.prior["pf"] == pytest.approx(stats.norm.sf(math.log(20)), rel=0.05)
    (found,) = result.design_points
    assert found["beta"] == pytest.approx((math.log(20) - MEAN) / STD, abs=0.02)
    assert found["alpha"] == pytest.approx({"x1": -1, "x2": 0}, abs=0.02)
    # Given x1, the posterior of x2 is that of a normal prior with one measurement of x2 = value − x1.
    x2 = (SUM[0]["value"] - math.log(20)) / (1 + SUM[0]["std"] ** 2)
    assert found["point"] == pytest.approx({"x1": math.log(20), "x2": x2}, abs=0.03)
    keys = {"output": "z", "given": SUM, "evaluator": evaluator, "batch": 3}
    evaluator.begin_question()
    result, _ = solve(both, normals(2), type="quantile", levels=0.99, **keys)
    assert result.quantiles[0]["value"] == pytest.approx(math.exp(MEAN + 2.326 * STD), rel=0.02)
    assert result.prior["quantiles"][0]["value"] == pytest.approx(math.exp(2.326), rel=0.02)
    evaluator.begin_question()
    result, _ = solve(both, normals(2), type="propagate", **keys)
    exact = stats.lognorm(STD, scale=math.exp(MEAN))
    assert (result.mean, result.std) == pytest.approx((exact.mean(), exact.std()), rel=0.02)
    assert result.prior["mean"] == pytest.approx(math.exp(0.5), rel=0.03)


def test_a_measured_input_far_from_the_failure_domain():
    given = [{"measured": "R", "value": 6, "std": 1}]
    result, _ = solve(formula("R - 2"), cards.RESISTANCE, failure="y <= 0", given=given)
    assert result.beta == pytest.approx(cards.RESISTANCE_BETA, abs=0.01)
    assert result.design_points[0]["point"]["R"] == pytest.approx(2, abs=0.01)


def test_a_proof_load_that_was_survived():
    def model(x1, x2):
        return {"capacity": 5 + x1, "y": 5 + x1 - (2 + 0.5 * x2)}

    result, _ = solve(model, normals(2), failure="y <= 0", given="capacity > 3.5", batch=3)
    exact = integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.sf(6 + 2 * x), -1.5, 8)[
        0
    ] / stats.norm.cdf(1.5)
    assert (result.status, result.pf) == ("converged", pytest.approx(exact, rel=0.05))


def test_an_unknown_error_and_repeated_values():
    values, inputs = (
        [1.2, 0.4, 0.9, 1.5],
        normals(1) | {"sigma": {"distribution": "uniform", "lower": 0.1, "upper": 2}},
    )
    given = {"measured": "y", "value": values, "std": "sigma"}
    result, _ = solve(formula("2 * x1"), inputs, type="posterior", given=given, batch=3)
    x, sigma = np.meshgrid(np.linspace(-5, 5, 1001), np.linspace(0.1, 2, 1001))
    density = stats.norm.pdf(x) * np.prod([stats.norm.pdf(each, 2 * x, sigma) for each in values], axis=0)
    means = [np.average(each, weights=density) for each in (x, sigma)]
    assert [*result.mean.values(), result.evidence] == pytest.approx([*means, 10 * density.mean()], rel=0.02)


def test_a_precise_measurement_among_many_inputs():
    model = formula("exp(0.1 * (x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8))")
    given = [{"measured": "y", "value": math.exp(0.4), "std": 0.003}]
    result, _ = solve(model, normals(8), type="posterior", given=given, batch=4)
    assert result.status == "converged"
    assert list(result.mean.values()) == pytest.approx([0.5] * 8, abs=0.04)
    assert list(result.std.values()) == pytest.approx([math.sqrt(7 / 8)] * 8, rel=0.03)


def test_observed_inputs_need_no_run_and_update_a_discrete_input():
    inputs = normals(1) | {"D": {"values": [0, 2], "probabilities": [0.9, 0.1]}}
    result, evaluator = solve(formula("x1"), inputs, type="posterior", given=["x1 + D > 2"])
    joint = np.array([0.1 * 0.5, 0.9 * stats.norm.sf(2)])
    assert (evaluator.spent, result.evidence) == (0, pytest.approx(joint.sum(), rel=0.01))
    assert [each["probability"] for each in result.states["D"]] == pytest.approx(
        joint / joint.sum(), abs=0.01
    )


@pytest.mark.parametrize(
    ("given", "status", "warning"),
    [
        ([{"measured": "y", "value": 7, "std": 0.5}], "converged", "contradict the model or the priors"),
        ([{"measured": "y", "value": [0, 3], "std": 0.2}], "converged", "contradict the model or the priors"),
        (["x1 > 4"], "converged", "about 3e-05. Check the observed conditions"),
        (["x1 > 1", "x1 < 0"], "unreliable", "No inputs were found"),
    ],
)
def test_observations_that_contradict_the_model(given, status, warning):
    result, _ = solve(both, normals(2), type="posterior", given=given, batch=4)
    assert (result.status, warning in result.warnings[0]) == (status, True)


def test_a_posterior_where_the_model_gives_no_result_is_not_trusted():
    result, _ = solve(formula("x1 + x2 + 0 * sqrt(1 - x1)"), normals(2), type="posterior", given=SUM, batch=4)
    assert result.status == "unreliable"
    assert "gave no result in about" in result.warnings[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([{"measured": "y", "value": 2}], "analysis.given.1.std: this key is required"),
        (["x1 > 0", {"measured": "y", "value": 2, "std": 0}], "analysis.given.2.std: must be positive"),
        ([{"measured": "y", "value": 2, "std": [1, 2]}], "add an input with its prior"),
        ([{"measured": "y", "value": 2, "std": "sigma"}], 'analysis.given.1.std: "sigma" is not known'),
        (["y"], "analysis.given.1: must be a condition"),
        ([], "takes 1 to 100"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Study(
            inputs=normals(1), model={"expression": "x1"}, analysis={"type": "posterior", "given": given}
        )
