"""Narrower intervals for the parameters θ, from observed outputs (de Angelis, 2015, section 8.2.1).

F(y | θ) is the output's CDF on a surrogate, and Fₙ that of the observations. The Kolmogorov-Smirnov method
keeps each θ with max |F − Fₙ| ≤ D, the test's critical value. The Bayesian method samples the posterior under
a flat prior, and keeps the region of highest density. The result is the box around what is kept.
"""

import itertools
import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import special, stats

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.outputs import check_output, outputs_in, the_output
from uqdist.analyses.propagation import design, statistics
from uqdist.analyses.propagation.output_box import ranges_over
from uqdist.arrays import Floats, Mask
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.sampling import transitional_mcmc
from uqdist.sampling.designs import sobol, to_normal

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate

# A limit on the time of each comparison.
MOST_OBSERVATIONS = 10_000
# Sobol' points at each θ.
_SIMULATED = 1024
_SAMPLING_SLACK = 0.008  # in probability, for that many Sobol' points
# If even the best θ is rejected at this significance, no parameters explain the observations.
_CONTRADICTION = 1e-3
Simulation = Callable[[Floats], Floats]  # the output at θ, in rising order


class Calibrate(Analysis, design.Growing):
    """Narrower intervals for unknown parameters, from observations of an output.

    Parameters
    ----------
    observations : list of float or str
        The values, or a table file.
    column : str, optional
        The title of their column in that file.
    output : str, optional
        An output, or an expression of outputs and inputs. By default, the model's only output.
    method : {"auto", "kolmogorov-smirnov", "bayes"}
        The first two are the same.
    noise : float, default 0
        The standard deviation of the observations' own error.
    confidence : float, default 0.95
        With which the intervals hold the true parameters.
    tolerance : float, default 0.001
        The share of the variance that the surrogate may leave unexplained.
    max_runs : int, default 500
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.
    initial : int, optional
        The size of the first experimental design.
    device : {"auto", "cpu", "cuda"}
        Where Kriging computes.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=[0, 10], std=1)}
    >>> analysis = uq.Calibrate(observations=[4.1, 4.6, 5.0, 5.4, 5.9])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "x"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> [round(end) for end in result.parameters["x"]["mean"]]
    [4, 6]
    """

    asks: ClassVar = ("output",)
    takes_imprecise: ClassVar = True

    type: Literal["calibrate"] = "calibrate"
    method: Literal["auto", "kolmogorov-smirnov", "bayes"] = "auto"
    output: str | None = None
    observations: str | list[float]
    column: str | None = None
    noise: float = Field(default=0.0, ge=0)
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    tolerance: float = Field(default=1e-3, ge=1e-14, le=1)
    device: Device = "auto"

    @field_validator("observations", mode="before")
    @classmethod
    def _path_as_text(cls, observations: Any) -> Any:
        return os.fspath(observations) if isinstance(observations, os.PathLike) else observations

    @property
    def learns(self) -> bool:
        return True

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in(self.output, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        credal = CredalSet(inputs)
        if credal.free or not credal.size:
            cause = f"{credal.free[0]} is free, and has no parameters" if credal.free else "there is nothing"
            raise StudyError(f"{cause} to narrow. Calibration is for parametric p-boxes and intervals.")
        if not credal.random and not self.noise:
            raise StudyError("with no random input, the observations' own scatter is needed.", "noise")
        if not 0 < len(self.observations) <= MOST_OBSERVATIONS:
            raise StudyError(f"needs between 1 and {MOST_OBSERVATIONS:,} values.", "observations")
        check_output(self.output, inputs, outputs)

    def run(self, context: Context) -> Result:
        from uqdist.analyses.propagation.response_surrogate import Fitting  # brings PyTorch

        method, fitting = (
            "bayes" if self.method == "bayes" else "kolmogorov-smirnov",
            Fitting("auto", self.device),
        )
        sample, surrogate, good = None, None, False
        record = design.record_of(context, self, self.tolerance)
        for sample in design.stages(context, self):
            output = the_output(self.output, sample.runs)
            if surrogate := fitting.to_sample(context.inputs, sample, output, scalar=True):
                error = statistics.overall_error(surrogate, context.seed)
                if good := record.accepts(error / self.tolerance):
                    break
        status, warnings = design.conclusion(context, sample, surrogate, record, good=good)
        values = self._narrowed(context, surrogate) if surrogate else {"parameters": None}
        if surrogate and values["parameters"] is None:
            cause = "No parameters within the intervals explain the observations. Check their units."
            status, warnings = "unreliable", [cause, *warnings]
        return self._result(method, status, values, warnings)

    def _simulation(
        self, credal: CredalSet, surrogate: "ResponseSurrogate", rng: np.random.Generator
    ) -> Simulation:
        """The surrogate's own error counts as more noise."""
        u, noise = np.split(to_normal(sobol(_SIMULATED, credal.dimension + 1, rng)), [-1], axis=1)
        scatter = noise[:, 0] * math.hypot(self.noise, float(np.sqrt(np.mean(surrogate.residuals**2))))
        ranges = ranges_over(credal, surrogate, of_points=False)
        return lambda theta: np.sort(ranges(u, theta, "rough")[0] + scatter)

    def _narrowed(self, context: Context, surrogate: "ResponseSurrogate") -> Values:
        credal, rng = CredalSet(context.inputs), np.random.default_rng([context.seed, 16])
        in_full, observed = self._simulation(credal, surrogate, rng), np.sort(np.array(self.observations))
        acting = _acting(in_full, credal.size, rng)
        size = int(acting.sum())

        def whole(shares: Floats, rest: float = 0.5) -> Floats:
            theta = np.full(credal.size, rest)
            theta[acting] = shares
            return theta

        def simulate(shares: Floats) -> Floats:
            return in_full(whole(shares))

        def closeness(theta: Floats) -> float:
            return -_distance(simulate(theta), observed)

        def allowed(significance: float) -> float:
            return float(stats.kstwo.isf(significance, len(observed))) + _SAMPLING_SLACK

        def likelihood(theta: Floats) -> float:
            return _log_likelihood(simulate(theta), observed)

        if self.method == "bayes":
            posterior, z = transitional_mcmc.posterior_sample(statistic := likelihood, size, rng)
            least = float(np.quantile(z, 1 - self.confidence))
            fits = -closeness(posterior[z.argmax()]) <= allowed(_CONTRADICTION)
        else:
            least = -allowed(1 - self.confidence)
            posterior, z = transitional_mcmc.sample_above(statistic := closeness, least, size, rng)
            fits = z.max() >= least
        best = posterior[z.argmax()]
        values = {
            "best_fit": credal.describe(whole(best)),
            "distance": -closeness(best),
            "error": surrogate.error,
        }
        if not fits:
            return {"parameters": None, **values}
        low, high = map(
            whole, transitional_mcmc.extent(statistic, least, posterior[z >= least], rng), (0.0, 1.0)
        )
        ends = [credal.unknowns(low), credal.unknowns(high)]
        values = {
            "parameters": credal.by_unknown(
                [[each[name][key] for each in ends] for name, key in credal.searched]
            ),
            "reduction": credal.by_unknown((1 - high + low).tolist()),
            **values,
        }
        return values | (
            {"posterior_mean": credal.describe(whole(posterior.mean(axis=0)))}
            if self.method == "bayes"
            else {}
        )

    def in_words(self) -> str:
        return f"What do {len(self.observations):,} observations of {self.output or 'the output'} rule out?"

    def describe(self, values: Values) -> str:
        if values["parameters"] is None:
            return "No calibration."
        lines = [f"With {self.confidence:.4g} confidence, the observations narrow these intervals"]
        for name, each in values["parameters"].items():
            for key, (low, high) in (each if isinstance(each, dict) else {"": each}).items():
                reduction = values["reduction"][name][key] if key else values["reduction"][name]
                line = f"  {name}{key and '.'}{key} = [{low:.5g}, {high:.5g}], {reduction:.0%} narrower"
                lines += [line] * (reduction >= 0.005)
        return "\n".join(lines) if lines[1:] else "The observations narrow no interval."


def _acting(simulate: Simulation, size: int, rng: np.random.Generator) -> Mask:
    """The unknowns that move the output's CDF by more than sampling does; at least one."""
    shifts = np.zeros(size)
    for theta, unknown in itertools.product(np.round(rng.random((6, size)) * 2) / 2, range(size)):
        low, high = (simulate(np.where(np.arange(size) == unknown, end, theta)) for end in (0.0, 1.0))
        shifts[unknown] = max(shifts[unknown], _distance(low, high))
    return shifts >= min(_SAMPLING_SLACK, shifts.max())


def _distance(simulated: Floats, observed: Floats) -> float:
    """Kolmogorov and Smirnov's. Where the two do not overlap it is 1, and goes on rising with the gap."""
    levels = statistics.cdf_at(simulated, observed) - np.arange(len(observed)) / len(observed)
    gap = max(0.0, simulated[0] - observed[-1], observed[0] - simulated[-1])
    return float(
        max(levels.max(), 1 / len(observed) - levels.min()) + math.log1p(gap / (np.ptp(simulated) + 1e-300))
    )


def _log_likelihood(simulated: Floats, observed: Floats) -> float:
    """A kernel density, drawn in so that it keeps the variance. Its heavy tails forgive a rare value."""
    mean, std = simulated.mean(), max(simulated.std(), 1e-12 * abs(simulated[0]), 1e-300)
    width = 0.25 * min(
        1.0, max(0.05, (simulated[3 * len(simulated) // 4] - simulated[len(simulated) // 4]) / 1.35 / std)
    )
    centres = (simulated[2::4] - mean) / std * math.sqrt(1 - width**2)
    places = observed if len(observed) <= 200 else np.quantile(observed, np.linspace(0, 1, 200))
    steps = np.abs(((places - mean) / std)[:, None] - centres) / width
    log_kernel = np.where(steps < 2, -(steps**2) / 2, 2 - 2 * steps)
    logs = special.logsumexp(log_kernel, axis=1) - math.log(width * std)
    return float(np.interp(observed, places, logs).sum())
