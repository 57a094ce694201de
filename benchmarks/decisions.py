"""Design points, sweeps, reliability-based design, updating and fragility, over many seeds.

python -m benchmarks.decisions [--seeds N] [--first-seed N] [--only REGEX] [--each]
"""

import functools

import numpy as np

from benchmarks import decision_problems as cards
from benchmarks import discrete, fragility, problems
from benchmarks.harness import solve
from benchmarks.trials import table
from uqdist.inputs.joint import Inputs

AREAS = [1.5e-3, 1.6e-3, 1.75e-3, 1.9e-3, 2e-3, 2.1e-3, 2.25e-3, 2.4e-3, 2.5e-3]


def alpha_error(result, model, inputs, limit):
    """The greatest difference from FORM on the true model, started at each design point."""
    inputs, errors = Inputs(inputs), []
    for each in result.design_points:
        alpha = np.array(list(each["alpha"].values()))
        u = cards.true_design_point(
            lambda u: limit - model(**inputs.columns(inputs.from_normal(u))), -alpha * each["beta"]
        )
        errors.append(np.abs(alpha + u / np.linalg.norm(u)).max())
    return max(errors)


def truss(seed):
    result, evaluator = solve(problems.truss, problems.TRUSS, seed=seed, failure="y >= 0.12")
    return result, evaluator.spent, {"alpha": alpha_error(result, problems.truss, problems.TRUSS, 0.12)}


def four_branch(seed):
    problem = problems.FOUR_BRANCH
    result, evaluator = solve(problem.model, problem.inputs, seed=seed, **problem.analysis)
    errors = {
        "alpha": alpha_error(result, problem.model, problem.inputs, 0),
        "regions": len(result.design_points) - 4,
    }
    return result, evaluator.spent, errors


def sweep(seed):
    result, evaluator = solve(
        problems.truss, problems.TRUSS, seed=seed, failure="y >= 0.12", sweep={"A1.mean": AREAS}
    )
    pairs = [(each, cards.truss_pf(problems.truss, each["at"])) for each in result.curve]
    errors = {
        "worst Pf": max(abs(each["pf"] / pf - 1) for each, pf in pairs),
        "intervals that miss": sum(not each["pf_ci"][0] <= pf <= each["pf_ci"][1] for each, pf in pairs),
    }
    return result, evaluator.spent, errors


def changed_constant(seed):
    """The runs are those of the second study."""

    def model(scale, A1, **others):
        return problems.truss(A1=scale * A1, **others)

    _, evaluator = solve(model, problems.TRUSS | {"scale": 1.0}, seed=seed, failure="y >= 0.12")
    evaluator.begin_question()
    result, _ = solve(
        model, problems.TRUSS | {"scale": 1.1}, seed=seed, evaluator=evaluator, failure="y >= 0.12"
    )
    pf, (low, high) = cards.truss_pf(problems.truss, 2.2e-3), result.pf_ci
    return result, evaluator.spent, {"Pf": result.pf / pf - 1, "intervals that miss": not low <= pf <= high}


def three_constraints(case, seed):
    std, beta, cost = cards.THREE_CONSTRAINTS[case]
    model, inputs, analysis = cards.three_constraints(std, beta)
    result, evaluator = solve(model, inputs, seed=seed, **analysis)
    errors = {"beta": max(abs(each - beta) for each in cards.true_betas(result.argument, std))}
    return result, evaluator.spent, errors | {"cost": result.optimum / cost - 1}


def column(step, seed):
    model, inputs, analysis = cards.column(step)
    result, evaluator = solve(model, inputs, seed=seed, **analysis)
    return result, evaluator.spent, {"cost": result.optimum / (240 * 240 if step else cards.COLUMN_AREA) - 1}


def frame(seed):
    result, evaluator = solve(
        cards.frame, cards.FRAME_PRIORS, seed=seed, type="posterior", given=cards.FRAME_GIVEN
    )
    found = np.array([list(result.values[key].values()) for key in ("mean", "std")])
    errors = {
        "moments": np.abs(found / [cards.FRAME["mean"], cards.FRAME["std"]] - 1).max(),
        "evidence": result.evidence / cards.FRAME["evidence"] - 1,
        "modes": len(result.modes) - 2,
    }
    return result, evaluator.spent, errors


def frame_pf(seed):
    keys = {"failure": "max(lower, upper) >= 0.025", "given": cards.FRAME_GIVEN}
    result, evaluator = solve(cards.frame, cards.FRAME_PRIORS | cards.FRAME_FORCE, seed=seed, **keys)
    return result, evaluator.spent, {"Pf": result.pf / cards.FRAME_PF - 1}


def resistance(seed):
    keys = {"failure": "y <= 0", "given": [{"measured": "R", "value": 6, "std": 1}]}
    result, evaluator = solve(problems.formula("R - 2"), cards.RESISTANCE, seed=seed, **keys)
    return result, evaluator.spent, {"beta": result.beta - cards.RESISTANCE_BETA}


def damaged_truss(seed):
    model, inputs, analysis, pf = discrete.damaged_truss()
    result, evaluator = solve(model, inputs, seed=seed, **analysis)
    return result, evaluator.spent, {"Pf": result.pf / pf - 1}


def oscillator(seed):
    """Its time includes that of the model, which integrates 400 histories."""
    problem = fragility.oscillator("seed")
    result, evaluator = fragility.solve(problem, seed)
    pf = [point["pf"] for each in result.curves.values() for point in each["curve"]]
    return result, evaluator.spent, {"probability": np.abs(pf - problem.truth.ravel()).max()}


TRIALS = {
    "truss, design point": truss,
    "four-branch, design points": four_branch,
    "truss, 9 areas": sweep,
    "truss, after a changed constant": changed_constant,
    **{
        f"three constraints, {case}": functools.partial(three_constraints, case)
        for case in cards.THREE_CONSTRAINTS
    },
    "column": functools.partial(column, None),
    "column, in steps": functools.partial(column, 10),
    "frame, posterior": frame,
    "frame, Pf": frame_pf,
    "measured resistance": resistance,
    "truss with three states of damage": damaged_truss,
    "Bouc-Wen oscillator, fragility": oscillator,
}


if __name__ == "__main__":
    table(TRIALS, __doc__)
