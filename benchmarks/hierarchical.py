"""The predictive Pf and its quantiles for hierarchical inputs, over many seeds.

python -m benchmarks.hierarchical [--seeds N] [--first-seed N] [--only REGEX] [--each]
"""

import numpy as np
from scipy import special, stats

from benchmarks import problems
from benchmarks.harness import solve
from benchmarks.problems import distribution
from benchmarks.trials import table

# From Schöbi's thesis (2017), equation 2.5.
THIRTY = [4.02, 4.07, 4.25, 4.32, 4.36, 4.45, 4.47, 4.57, 4.58, 4.62, 4.68, 4.71, 4.72, 4.79, 4.85]
THIRTY += [4.86, 4.88, 4.90, 5.08, 5.09, 5.29, 5.30, 5.40, 5.44, 5.59, 5.59, 5.70, 5.89, 5.89, 6.01]
UPDATED = distribution(
    "normal",
    mean=distribution("uniform", lower=0, upper=10),
    std=distribution("uniform", lower=0.2, upper=1),
    data=THIRTY,
)
# P(X < 3) by quadrature: the predictive value, and its 5, 50 and 95 % points.
UPDATED_PF = (1.062e-3, 1.16e-5, 3.39e-4, 4.48e-3)
LEVELS = [0.05, 0.5, 0.95]


def scored(solved, truth):
    result, evaluator = solved
    pairs = list(zip([result.values, *result.pf_quantiles], truth, strict=True))
    names = ("predictive", "5 %", "50 %", "95 %")
    errors = {name: each["pf"] / pf - 1 for name, (each, pf) in zip(names, pairs, strict=True)}
    misses = sum(not each["pf_ci"][0] <= pf <= each["pf_ci"][1] for each, pf in pairs)
    return result, evaluator.spent, errors | {"intervals that miss": misses}


def of_draws(pfs):
    return [pfs.mean(), *np.quantile(pfs, LEVELS)]


def thirty_values(seed):
    return scored(solve(lambda x: x - 3, {"x": UPDATED}, seed=seed, failure="y < 0"), UPDATED_PF)


def generated(seed):
    """Each seed gives 2 to 5 lognormal inputs, each with a lognormal median and a uniform log_std.

    The response is a rough function of their product, so Pf is a closed form for each draw of the parameters.
    """
    rng = np.random.default_rng([seed, 1])
    count = int(rng.integers(2, 6))
    powers, spreads = rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count), rng.uniform(0.02, 0.12, count)
    inputs = {
        f"x{index}": distribution(
            "lognormal",
            median=distribution("lognormal", median=1, log_std=spread),
            log_std=distribution("uniform", lower=0.1, upper=0.2),
        )
        for index, spread in enumerate(spreads)
    }
    limit = 3.2 * np.sqrt(powers**2 @ (0.15**2 + spreads**2))
    shares = stats.qmc.Sobol(2 * count, seed=rng).random(2**18)
    centres = special.ndtri(shares[:, :count]) @ (powers * spreads)
    pfs = special.ndtr((centres - limit) / np.sqrt((0.1 + 0.1 * shares[:, count:]) ** 2 @ powers**2))

    def model(**x):
        margin = limit - powers @ np.log([x[name] for name in inputs])
        return np.tanh(margin / limit) * (1.5 + np.sin(3 * x["x0"]) * x["x1"] / (1 + x["x1"]))

    return scored(solve(model, inputs, seed=seed, failure="y < 0"), of_draws(pfs))


def four_branch(seed):
    """Both means are uncertain. Pf of each draw is by quadrature along one diagonal."""
    inputs = dict.fromkeys(
        ("x1", "x2"), distribution("normal", mean=distribution("normal", mean=0, std=0.3), std=0.9)
    )
    along, across = 0.3 * special.ndtri(stats.qmc.Sobol(2, seed=0).random(2**14)).T[:, :, None]
    t = np.linspace(-3, 3, 601)
    reach = 3 + 0.2 * t**2
    safe = (special.ndtr((reach - along) / 0.9) - special.ndtr((-reach - along) / 0.9)) * stats.norm.pdf(
        t, across, 0.9
    )
    pfs = 1 - np.trapezoid(safe, t, axis=1)
    problem = problems.FOUR_BRANCH
    return scored(solve(problem.model, inputs, seed=seed, **problem.analysis), of_draws(pfs))


TRIALS = {
    "thirty values †": thirty_values,
    "four-branch, uncertain means": four_branch,
    "generated": generated,
}

if __name__ == "__main__":
    table(TRIALS, __doc__)
