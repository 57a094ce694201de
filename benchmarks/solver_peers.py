"""Dakota's EGRA and OpenTURNS' active learning on the problems of `solver_problems`. `make peers` installs
them.

python -m benchmarks.solver_peers [--seeds N] [--only PATTERN] [--seconds S]

Both get each problem in standard normal space. Neither can be told of a collapse, so a run without a result
returns −1. A trial that is not done within the time limit is ended.
"""

import argparse
import math
import multiprocessing
import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.solver_problems import SOLVERS
from uqdist.active_learning.exploration import initial_design, initial_size
from uqdist.inputs.joint import Inputs

NAMES = ["four-branch, one output", "diverging", "snap-through", "remeshed", "mechanisms", "resonance"]
EGRA = """
method global_reliability u_gaussian_process seed {seed} response_levels 0 distribution cumulative
variables normal_uncertain {dimension} means {zeros} std_deviations {ones}
interface analysis_drivers 'g' python
responses response_functions 1 no_gradients no_hessians
environment output_file 'out.txt'
"""


def egra(g, inputs, truth, seed):
    """With its defaults."""
    from dakota import environment

    count = inputs.dimension
    text = EGRA.format(seed=seed, dimension=count, zeros="0 " * count, ones="1 " * count)
    environment.study(callback=lambda given: {"fns": g(given["cv"])}, input_string=text).execute()
    return float(re.search(r"Response Level.*\n[-\s]+\n\s*\S+\s+(\S+)", Path("out.txt").read_text())[1])


def openturns(g, inputs, truth, seed):
    """The U function, a Matérn 5/2 kernel, our initial design, and a Monte Carlo pool in which about 100
    fail.
    """
    import openturns as ot
    from openturns import experimental

    count = inputs.dimension
    model = ot.PythonFunction(count, 1, g)
    first = ot.Sample(initial_design(inputs, max(12, initial_size(count)), seed))
    fitter = ot.GaussianProcessFitter(
        first, model(first), ot.MaternModel([3.0] * count, 2.5), ot.ConstantBasisFactory(count).build()
    )
    fitter.setOptimizationBounds(ot.Interval([0.1] * count, [100.0] * count))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(count))), ot.LessOrEqual(), 0
    )
    sampling = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    sampling.setBlockSize(round(100 / truth))
    sampling.setMaximumOuterSampling(1)
    learning = experimental.ActiveLearningReliabilityAlgorithm(
        fitter, sampling, experimental.ActiveLearningUFunction(0, 2)
    )
    learning.setConvergenceCriterion(learning.ACTIVE_LEARNING)
    learning.setMaximumIterations(500)
    learning.setSimulationAlgorithmSeed(seed)
    learning.run()
    return learning.getResult().getProbabilityEstimate()


def _in_process(peer, name, seed, runs, pf, folder):
    problem = SOLVERS[name]
    inputs = Inputs(problem.inputs)

    def g(u):
        runs.value += 1
        return [
            float(
                np.nan_to_num(problem.model(**inputs.columns(inputs.from_normal(np.array([u]))))[0], nan=-1)
            )
        ]

    os.chdir(folder)
    os.dup2(os.open("printed.txt", os.O_WRONLY | os.O_CREAT), 1)
    pf.value = peer(g, inputs, problem.truth, seed)


def trial(peer, name, seed, seconds):
    context = multiprocessing.get_context("spawn")
    runs, pf = context.Value("i", 0, lock=False), context.Value("d", math.nan, lock=False)
    with tempfile.TemporaryDirectory() as folder:
        process = context.Process(target=_in_process, args=(peer, name, seed, runs, pf, folder))
        process.start()
        process.join(seconds)
        outcome = "not done" if process.is_alive() else "crashed"
        process.kill()
        process.join()
    outcome = outcome if math.isnan(pf.value) else f"{100 * (pf.value / SOLVERS[name].truth - 1):+.0f} %"
    return f"{runs.value} runs, {outcome}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", default="")
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OPENTURNS_NUM_THREADS="1")
    print("| Problem | Dakota's EGRA | OpenTURNS |\n|---|---|---|")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        rows = {
            name: [
                [
                    pool.submit(trial, peer, name, seed + 1, arguments.seconds)
                    for seed in range(arguments.seeds)
                ]
                for peer in (egra, openturns)
            ]
            for name in NAMES
            if re.search(arguments.only, name)
        }
        for name, cells in rows.items():
            print(
                f"| {name} | {' | '.join('; '.join(each.result() for each in cell) for cell in cells)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
