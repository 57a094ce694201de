"""Importance sampling on the true model, around its design points.

    Pf ≈ mean(1[g(uᵢ) ≤ 0] φ(uᵢ) / q(uᵢ)),    uᵢ drawn from q

φ is the standard normal density. q is a mixture of unit normals at the design points and of one wide normal.
When a new design point changes q, every run is weighted by the average of all densities that were used.
"""

import math

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import Reliability, Tolerance
from uqdist.analyses.reliability.sampling_status import sampling_status
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState
from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.sampling.design_point import find_design_point
from uqdist.sampling.intervals import Z_95, reliability_index
from uqdist.sampling.mixture import Mixture, effective_size
from uqdist.sampling.probability import probability
from uqdist.settings import Count

# Runs before the first estimate. Fewer give no usable variance.
_FIRST_BLOCK = 200
# Design points in the mixture. Each search for one costs runs.
_MOST_REGIONS = 8
# Of the runs. They look for further failure regions, and keep the weights bounded.
_WIDE_SHARE = 0.15
# With a smaller effective sample size, the normal approximation of the interval does not hold.
_FEWEST_EFFECTIVE = 30
# Standard errors on the probability of runs without a result. No sample is aimed at them, so it is skewed.
_HIDDEN_ERRORS = 3.0


class Importance(Reliability):
    """Some runs are spread wide. One that fails far from the known design points starts a new search."""

    max_runs: Count = 50_000
    tolerance: float = Tolerance
    step: float = Field(default=0.01, ge=1e-5, le=1)

    def run(self, context: Context) -> Result:
        g = TrueLimitState(context, self.criterion, self.max_runs)
        centres = np.empty((0, context.inputs.dimension))
        starts = [np.zeros(context.inputs.dimension)]
        u, g_values = np.empty((0, context.inputs.dimension)), np.empty(0)
        used: list[tuple[float, Mixture]] = []
        values, precise, effective, hidden = {"pf": None, "pf_ci": None, "beta": None}, False, 0.0, 0.0
        searches = 0
        while not precise and g.left:
            for start in starts:
                centres, searches = self._with_new_centre(centres, g, start), searches + 1
            mixture = _around(centres)
            size = min(g.left, max(_FIRST_BLOCK, len(u) // 5))
            if not size:
                break
            drawn = np.round(
                mixture.draw(size, np.random.default_rng([context.seed, len(u)]), quasi=False), 7
            )
            u, g_values = np.vstack([u, drawn]), np.concatenate([g_values, g(drawn)])
            used = (
                [*used[:-1], (used[-1][0] + size, mixture)]
                if used and not starts
                else [*used, (size, mixture)]
            )
            # Every run is weighted by the blend of all densities used, so an early, poor one does no harm.
            weights = Mixture.blend(*used).weights(u)
            terms = weights * (g_values <= 0)
            pf, error = float(terms.mean()), Z_95 * float(terms.std()) / math.sqrt(len(u))
            unknown, effective = weights * np.isnan(g_values), effective_size(terms)
            hidden, hidden_error = (
                float(unknown.mean()),
                _HIDDEN_ERRORS * float(unknown.std()) / math.sqrt(len(u)),
            )
            starts = (
                _unexplained(drawn[g_values[-size:] <= 0], centres, pf)
                if searches < 2 * _MOST_REGIONS
                else []
            )
            precise = effective >= _FEWEST_EFFECTIVE and error <= self.tolerance * pf and not starts
            context.report(
                values := probability(
                    pf,
                    (pf - error, (pf + error if pf else 3 / len(u) * weights.max()) + hidden + hidden_error),
                )
            )

        is_degenerate = bool(values["pf"]) and effective < _FEWEST_EFFECTIVE
        status, warnings = sampling_status(
            values["pf"],
            "converged" if precise else None,
            without_result=g.without_result,
            hidden=hidden,
            may_hide=2 * self.tolerance * (values["pf"] or 0),
            if_no_failure='No sample lies in the failure domain. Try method = "subset" or "auto".',
            problem='A few runs carry all the weight, so the interval is unsure. Try method = "subset".'
            * is_degenerate,
        )
        return self._result("importance", status, values, warnings)

    def _with_new_centre(self, centres: Floats, g: TrueLimitState, start: Floats) -> Floats:
        try:
            point = find_design_point(g, start, step=self.step)
        except BudgetSpent:
            return centres
        # At a corner the search does not settle, but ends near enough. Else a start that fails will do.
        near_limit = point is not None and abs(point.g) < 0.5 * np.linalg.norm(point.gradient)
        if point is not None and near_limit:
            centre = point.u if point.beta > 0 else np.zeros_like(start)
        elif start.any():
            centre = start
        else:
            return centres
        is_new = not len(centres) or np.linalg.norm(centres - centre, axis=1).min() > 0.5
        return np.vstack([centres, np.round(centre, 3)]) if is_new else centres


def _around(centres: Floats) -> Mixture:
    dimension, lengths = centres.shape[1], (centres**2).sum(axis=1)
    wide = Mixture.centred(dimension, 1 + (lengths.min() + 4 if len(centres) else 16) / dimension)
    if not len(centres):
        return wide
    shares = np.exp(-(lengths - lengths.min()) / 4)
    return Mixture.blend((1 - _WIDE_SHARE, Mixture.round(shares, centres)), (_WIDE_SHARE, wide))


def _unexplained(failing: Floats, centres: Floats, pf: float) -> list[Floats]:
    """The most likely failed point that lies well short of every known tangent plane, if it matters."""
    lengths = np.linalg.norm(centres, axis=1)
    explained = (failing @ centres.T >= 0.5 * lengths**2).any(axis=1)
    distances = np.linalg.norm(failing, axis=1)
    matters = distances**2 < (reliability_index(pf / 100) + 1) ** 2 + failing.shape[1] if pf else False
    unexplained = np.flatnonzero(~explained & matters)
    return (
        [failing[unexplained[distances[unexplained].argmin()]]]
        if len(unexplained) and len(centres) < _MOST_REGIONS
        else []
    )
