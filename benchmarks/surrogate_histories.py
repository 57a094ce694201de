"""Time histories on new inputs: PC-NARX beside the surrogate of principal components.

python -m benchmarks.surrogate_histories [SYSTEM ...] [--kinds pc-narx auto] [--runs N] [--seeds N]
"""

import argparse
import time

import numpy as np

from benchmarks.history_problems import HISTORIES
from uqdist.analyses.propagation.design import sobol_design
from uqdist.analyses.propagation.excitation import Excitation
from uqdist.analyses.propagation.history_surrogate import HistoryFitting
from uqdist.analyses.propagation.response_surrogate import Fitting
from uqdist.analyses.propagation.sample import Sample
from uqdist.inputs.joint import Inputs
from uqdist.memory_evaluator import MemoryEvaluator
from uqdist.surrogates.narx.model import relative_errors

NEW_POINTS = 1024


def sample(problem, inputs, size, seed):
    u = sobol_design(inputs, size, seed)
    return Sample(MemoryEvaluator(problem.model, inputs.names).evaluate(inputs.from_normal(u)), u, size)


def trial(problem, kind, design, new):
    inputs, start, truth = Inputs(problem.inputs), time.process_time(), new.runs.outputs["y"]
    if kind == "pc-narx":
        fit = HistoryFitting(inputs, design, Excitation([problem.excitation], problem.time_step)).to_output(
            "y"
        )
    else:
        fit = Fitting(kind).to_sample(inputs, design, "y")
    seconds, predicted = time.process_time() - start, fit(new.u)
    peaks, true_peaks = np.abs(predicted).max(axis=1), np.abs(truth).max(axis=1)
    return [
        np.median(relative_errors(truth, predicted)),
        abs(peaks.mean() / true_peaks.mean() - 1),
        abs(peaks.std() / true_peaks.std() - 1),
        ((predicted - truth) ** 2).mean(axis=0).sum() / truth.var(axis=0).sum(),
        fit.error,
        np.mean(np.abs(predicted - truth)[:128] <= 2 * fit.std(new.u[:128])),
        seconds,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("systems", nargs="*", default=list(HISTORIES))
    parser.add_argument("--kinds", nargs="+", default=["pc-narx", "auto"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    titles = (
        "History: median, worst | Peak's mean | Peak's std | Unexplained | Reported | Within 2 std | Seconds"
    )
    print(f"| System | Surrogate | {titles} |\n" + "|---" * 9 + "|")
    for name in arguments.systems:
        problem = HISTORIES[name]
        inputs = Inputs(problem.inputs)
        new = sample(problem, inputs, NEW_POINTS, 999)
        designs = [sample(problem, inputs, arguments.runs, seed + 1) for seed in range(arguments.seeds)]
        for kind in arguments.kinds:
            trials = np.array([trial(problem, kind, design, new) for design in designs])
            median, worst = np.median(trials, axis=0), trials.max(axis=0)
            errors = f"{median[0]:.1e}, {worst[0]:.1e} | {worst[1]:.2%} | {worst[2]:.2%}"
            own = f"{median[3]:.1e} | {median[4]:.1e} | {median[5]:.0%} | {median[6]:.0f}"
            print(f"| {name} | {kind} | {errors} | {own} |", flush=True)
