"""Errors and coverage of fragility curves, over many seeds.

python -m benchmarks.fragility [--seeds 10] [--counting] [PROBLEM ...]

`--counting` hides the response's values, so that only the fractions of failing runs are used.
"""

import argparse
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from uqdist.analyses.base import Analysis
from uqdist.context import Context
from uqdist.inputs.distributions.discrete import code_of
from uqdist.inputs.joint import Inputs
from uqdist.memory_evaluator import MemoryEvaluator
from uqdist.models.seeds import seed_of

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
_WAVES = 0.5 * np.arange(1, 101)  # rad/s


class Problem(NamedTuple):
    """The model takes `im` and the other inputs. `truth` is (limits, intensities)."""

    model: Callable
    inputs: dict
    at: list
    limits: list
    truth: np.ndarray
    takes_seed: bool = False


def solve(problem, seed=0, *, counting=False, **keys):
    def model(**values):
        y = problem.model(**values, **({"seed": seed_of(values)} if problem.takes_seed else {}))
        return np.where(np.isnan(y), y, np.searchsorted(limits, y)) if counting else y

    limits, inputs = problem.limits, Inputs({"im": 1.0, **problem.inputs})
    failure = {f"state {k}": f"y > {k + 0.5 if counting else limit}" for k, limit in enumerate(limits)}
    keys = {"intensity": "im", "at": problem.at, "failure": failure, "no_result": "failure", **keys}
    evaluator = MemoryEvaluator(model, inputs.names)
    context = Context(inputs, evaluator, seed, is_stochastic=problem.takes_seed)
    return Analysis(type="fragility", method="stripes", **keys).run(context), evaluator


def noise_of(seeds, count):
    return np.array([np.random.default_rng(each).standard_normal(count) for each in seeds])


def bouc_wen(im, omega, alpha, noise, step=0.01):
    """The peak displacement of a hysteretic oscillator in 12 s of filtered noise, (runs, 200)."""
    ratio = (_WAVES / 15) ** 2
    spectrum = ratio / ((1 - ratio) ** 2 + 1.44 * ratio)
    t = np.arange(0, 12 + step / 4, step / 2)[:, None]
    waves = np.hstack([np.cos(t * _WAVES), np.sin(t * _WAVES)]) * np.tile(
        np.sqrt(spectrum / spectrum.sum()), 2
    )
    ground = im * (t / 3) ** 2 * np.exp(2 - 2 * t / 3) * (waves @ noise.T)

    def slope(state, load):
        v, z = state[1:]
        return np.array([v, -load - omega * (0.04 * v + omega * z), v - alpha * abs(v) * z])

    state, peak = np.zeros((3, len(noise))), np.zeros(len(noise))
    for start, middle, end in zip(ground[:-1:2], ground[1::2], ground[2::2], strict=True):
        first = slope(state, start)
        second = slope(state + step / 2 * first, middle)
        third = slope(state + step / 2 * second, middle)
        state += step / 6 * (first + 2 * second + 2 * third + slope(state + step * third, end))
        peak = np.maximum(peak, abs(state[0]))
    return peak


def oscillator(excitation, records=1000):
    """The truth is from 8,192 histories at each intensity. For a list, it is that of the list itself."""
    at, limits = [0.25, 0.5, 0.75, 1, 1.5], [0.04, 0.07]
    truth = np.array([[0, 0.001, 0.038, 0.216, 0.745], [0, 0, 0, 0.004, 0.114]])
    structure = {
        name: {"distribution": "uniform", "lower": lower, "upper": upper}
        for name, lower, upper in (("omega", 5.373, 6.567), ("alpha", 45, 55))
    }

    def of_seeds(im, seed):
        noise = noise_of(seed, 202)
        omega, alpha = (
            stats.uniform(*each).ppf(special.ndtr(u))
            for each, u in zip([(5.373, 1.194), (45, 10)], noise.T[200:], strict=True)
        )
        return bouc_wen(im, omega, alpha, noise[:, :200])

    if excitation == "seed":
        return Problem(of_seeds, {}, at, limits, truth, takes_seed=True)
    if excitation == "inputs":
        terms = {f"a{k}": NORMAL for k in range(200)}

        def of_terms(im, omega, alpha, **noise):
            return bouc_wen(im, omega, alpha, np.transpose(list(noise.values())))

        return Problem(of_terms, structure | terms, at, limits, truth)
    names = [f"record {number}" for number in range(records)]
    numbers = {code_of(name): number for number, name in enumerate(names)}
    peaks = np.array([of_seeds(im, range(records)) for im in at])

    def of_records(im, record):
        return peaks[np.searchsorted(at, im), [numbers[each] for each in record]]

    truth = np.array([(peaks > limit).mean(axis=1) for limit in limits])
    return Problem(of_records, {"record": {"values": names}}, at, limits, truth)


def generated(kind, seed):
    """A demand with a random trend and scatter, which comes from the run's seed or from a list."""
    rng = np.random.default_rng([seed, *kind.encode()])
    at = np.geomspace(0.4, 2.5, rng.integers(4, 9)).round(3).tolist()
    slope, bend, scatter, growth = rng.uniform([0.8, -0.15, 0.25, -0.1], [1.3, 0.25, 0.5, 0.4])
    skew, capacity = rng.uniform(0.25, 0.6) * rng.choice([-1, 1, 1]), rng.uniform(1.5, 3.5)

    def demand(im, u):
        x, (first, second) = np.log(im), u.T
        shape = {"lognormal": 1e-9, "changing-shape": skew * (1 + x)}.get(kind, skew) + 1e-9
        y = np.exp(slope * x + bend * x**2 + scatter * im**growth * np.expm1(shape * first) / shape)
        if kind == "yielding":  # The demand grows three times as fast beyond a point.
            return np.where(y > 0.9, 0.9 * (y / 0.9) ** 3, y)
        if kind in ("collapse", "sentinel"):
            return np.where(y * np.exp(0.3 * second) > capacity, np.nan if kind == "collapse" else 999, y)
        return y

    limits = np.sort(rng.uniform([0.6, 1.2], [1.1, 2.0])).round(3).tolist()
    if kind == "list":  # The truth is the fraction of these 150 records.
        u = rng.standard_normal((150, 2))
        truth = np.array([[np.mean(demand(im, u) > limit) for im in at] for limit in limits])
        inputs = {"record": {"values": list(range(len(u)))}}
        return Problem(lambda im, record: demand(im, u[record.astype(int)]), inputs, at, limits, truth)
    u = special.ndtri(stats.qmc.Sobol(2, rng=rng).random(2**17))
    truth = np.array([[1 - np.mean(demand(im, u) <= limit) for im in at] for limit in limits])
    return Problem(lambda im, seed: demand(im, noise_of(seed, 2)), {}, at, limits, truth, takes_seed=True)


KINDS = ("lognormal", "skewed", "changing-shape", "yielding", "collapse", "sentinel", "list")
_oscillator = functools.cache(oscillator)
PROBLEMS = {
    "oscillator-seed": lambda seed: _oscillator("seed"),
    "oscillator-1000-records": lambda seed: _oscillator("records"),
    "oscillator-200-records": lambda seed: _oscillator("records", 200),
    "oscillator-202-inputs": lambda seed: _oscillator("inputs"),
    **{kind: functools.partial(generated, kind) for kind in KINDS},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--counting", action="store_true")
    arguments = parser.parse_args()
    print("| Problem | Error | Worst | Within 0.05 | Runs | Half width | Holds | Converged | Seconds |")
    for name in arguments.problems:
        rows, held, started = [], [], time.perf_counter()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            problem = PROBLEMS[name](seed)
            result, evaluator = solve(problem, seed, counting=arguments.counting)
            points = [point for each in result.curves.values() for point in each["curve"]]
            pf, low, high = np.transpose([[point["pf"], *point["pf_ci"]] for point in points])
            truth = problem.truth.ravel()
            # Nearly every interval holds a probability close to 0 or 1, so those are left out.
            held += ((low - 1e-12 <= truth) & (truth <= high + 1e-12))[abs(truth - 0.5) < 0.49].tolist()
            rows.append(
                [abs(pf - truth).max(), evaluator.spent, max(high - low) / 2, result.status == "converged"]
            )
        errors, runs, widths, converged = np.transpose(rows)
        print(
            f"| {name} | {np.median(errors):.3f} | {errors.max():.3f} | "
            f"{(errors <= 0.05).sum()} of {len(rows)} | "
            f"{runs.mean():.0f} | {np.median(widths):.3f} | {np.mean(held):.1%} of {len(held)} | "
            f"{converged.sum():.0f} | {(time.perf_counter() - started) / len(rows):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
