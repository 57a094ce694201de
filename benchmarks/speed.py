"""The driver's speed beside its peers, in one run.

python -m benchmarks.speed [predictor] [step] [study] [bounds] [pce] [report] [field] [help]

`make peers` installs the peers.
"""

import functools
import math
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import uqdist as uq
from benchmarks import problems
from benchmarks.harness import MemoryEvaluator, solve
from benchmarks.imprecise_problems import SCHOEBI
from benchmarks.run_counts import uqpy_trials
from uqdist.context import Context
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import to_normal
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.spaces import Space


def seconds(job, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def training_set(runs):
    inputs = Inputs(problems.TRUSS)
    u = 1.5 * np.random.default_rng(1).standard_normal((runs, 10))
    return u, problems.truss(**inputs.columns(inputs.from_normal(u)))


def scikit_learn_seconds(u, y, lengths, points):
    peer = GaussianProcessRegressor(RBF(lengths), alpha=1e-8, optimizer=None, normalize_y=True).fit(u, y)
    # In pieces, which suits it better than one call.
    return seconds(
        lambda: [peer.predict(part, return_std=True) for part in np.split(points, len(points) // 10_000)]
    )


def openturns_seconds(u, y, lengths, points):
    import openturns as ot

    covariance = ot.SquaredExponential(lengths.tolist(), [1.0])
    covariance.setNuggetFactor(1e-8)
    fitter = ot.GaussianProcessFitter(u, y[:, None], covariance, ot.ConstantBasisFactory(10).build())
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    mean, spread = (
        regression.getResult().getMetaModel(),
        ot.GaussianProcessConditionalCovariance(regression.getResult()),
    )
    parts = [ot.Sample(part) for part in np.split(points, 100)]
    return seconds(
        lambda: [(mean(part), spread.getConditionalMarginalVariance(part)) for part in parts], repeats=1
    )


def extra_megabytes(_):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    kriging = Kriging(*training_set(150), device=torch.device("cpu"))
    kriging.predict(np.random.default_rng(2).standard_normal((1_000_000, 10)))
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def predictor():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (megabytes,) = pool.map(extra_megabytes, [None])
    u, y = training_set(150)
    points = np.random.default_rng(2).standard_normal((1_000_000, 10))
    kriging = Kriging(u, y, device=torch.device("cpu"))
    tile, factor, out = (torch.rand(rows, 150, dtype=torch.float64) for rows in (2000, 150, 2000))
    jobs = [lambda: kriging.predict(points), lambda: [torch.mm(tile, factor, out=out) for _ in range(500)]]
    # In turns, since a shared machine changes its pace.
    ours, bare = np.median([[seconds(job, repeats=1) for job in jobs] for _ in range(7)], axis=0)
    print(f"Mean and variance at 1e6 points (150 runs, 10 inputs): {ours:.2f} s, {megabytes:.0f} MB")
    lengths = kriging.hyperparameters.lengths
    for name, theirs in {
        "the bare matrix product in PyTorch": bare,
        "scikit-learn": scikit_learn_seconds(u, y, lengths, points),
        "OpenTURNS": openturns_seconds(u, y, lengths, points),
    }.items():
        print(f"  {name}: {theirs:.2f} s, {theirs / ours:.2f} times ours")


def step():
    """With 475 to 525 runs. The first step has no earlier fit to start from, and so takes longest."""
    u, y = training_set(475)
    directions = np.random.default_rng(3).standard_normal((10, 8)) / math.sqrt(10)
    cases = {
        "the truss": (problems.truss, problems.TRUSS, "y >= 0.12"),
        "the worst of 8 modes": (
            lambda **x: (np.column_stack(list(x.values())) @ directions).max(axis=1),
            problems.normals(10),
            "y >= 3.5",
        ),
    }
    for name, (model, laws, failure) in cases.items():
        inputs, analysis = Inputs(laws), uq.Reliability(failure=failure, tolerance=1e-4, max_runs=525)
        evaluator, ends = MemoryEvaluator(model, inputs.names), [time.perf_counter()]
        evaluator.submit(inputs.from_normal(u))
        analysis.run(Context(inputs, evaluator, 1, lambda _, ends=ends: ends.append(time.perf_counter())))
        times = np.diff(ends)
        print(
            f"A learning step on {name}: median {np.median(times):.2f} s, mean {times.mean():.2f} s, longest "
            f"{times.max():.2f} s"
        )
    print(f"  at most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    points = np.random.default_rng(2).standard_normal((200_000, 10))
    print(
        "  scikit-learn's prediction at 2e5 points: "
        f"{scikit_learn_seconds(u, y, np.full(10, 5.0), points):.2f} s"
    )


def study():
    seeds, ours = range(1, 6), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            result = uq.Study(
                inputs=problems.normals(2),
                model=problems.four_branch,
                analysis=uq.Reliability(failure="y <= 0", batch=1),
                cluster={"kind": "inline"},
                seed=seed,
                folder=folder,
            ).run()
            ours.append({"seconds": time.perf_counter() - start, "runs": result.runs["new"], "pf": result.pf})
    theirs = uqpy_trials(range(1, 13))
    print("A whole four-branch study, inline with batch 1, as seconds / runs / error:")
    for name, trials in (("uqdist, with its store", ours), ("UQpy", theirs)):
        cells = [
            f"{t['seconds']:.1f} / {t['runs']} / {t['pf'] / problems.FOUR_BRANCH.truth - 1:+.0%}"
            for t in trials
        ]
        right = [t["seconds"] for t in trials if abs(t["pf"] / problems.FOUR_BRANCH.truth - 1) < 0.1]
        print(f"  {name}: median {statistics.median(right):.1f} s where within 10 %; {', '.join(cells)}")


def bounds():
    cases = {"precise": problems.PAPERS["oscillator"]}
    cases |= {name: problem for name, problem in SCHOEBI.items() if name.startswith("oscillator")}
    print("The driver's own time for the oscillator, median of 5 seeds:")
    for name, problem in cases.items():
        jobs = (
            functools.partial(solve, problem.model, problem.inputs, seed=seed, **problem.analysis)
            for seed in range(1, 6)
        )
        print(f"  {name}: {statistics.median(seconds(job, 1) for job in jobs):.1f} s")


def pce():
    inputs = Inputs(problems.ISHIGAMI)
    space = Space(inputs, "physical")
    check = np.random.default_rng(0).standard_normal((100_000, 3))
    truth = problems.ishigami(*inputs.from_normal(check).T)
    errors = []
    for seed in range(20):
        u = to_normal(qmc.LatinHypercube(3, rng=seed).random(128))
        fit = Pce.adaptive(space(u), problems.ishigami(*inputs.from_normal(u).T), polynomials_of(space, 3))
        errors.append(np.mean((fit.mean(space(check)) - truth) ** 2) / truth.var())
    print(
        f"PCE of Ishigami, 20 designs of 128: median error {np.median(errors):.1e}, worst {max(errors):.1e}"
    )


def report():
    for size in (1000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            study = uq.Study(
                inputs=problems.TRUSS,
                model={"python": problems.truss, "vectorized": True},
                analysis=uq.Reliability(failure="y >= 0.1", method="monte-carlo", size=size),
                cluster={"kind": "inline"},
                folder=folder,
            )
            study.run()
            megabytes = study.report().stat().st_size / 1e6
            print(f"A report on {size:,} runs: {seconds(study.report):.2f} s, {megabytes:.2f} MB")


def field_megabytes(kernel):
    mesh = np.random.default_rng(0).random((10_000, 2)) * [40, 10]
    start = time.perf_counter()
    inputs = Inputs(
        {"E": {"field": "lognormal", "mean": 1, "cov": 0.3, "mesh": mesh, "length": [10, 3], **kernel}}
    )
    return (
        inputs.dimension,
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def field():
    for kernel in ({"kernel": "gaussian"}, {"kernel": "exponential", "variance_error": 0.2}):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            figures = "{} terms, {:.1f} s, {:.0f} MB in all".format(*pool.apply(field_megabytes, [kernel]))
        print(f"A field on 10,000 points, {kernel}: {figures}")


def help_time():
    command = [Path(sys.executable).with_name("uqdist"), "--help"]
    print(
        f"uqdist --help: {seconds(lambda: subprocess.run(command, check=True, capture_output=True), 9):.3f} s"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "predictor": predictor,
        "step": step,
        "study": study,
        "bounds": bounds,
        "pce": pce,
        "report": report,
        "field": field,
        "help": help_time,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
