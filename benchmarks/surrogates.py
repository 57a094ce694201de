"""How well surrogates fit: each kind on six test functions, and sparse PCE beside low rank and OpenTURNS.

python -m benchmarks.surrogates [kinds] [low-rank] [openturns] [--seeds N]
"""

import argparse
import multiprocessing
import os
import time

import numpy as np
import torch
from scipy import special

from benchmarks.surrogate_problems import FUNCTIONS, PRODUCTS, SPARSE_FITS
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import latin_hypercube, to_normal
from uqdist.surrogates.ensemble import fit_ensemble, folds_of
from uqdist.surrogates.low_rank.cross_validation import fit_in_best_space
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.pce.polynomials import Basis, hyperbolic_degrees

KINDS = ("kriging", "pce", "pc-kriging", "optimal-pc-kriging", "auto")
ROUNDING = 1e-15  # errors below this are not told apart


def sample(model, inputs, size, seed):
    u = to_normal(latin_hypercube([size], inputs.dimension, seed))
    return u, model(**inputs.columns(inputs.from_normal(u)))


def relative_error(predicted, truth):
    return max(ROUNDING, np.mean((predicted - truth) ** 2) / truth.var())


def fit_each_kind(task):
    name, size, seed = task
    model, inputs = FUNCTIONS[name][0], Inputs(FUNCTIONS[name][1])
    (u, y), (check, truth) = sample(model, inputs, size, seed), sample(model, inputs, 20_000, 999)
    errors = []
    for kind in KINDS:
        folds = folds_of(size) if kind == "auto" else np.full(size, -1)
        fit = fit_ensemble(inputs, u, y, folds, kind=kind, logarithm=True, device=torch.device("cpu"))
        errors.append(relative_error(fit(check), truth))
    return [*errors, relative_error(fit.held_out, y)]


def kinds(seeds):
    print(f"| Function | Runs | {' | '.join(KINDS)} | auto over the best | Error that auto reports |")
    print("|---" * 9 + "|")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name, (_, _, sizes) in FUNCTIONS.items():
            for size in sizes:
                *errors, reported = np.median(
                    pool.map(fit_each_kind, [(name, size, seed) for seed in seeds]), axis=0
                )
                cells = [*(f"{error:.1e}" for error in errors), f"{errors[-1] / min(errors[:-1]):.2f}"]
                print(f"| {name} | {size} | {' | '.join(cells)} | {reported:.1e} |", flush=True)


def low_rank(seeds):
    print("| Function | Runs | pce | pce of y or log y | low-rank | Rank |\n" + "|---" * 6 + "|")
    for name, (model, entries, sizes) in (PRODUCTS | FUNCTIONS).items():
        inputs = Inputs(entries)
        check, truth = sample(model, inputs, 20_000, 999)
        for size in sizes if name in PRODUCTS else sizes[-1:]:
            rows, keys = [], {"kind": "pce", "device": torch.device("cpu")}
            for u, y in (sample(model, inputs, size, seed) for seed in seeds):
                chaos = [
                    fit_ensemble(inputs, u, y, np.full(size, -1), logarithm=each, **keys)
                    for each in (False, True)
                ]
                fit, _, space = fit_in_best_space(inputs, u, y)
                predictions = *(each(check) for each in chaos), fit(space(check))
                rows.append([*(relative_error(each, truth) for each in predictions), fit.rank])
            *errors, rank = np.median(rows, axis=0)
            print(
                f"| {name} | {size} | {' | '.join(f'{each:.1e}' for each in errors)} | {rank:g} |", flush=True
            )


def openturns_fit(x, y, bounded, degree):
    """LARS with the corrected leave-one-out error, on every term up to this total degree."""
    import openturns as ot

    distribution = ot.JointDistribution([ot.Uniform(-1, 1) if each else ot.Normal() for each in bounded])
    factory = ot.OrthogonalProductPolynomialFactory(
        [ot.LegendreFactory() if each else ot.HermiteFactory() for each in bounded]
    )
    strategy = ot.FixedStrategy(factory, factory.getEnumerateFunction().getBasisSizeFromTotalDegree(degree))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], distribution, strategy, ot.LeastSquaresStrategy(selection)
    )
    algorithm.run()
    return algorithm.getResult().getMetaModel()


def openturns(seeds):
    print("| Model | Runs | Terms | Our error | OpenTURNS' | Our time | OpenTURNS' | Ratio |")
    print("|---" * 8 + "|")
    for name, (model, entries, size, degree) in SPARSE_FITS.items():
        inputs = Inputs(entries)
        bounded = np.array([entry["distribution"] == "uniform" for entry in entries.values()])

        # Both get Legendre polynomials of uniform inputs, and Hermite polynomials of the others' u.
        def standard(u, bounded=bounded):
            return np.where(bounded, 2 * special.ndtr(u) - 1, u)

        (check, truth), rows = sample(model, inputs, 20_000, 999), []
        for seed in seeds:
            u, y = sample(model, inputs, size, seed)
            hyperbolic_degrees.cache_clear()
            start = time.perf_counter()
            terms = hyperbolic_degrees(inputs.dimension, degree, 1.0, most=10**5)
            ours = Pce(standard(u), y, Basis(polynomials_of(standard, inputs.dimension), terms))
            middle = time.perf_counter()
            theirs = openturns_fit(standard(u), y, bounded, degree)
            seconds = middle - start, time.perf_counter() - middle
            predictions = ours.mean(standard(check)), np.ravel(theirs(standard(check)))
            rows.append([*(relative_error(each, truth) for each in predictions), *seconds])
        row = np.median(rows, axis=0)
        times = f"{1e3 * row[2]:.0f} ms | {1e3 * row[3]:.0f} ms | {row[3] / row[2]:.1f}"
        print(f"| {name} | {size} | {len(terms)} | {row[0]:.2e} | {row[1]:.2e} | {times} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["kinds", "low-rank", "openturns"])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"kinds": kinds, "low-rank": low_rank, "openturns": openturns}[part](range(1, arguments.seeds + 1))
