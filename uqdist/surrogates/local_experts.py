"""A response with kinks, as the least of several smooth parts: y = min fₖ(x).

Each part is a Gaussian process, a local expert. A run gives the value of one expert, and shows that the
others lie above it (`censored`). Which expert that is, the run's label, is unknown. Given all other labels,
the most probable one has the greatest hazard

    φ(z) / (σ Φ(z)),   z = (μ − y) / σ,

with μ and σ as predicted without that run. `soft_minimum` proposes all labels at once.

x is (runs, dimension), and y and the labels are (runs,). For a maximum, pass −y.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special

from uqdist.arrays import Floats, Ints, Mask
from uqdist.surrogates.censored import CensoredProcess, Hyperprior, Observations, train_process
from uqdist.surrogates.kriging.training import typical_length

# The numbers below are round values, set while developing on `benchmarks.solver_problems`.
MOST_EXPERTS = 24  # Each costs a prediction at every step.
_FAR_ABOVE = 3.0  # A run that an expert exceeds by so many standard deviations tells it next to nothing.
# The hazard of an expert that no run has met yet, in units of 1 / s. A run that is less likely starts one.
_HAZARD_OF_NEW = 1e-3
# A small kink is left to an expert's curvature, up to this multiple of s. An expert of its own would cost
# many runs.
_NEARLY = 0.15
_USUAL_AMPLITUDE = 0.1  # The prior median of a.
# An expert gets at least this a until it has so many runs more than inputs. Otherwise, two planes through a
# few
# runs can pass for one curved failure mode.
_UNTESTED_AMPLITUDE, _RUNS_BEYOND_PLANE = 0.3, 4
# If an expert's misfit is this multiple of its inputs and runs, its scale s is raised, by at most this
# factor.
_SURPRISING, _STEEPEST = 1.5, 27
_WORTH_CHANGING = 0.5  # A smaller gain in the log hazard does not repay the fits that a new label costs.


@dataclass(frozen=True)
class _Expert:
    process: CensoredProcess
    own: Mask
    used: Mask  # its own runs, and the others that bound it
    left_out: Floats  # (2, runs): the mean and the deviation at each run, as predicted without it


@dataclass(frozen=True)
class LocalExperts:
    x: Floats
    y: Floats
    labels: Ints
    experts: list[_Expert]
    hyperparameters: Floats  # as shared, before each expert's own changes

    @property
    def left_out(self) -> Floats:
        """(2, runs, experts)"""
        return np.stack([each.left_out for each in self.experts], axis=2)

    @property
    def log_likelihood(self) -> float:
        return sum(each.process.log_likelihood for each in self.experts)

    @property
    def log_density(self) -> float:
        """The sum of the runs' leave-one-out log densities, less a penalty for choosing the labels."""
        means, stds = self.left_out
        hazards = self._log_hazards(self.y, means, stds)
        above = special.log_ndtr(np.maximum((means - self.y[:, None]) / stds, -5))
        return float(special.logsumexp(hazards, axis=1).sum() + above.sum()) - _penalty(self.x, self.labels)

    def labels_for(self, x: Floats, y: Floats) -> Ints:
        """Of further runs. The label after the last starts a new expert."""
        means, stds = np.transpose([_predict_run(each.process, x) for each in self.experts], (1, 2, 0))
        return np.asarray(self._log_hazards(y, means, stds)[:, :MOST_EXPERTS].argmax(axis=1))

    def _log_hazards(self, y: Floats, means: Floats, stds: Floats) -> Floats:
        """(runs, experts + 1). The last column is for a new expert."""
        z = (means - y[:, None]) / stds
        # An expert that lies far below a run is wrong there, and is not made likelier by that.
        known = -(z**2) / 2 - np.log(stds * math.sqrt(2 * math.pi)) - special.log_ndtr(np.maximum(z, -2))
        return np.column_stack([known, np.full(len(y), math.log(_HAZARD_OF_NEW / self.hyperparameters[0]))])

    def without_needless(self, device: torch.device) -> "LocalExperts":
        """Dissolve the experts that have too few runs to be known, if larger ones nearly match those runs."""
        is_large = np.bincount(self.labels) > self.x.shape[1] / 2 + 1
        means = np.where(is_large, self.left_out[0], np.inf)
        is_matched = np.abs(means.min(axis=1) - self.y) < _NEARLY * self.hyperparameters[0]
        needless = ~is_large & (np.bincount(self.labels, ~is_matched) == 0)
        if not needless.any():
            return self
        labels = np.where(needless[self.labels], means.argmin(axis=1), self.labels)
        return fit_experts(self.x, self.y, labels, self.hyperparameters, device, earlier=self)

    def relabelled(self, device: torch.device, *, sweeps: int) -> "LocalExperts":
        """Give the runs their most probable labels, as long as the likelihood rises."""
        hazards = self._log_hazards(self.y, *self.left_out)[:, :-1]
        gain = hazards.max(axis=1) - hazards[np.arange(len(hazards)), self.labels]
        if not sweeps or gain.max() < _WORTH_CHANGING:
            return self
        # All changes together may undo each other. Then the best one is made alone.
        for least in [_WORTH_CHANGING, gain.max()][: (gain >= _WORTH_CHANGING).sum()]:
            labels = np.where(gain >= least, hazards.argmax(axis=1), self.labels)
            other = fit_experts(self.x, self.y, labels, self.hyperparameters, device, earlier=self)
            if other.log_likelihood > self.log_likelihood:
                return other.relabelled(device, sweeps=sweeps - 1)
        return self


def _penalty(x: Floats, labels: Ints) -> float:
    """The labels are chosen on the same runs. Each further expert counts as the parameters of a plane."""
    return float((len(np.unique(labels)) - 1) * (x.shape[1] + 1))


def _usual_length(x: Floats) -> float:
    return 1.5 * typical_length(x.shape[1])


def _predict_run(process: CensoredProcess, x: Floats) -> Floats:
    mean, std = process.predict(x)
    return np.array([mean, np.hypot(std, process.noise)])


def train_experts(
    x: Floats, y: Floats, labels: Ints, device: torch.device, *, start: Floats | None, steps: int
) -> tuple[Floats, float]:
    """The hyperparameters, which all experts share, and a quick form of `log_density`.

    Both leave out the bounds. Each expert is expected to be nearly a plane.
    """
    medians = np.array([float(y.std()) or 1.0, _USUAL_AMPLITUDE, _usual_length(x), 2e-3, 1.0])
    hyperprior = Hyperprior(medians, np.array([0.7, 1.7, 0.5, 0.8, 1.0]))
    known = Observations(x, y, np.zeros(len(y)), groups=labels)
    process = train_process(known, hyperprior, device, start=medians if start is None else start, steps=steps)
    errors, stds = process.leave_one_out()
    log_density = -float(np.sum(np.log(stds * math.sqrt(2 * math.pi)) + (errors / stds) ** 2 / 2))
    return process.hyperparameters, log_density - _penalty(x, labels)


def fit_experts(
    x: Floats,
    y: Floats,
    labels: Ints,
    hyperparameters: Floats,
    device: torch.device,
    earlier: LocalExperts | None = None,
) -> LocalExperts:
    """An `earlier` fit of the first runs saves the work for each expert that nothing new bears on."""
    labels = np.unique(labels, return_inverse=True)[1]
    count = len(earlier.y) if earlier else 0
    is_alike = earlier and np.array_equal(earlier.y, y[:count]) and earlier.hyperparameters is hyperparameters
    unchanged = {each.own.tobytes(): each for each in earlier.experts} if earlier and is_alike else {}
    experts = []
    for own in labels == np.arange(labels.max() + 1)[:, None]:
        if (old := unchanged.get(own[:count].tobytes())) and not own[count:].any():
            new = _predict_run(old.process, x[count:]) if count < len(y) else np.empty((2, 0))
            if (new[0] - y[count:] > _FAR_ABOVE * new[1]).all():
                used = np.pad(old.used, (0, len(y) - count))
                experts.append(_Expert(old.process, own, used, np.hstack([old.left_out, new])))
                continue
        experts.append(_fit_expert(x, y, own, hyperparameters, device))
    return LocalExperts(x, y, labels, experts, hyperparameters)


def _fit_expert(x: Floats, y: Floats, own: Mask, shared: Floats, device: torch.device) -> _Expert:
    """One failure mode may be far steeper than the others, and few runs cannot show that it is as flat."""
    hyperparameters = shared.copy()
    if own.sum() < x.shape[1] + _RUNS_BEYOND_PLANE:
        length = min(shared[2], _usual_length(x))
        same_curvature = shared[1] * (length / shared[2]) ** 2
        hyperparameters[1:3] = max(same_curvature, _UNTESTED_AMPLITUDE), length
    best = _with_bounds(x, y, own, hyperparameters, device)
    while (
        best.process.misfit > _SURPRISING * (x.shape[1] + own.sum())
        and hyperparameters[0] < _STEEPEST * shared[0]
    ):
        hyperparameters = hyperparameters * [3, 1, 1, 1, 1]
        steeper = _with_bounds(x, y, own, hyperparameters, device)
        if steeper.process.log_likelihood < best.process.log_likelihood + 1:
            break
        best = steeper
    return best


def _with_bounds(x: Floats, y: Floats, own: Mask, hyperparameters: Floats, device: torch.device) -> _Expert:
    used = own
    for _ in range(3):  # One bound can push the expert below another run, which must then bound it too.
        process = CensoredProcess(
            Observations(x[used], y[used], (~own[used]).astype(float)), hyperparameters, device
        )
        left_out, fitted = _predict_run(process, x), used
        z = (left_out[0] - y) / left_out[1]
        if not (~used & (z < (_FAR_ABOVE if used is own else 1))).any():
            break
        used = used | (z < _FAR_ABOVE)
    left_out[:, fitted] = process.left_out
    return _Expert(process, own, fitted, left_out)
