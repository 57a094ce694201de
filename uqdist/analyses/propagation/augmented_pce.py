"""Augmented PCE (Schöbi, 2019, sections 6.4.2 and 6.4.3).

    Y ≈ Σ aₖ ψₖ(u, θ)

u holds the inputs' standard normal coordinates, and θ their unknown parameters. Many pairs (u, θ) give the
same input values. Each such phantom point is a row of the regression that costs no run.
"""

import numpy as np
from scipy import special

from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation.output_box import Ranges
from uqdist.analyses.propagation.response_surrogate import Fitting, ResponseSurrogate
from uqdist.analyses.propagation.sample import Sample
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.imprecise.intervals import Interval
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol
from uqdist.surrogates.ensemble import folds_of

# Distributions of each p-box that phantom points are drawn from.
_MEMBERS = 64
# The rows bound the time of a fit. Phantom points farther out than so many standard deviations would dominate
# it.
_MOST_ROWS, _FARTHEST = 1500, 4.5


def _joined(u: Floats, theta: Floats) -> Floats:
    return np.hstack([u, special.ndtri(np.clip(theta, 1e-12, 1 - 1e-12))])


def fit_augmented(
    credal: CredalSet, sample: Sample, output: str, fitting: Fitting, phantoms: int, seed: int
) -> ResponseSurrogate | None:
    """All rows of a run share a fold: they share its response, so one would give the others away."""
    inputs, rng = credal.inputs, np.random.default_rng([seed, 10])
    y = response(output, sample.runs, inputs, scalar=True)[: sample.designed]
    usable = np.flatnonzero(has_value(y))
    if len(usable) < 8:
        return None
    copies = max(1, min(phantoms, _MOST_ROWS // len(usable)))
    x = inputs.columns(sample.runs.points[np.repeat(usable, copies)])
    z, theta = (
        np.zeros((len(usable) * copies, inputs.dimension)),
        np.empty((len(usable) * copies, credal.size)),
    )
    for column, (name, each) in enumerate(inputs.uncertain.items()):
        own = [place for place, (owner, _) in enumerate(credal.searched) if owner == name]
        if isinstance(each, Interval):
            theta[:, own[0]] = (x[name] - each.ends.low) / (each.ends.high - each.ends.low)
        elif isinstance(each, FamilyBox):
            shares = np.zeros((_MEMBERS, credal.size))
            shares[:, own] = sobol(_MEMBERS, max(1, len(own)), rng)[:, : len(own)]
            member = rng.permutation(len(z)) % _MEMBERS
            theta[:, own] = shares[member][:, own]
            for index, share in enumerate(shares):
                distribution = each.member(list(credal.unknowns(share)[name].values()))
                z[member == index, column] = distribution.to_normal(x[name][member == index])
        else:
            z[:, column] = inputs.random[name].to_normal(x[name])
    likely = (np.abs(z) < _FARTHEST).all(axis=1)
    u = inputs.decorrelate(z[likely])[:, [list(inputs.uncertain).index(name) for name in credal.random]]
    distributions = [{"distribution": "normal", "mean": 0, "std": 1}] * credal.dimension
    distributions += [{"distribution": "uniform", "lower": 0, "upper": 1}] * credal.size
    rows = np.repeat(np.arange(len(usable)), copies)[likely]
    augmented = Inputs({f"z{place}": distribution for place, distribution in enumerate(distributions)})
    return fitting.to_rows(augmented, _joined(u, theta[likely]), y[usable][rows], folds_of(len(usable))[rows])


def augmented_ranges(surrogate: ValidatedSurrogate) -> Ranges:
    return lambda u, theta, _: (y := surrogate(_joined(u, np.tile(theta, (len(u), 1)))), y)
