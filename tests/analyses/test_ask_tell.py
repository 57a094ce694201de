"""Every analysis ends through ask and tell, although each ask starts it anew, and answers as a run does."""

import numpy as np
import pytest

import uqdist as uq
from benchmarks.ask_tell import by_ask_and_tell
from benchmarks.harness import solve
from benchmarks.problems import Problem, distribution, formula, four_branch, normals
from uqdist.active_learning import stopping
from uqdist.active_learning.checkpoint import Checkpoint
from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.variance_inflation import PredictionHistory
from uqdist.context import Context
from uqdist.inputs.joint import Inputs
from uqdist.memory_evaluator import MemoryEvaluator

CURVED, FAILS = "2.5 - x1 + 0.1 * x2**2", {"failure": "y <= 0"}
BOXES = {"x1": distribution("normal", mean=[0, 0.3], std=1), "x2": distribution("normal", mean=0, std=1)}
SQUARE = {"x1": {"interval": [-1, 2]}, "x2": {"interval": [-1, 2]}}
BOWL = "1 + (x1 - 0.5)**2 + (x2 - 1)**2"
SHIFTED, GIVEN = "t - x1 + 0.1 * x2**2", {"measured": "y", "value": 1.5, "std": 0.7}
DESIGN = {"type": "design", "minimize": "t", "constraints": [FAILS | {"beta": 2.5}]}


def case(name, key, analysis, inputs=None, model=CURVED, *, slow=True):
    problem = Problem(formula(model), inputs or normals(2), 0, analysis)
    return pytest.param(problem, key, id=name, marks=[pytest.mark.system] * slow)


def numbers(values):
    if isinstance(values, dict) and "pf" in values:
        # What drives a failure holds numbers near 0, for which a relative tolerance has no meaning.
        values = {key: values[key] for key in ("at", "pf", "pf_ci", "beta")}
    if isinstance(values, dict | list):
        return [
            x for each in (values.values() if isinstance(values, dict) else values) for x in numbers(each)
        ]
    return [values]


@pytest.mark.parametrize(
    ("problem", "key"),
    [
        case("ak-mcs", "pf", FAILS | {"batch": 1}),
        case("ak-mcs, verified", "pf", FAILS | {"batch": 6, "verify": 12}, slow=False),
        case("collapse", "pf", FAILS | {"batch": 8, "no_result": "failure"}, model="sqrt(2 - x1) + 0 * x2"),
        case("parametric p-box", "pf_bounds", FAILS | {"batch": 6}, BOXES),
        case("free p-box", "pf_bounds", FAILS | {"batch": 6}, BOXES | {"x1": BOXES["x1"] | {"pbox": "free"}}),
        case("quantiles", "quantiles", {"type": "quantile", "levels": [0.05, 0.99], "batch": 6}),
        case("optimize", "optimum", {"type": "optimize", "minimize": "y", "batch": 2}, SQUARE, BOWL),
        case(
            "constrained",
            "optimum",
            {"type": "optimize", "minimize": "y", "constraints": "y >= 3 - x1", "batch": 3},
            SQUARE,
            BOWL,
        ),
        case("propagate", "std", {"type": "propagate", "batch": 8}, model="x1 + sin(x2)"),
        case("sensitivity", "total", {"type": "sensitivity", "batch": 8}, model="x1 + sin(x2)"),
        case("pinching", "width", {"type": "pinching", "batch": 8}, BOXES, "x1 + 0.1 * sin(9 * x2)"),
        case("pinching of beta", "width", {"type": "pinching", "batch": 8} | FAILS, BOXES),
        case("calibrate", "parameters", {"type": "calibrate", "observations": [2.1, 2.4, 2.9]}, BOXES),
        case(
            "sweep", "curve", FAILS | {"batch": 8, "sweep": {"t": [2, 2.5]}}, normals(2) | {"t": 3}, SHIFTED
        ),
        case("design", "optimum", DESIGN | {"batch": 6}, normals(2) | {"t": {"design": [0, 5]}}, SHIFTED),
        case("posterior", "std", {"type": "posterior", "given": GIVEN, "batch": 6}),
        case("updated", "pf", FAILS | {"given": GIVEN, "batch": 8}),
        case("form", "pf", FAILS | {"method": "form"}, slow=False),
        case("importance sampling", "pf", FAILS | {"method": "importance", "tolerance": 0.3}),
        case("line sampling", "pf", FAILS | {"method": "line-sampling", "tolerance": 0.2}),
        case("subset", "pf", FAILS | {"method": "subset", "tolerance": 1}, model="2 - x1 + 0 * x2"),
        case(
            "monte carlo",
            "pf",
            FAILS | {"method": "monte-carlo", "tolerance": 0.15},
            model="x1 - x2",
            slow=False,
        ),
        case("morris", "mu_star", {"type": "sensitivity", "method": "morris"}, slow=False),
        case("campaign", "mean", {"type": "campaign", "size": 8, "batch": 5}, slow=False),
    ],
)
def test_the_answer_is_that_of_a_run(tmp_path, problem, key):
    expected, evaluator = solve(problem.model, problem.inputs, seed=1, **problem.analysis)
    result, sizes, _ = by_ask_and_tell(problem, 1, tmp_path)
    assert result.status == expected.status
    assert result.status in ("converged", "complete")
    assert numbers(result.values[key]) == pytest.approx(numbers(expected.values[key]), rel=0.03)
    assert max(sizes) <= problem.analysis.get("batch", np.inf)
    assert sum(sizes) <= 1.3 * evaluator.spent


def external(folder, **analysis):
    analysis = {"type": "reliability", **FAILS, **analysis}
    return uq.Study(inputs=normals(2), model={"external": True}, analysis=analysis, folder=folder)


def test_the_errors_of_earlier_fits_still_inflate_the_variance(tmp_path, monkeypatch):
    judged, update = [], PredictionHistory.update

    def recording(history, *arguments):
        update(history, *arguments)
        judged.append(len(history._errors))

    monkeypatch.setattr(PredictionHistory, "update", recording)
    study, by_step = external(tmp_path, batch=2, initial=8), []
    for _ in range(9):
        judged.clear()
        points = study.ask()
        by_step += judged[-1:]
        study.tell(points | {"y": four_branch(**points)})
    assert by_step == [0, 2, 4, 6, 6]


@pytest.mark.system
def test_a_stall_is_noticed_across_asks(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_PATIENCE", 16)
    analysis = FAILS | {"batch": 5, "max_runs": 100, "surrogate": "pce"}
    result, sizes, _ = by_ask_and_tell(
        Problem(formula("0.9 + sin(40 * x1 * x2)"), normals(2), 0, analysis), 1, tmp_path
    )
    assert (result.status, sum(sizes) < 100) == ("unreliable", True)
    assert "More runs do not improve" in result.warnings[0]


def test_a_checkpoint_keeps_the_stopping_rule_for_the_same_settings_only():
    context = Context(Inputs(normals(1)), MemoryEvaluator(formula("x1"), ["x1"]), 0)
    estimate = Estimate(1e-3, 1e-6, 1e-6, 0, 1e-3, 0, 0, 0, 0, 1.0, counts_scatter=True)
    before, after = stopping.Stopping("mass", 0.05), stopping.Stopping("mass", 0.05)
    before.add(10, estimate)
    Checkpoint(context, "loop", Learning()).save(before.state())
    assert Checkpoint(context, "loop", Learning(tolerance=0.01)).state is None
    after.restore(Checkpoint(context, "loop", Learning(batch=3, max_runs=900)).state)
    after.add(10, estimate)
    assert not after.met  # a step that is repeated without a new run does not count twice
    after.add(11, estimate)
    assert after.met
