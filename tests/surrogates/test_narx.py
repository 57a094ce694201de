import numpy as np
import pytest
from scipy import signal

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.history_problems import HISTORIES, uniform
from benchmarks.surrogate_histories import sample, trial
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.narx.model import PcNarx
from uqdist.surrogates.narx.terms import Terms
from uqdist.surrogates.pce.expansion import polynomials_of
from uqdist.surrogates.pce.polynomials import Basis

T = 0.1 * np.arange(80)
LAG = {"a": uniform(0.5, 1.5), "w": uniform(1, 3)}
NARX = {"type": "propagate", "surrogate": "pc-narx", "excitation": "sin(w * t)", "time_step": 0.1}


def lag(a, w):
    """The solution of y′ + a y = sin(w t) that starts from rest."""
    a, w = a[:, None], w[:, None]
    return (a * np.sin(w * T) - w * np.cos(w * T) + w * np.exp(-a * T)) / (a**2 + w**2)


def test_the_statistics_of_a_history_and_of_its_peak():
    result, evaluator = solve(lag, LAG, output=["y", "max(abs(y))"], **NARX)
    assert (result.status, result.surrogate["y"], result.diverged["y"]) == ("converged", "pc-narx", 0)
    assert evaluator.spent <= 40
    middles = (np.arange(100) + 0.5) / 100
    truth = lag(*(each.ravel() for each in np.meshgrid(0.5 + middles, 1 + 2 * middles)))
    for name, y in (("y", truth), ("max(abs(y))", np.abs(truth).max(axis=1))):
        assert result.mean[name] == pytest.approx(y.mean(axis=0), abs=1e-3)
        assert result.std[name] == pytest.approx(y.std(axis=0), abs=1e-3)
        assert result.quantiles[name][3]["value"] == pytest.approx(np.quantile(y, 0.95, axis=0), abs=0.01)


def test_the_quarter_car_on_new_inputs():
    problem = HISTORIES["quarter car"]
    runs, new = (sample(problem, Inputs(problem.inputs), size, seed) for size, seed in ((30, 1), (128, 2)))
    history, peak_mean, peak_std, *_ = trial(problem, "pc-narx", runs, new)
    assert history < 1e-2
    assert max(peak_mean, peak_std) < 0.03


def test_a_random_field_as_the_excitation():
    def filtered(a, load):
        return np.array([signal.lfilter([1], [1, -each], x) for each, x in zip(a, load, strict=True)])

    load = {"field": "normal", "mean": 0, "std": 1, "length": 0.5, "mesh": T[:, None].tolist()}
    inputs = {"a": uniform(0.4, 0.6), "load": load}
    result, _ = solve(filtered, inputs, type="propagate", surrogate="pc-narx", excitation="load")
    shapes = Inputs(inputs).fields["load"].shapes
    variances = [
        (filtered([a] * len(shapes), shapes) ** 2).sum(axis=0) for a in np.linspace(0.402, 0.598, 50)
    ]
    assert result.status == "converged"
    assert result.std == pytest.approx(np.sqrt(np.mean(variances, axis=0)), rel=0.01)


def test_a_wrong_excitation_does_not_converge():
    def driven(a, w):
        return lag(a, 5 * w) + lag(a, 7 * w + a)

    result, _ = solve(driven, LAG, **NARX | {"excitation": "t", "max_runs": 16})
    assert result.status == "budget-exhausted"
    assert result.error > 0.01
    assert "every load in excitation" in result.warnings[-1]


def test_a_history_that_diverges_is_not_a_number():
    """y(t) = ξ y(t − 1) + 1 settles at 1 / (1 − ξ) only for |ξ| < 1."""
    terms = Terms(1, np.empty((0, 2), dtype=np.int64), np.array([2.0, 1.0, 1.0]))
    coefficients = np.zeros((2, terms.linear_count + 3))
    coefficients[1, 0] = coefficients[0, 1] = 1
    model = PcNarx(terms, 1, Basis(polynomials_of(lambda u: u, 1), np.array([[0], [1]])), coefficients)
    y = model(np.array([[0.5], [1.2]]), np.ones((2, 1, 60)))
    assert y[0, -1] == pytest.approx(2)
    assert np.isnan(y[1]).all()


@pytest.mark.parametrize(
    ("inputs", "keys", "message"),
    [
        ({}, {"excitation": None}, "excitation: .*needs this key"),
        ({}, {"time_step": None}, "time_step: this key is required"),
        ({}, {"time_step": 0}, "time_step: "),
        ({}, {"surrogate": "auto"}, 'excitation: is for surrogate = "pc-narx"'),
        ({}, {"method": "pc-narx"}, "method: .*Write surrogate ="),
        ({}, {"excitation": "sin(w * t"}, "excitation: cannot read"),
        ({}, {"excitation": "w / t"}, "excitation: .*no finite value in step 0"),
        ({"t": 0.02}, {}, "excitation: t is an input here, so write time"),
        ({"a": {"interval": [1, 2]}}, {}, "surrogate: .*precise inputs only"),
        ({"a": {"values": [1, 2]}}, {}, "method: .*a is discrete"),
    ],
)
def test_refusals(inputs, keys, message):
    with pytest.raises(uq.StudyError, match=f"analysis.{message}"):
        uq.Study(inputs=LAG | inputs, model={"expression": "a"}, analysis=NARX | keys)


def test_outputs_that_are_no_history_under_this_excitation():
    with pytest.raises(uq.StudyError, match=r"analysis.output: .*needs a time history"):
        solve(lambda a, w: a * w, LAG, **NARX)
    with pytest.raises(uq.StudyError, match=r"analysis.excitation: x has 79 steps, and the history has 80"):
        solve(lambda a, w: {"y": lag(a, w), "x": lag(a, w)[:, 1:]}, LAG, **NARX | {"excitation": "x"})
