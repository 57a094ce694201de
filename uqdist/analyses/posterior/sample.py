"""An importance sample of the posterior on the learned likelihood: its evidence, its modes, and its checks.

The evidence is Z = E[L(U)] over the prior.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special, stats

from uqdist.analyses.posterior.learning import Learned
from uqdist.analyses.posterior.likelihood import Likelihood
from uqdist.arrays import Floats, Ints
from uqdist.context import Status, Values, worst
from uqdist.sampling.cross_entropy import fit_proposal, normalised
from uqdist.sampling.mixture import effective_size

# All constants were chosen by judgement.
_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 8192, 4, 32
_ENOUGH, _TOO_FEW = 20_000, 400  # effective sample sizes
_SURPRISING = 1e-3  # The observations contradict the model if they are less likely than this.
_LEAST_SHARE = 0.01  # of a mode that is reported
_VALLEY = 1.0  # Two maxima are separate modes if the logarithm of the density falls by this between them.
_STEP = 1e-6  # of a finite difference, in standard deviations


class PosteriorSample:
    """`u` is (points, dimension), in standard normal space, and `weights` sum to 1."""

    def __init__(self, likelihood: Likelihood, dimension: int, seed: int) -> None:
        self._likelihood, self._rng = likelihood, np.random.default_rng([seed, 31])
        self.proposal = fit_proposal(likelihood, dimension, self._rng)
        blocks: list[tuple[Floats, Floats]] = []
        self.size = 0.0
        while len(blocks) < _FEWEST_BLOCKS or (self.size < _ENOUGH and len(blocks) < _MOST_BLOCKS):
            u, log_ratio = self.proposal.draw(_BLOCK, self._rng)
            blocks.append((u, log_ratio + likelihood(u)))
            log_weights = np.concatenate([each for _, each in blocks])
            self.weights = normalised(log_weights)
            self.size = effective_size(self.weights)
        self.u = np.vstack([each for each, _ in blocks])
        self.log_evidence = float(special.logsumexp(log_weights)) - math.log(len(self.u))
        self.sampling = math.sqrt(max(0.0, 1 / self.size - 1 / len(self.u)))  # relative, of the evidence
        self.modes = self._find_modes()

    @property
    def is_possible(self) -> bool:
        """Whether any point meets all observed conditions."""
        return bool(self._likelihood.of_conditions(self.u[[self.weights.argmax()]])[0] > -1e3)

    def statistics(self, x: Floats, levels: Sequence[float]) -> Values:
        """Of one quantity, (points,)."""
        mean, order = float(self.weights @ x), np.argsort(x)
        below = np.cumsum(self.weights[order]) - self.weights[order] / 2
        quantiles = np.interp(levels, below, x[order]).tolist()
        return {
            "mean": mean,
            "std": math.sqrt(float(self.weights @ (x - mean) ** 2)),
            "quantiles": [{"level": a, "value": b} for a, b in zip(levels, quantiles, strict=True)],
        }

    def _log_density(self, u: Floats) -> Floats:
        return np.asarray(self._likelihood.of_measurements(u) - 0.5 * np.einsum("ij,ij->i", u, u))

    def _climb(self, start: Floats) -> Floats:
        def with_gradient(u: Floats) -> tuple[float, Floats]:
            offsets = _STEP * np.eye(len(u))
            values = -self._log_density(np.vstack([u, u + offsets, u - offsets]))
            return values[0], np.subtract(*np.split(values[1:], 2)) / (2 * _STEP)

        return np.asarray(optimize.minimize(with_gradient, start, jac=True, options={"maxiter": 100}).x)

    def _find_modes(self) -> list[tuple[Floats, Ints]]:
        """The maximum and the rows of each mode. Each component of the proposal climbs to one of them."""
        component = self.proposal.by_component(self.u).argmax(axis=0)
        shares, maxima = np.bincount(component, self.weights), list[Floats]()
        mode_of = np.zeros(len(shares), dtype=int)
        for index in np.argsort(-shares)[: np.count_nonzero(shares > _LEAST_SHARE / 10)]:
            rows = np.flatnonzero(component == index)
            top = self._climb(self.u[rows[self.weights[rows].argmax()]])
            mode_of[index] = next(
                (k for k, each in enumerate(maxima) if self._are_joined(top, each)), len(maxima)
            )
            maxima += [top] * int(mode_of[index] == len(maxima))
        modes = [(top, np.flatnonzero(mode_of[component] == k)) for k, top in enumerate(maxima)]
        modes.sort(key=lambda mode: -self.weights[mode[1]].sum())
        return [mode for mode in modes if self.weights[mode[1]].sum() >= _LEAST_SHARE]

    def _are_joined(self, first: Floats, second: Floats) -> bool:
        values = self._log_density(np.linspace(first, second, 17))
        return bool(values.min() > min(values[0], values[-1]) - _VALLEY)

    def verdict(self, every: Sequence[Learned], tolerance: float) -> tuple[Status, list[str]]:
        """The status and the warnings, with those of the learning."""
        problems, hidden = [], every[0].hidden
        notes = self._contradiction() if self.is_possible else []
        if not self.is_possible:
            problems.append(
                "No inputs were found at which all observed conditions hold. Check them and the model."
            )
        elif self.size < _TOO_FEW:
            problems.append(
                "The posterior is too narrow or too curved to be sampled. Are the errors too small?"
            )
        if hidden:
            note = (
                f"The model gave no result in about {hidden:.0%} of the posterior, "
                "where the likelihood is extrapolated."
            )
            (problems if hidden > 2 * tolerance else notes).append(note)
        statuses: list[Status] = [each.status for each in every]
        warnings = [*problems, *(warning for each in every for warning in each.warnings), *notes]
        return worst([*statuses, "unreliable" if problems else "converged"]), list(dict.fromkeys(warnings))

    def _contradiction(self) -> list[str]:
        """For a linear model, |u|² plus the misfit at the mode follows χ², with a degree for each value."""
        measurements, chance, worst_one = self._likelihood.measurements, 1.0, ""
        if measurements and self.modes:
            tops = np.array([top for top, _ in self.modes])
            misfits = np.array([each.misfit(tops) for each in measurements])
            best = (totals := (tops**2).sum(axis=1) + misfits.sum(axis=0)).argmin()
            chance = float(stats.chi2.sf(totals[best], sum(each.count for each in measurements)))
            worst_one = measurements[misfits[:, best].argmax()].response.text
        if chance >= _SURPRISING and self._likelihood.conditions_fit is not None:
            without = fit_proposal(self._likelihood.of_measurements, self.u.shape[1], self._rng)
            u, log_ratio = without.draw(_BLOCK, self._rng)
            log_evidence = special.logsumexp(log_ratio + self._likelihood.of_measurements(u)) - math.log(
                _BLOCK
            )
            chance, worst_one = (
                math.exp(min(0.0, self.log_evidence - log_evidence)),
                "the observed conditions",
            )
        if chance >= _SURPRISING:
            return []
        return [
            "The observations contradict the model or the priors: the chance of such values is "
            f"{f'about {chance:.0e}' if chance > 1e-12 else 'below 1e-12'}. Check {worst_one}, the units and "
            "the stated errors."
        ]
