"""Bayesian inversion: the inputs, whose distributions are the priors, given observations."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.posterior.observations import Observations, check_observations, outputs_observed
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.errors import StudyError, counted, listing
from uqdist.inputs.distributions.discrete import Discrete
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import Z_95
from uqdist.settings import OneOrMore

if TYPE_CHECKING:
    from uqdist.analyses.posterior.sample import PosteriorSample

_BINS, _MOST_DENSITIES, _MOST_LINES, _MOST_STATES = 60, 6, 12, 100
_OF_THE_POOL = ("population", "population_size", "learning", "enrichment", "stopping", "explore")


def refuse_keys_of_the_pool(settings: Learning) -> None:
    for key in (key for key in _OF_THE_POOL if key in settings.model_fields_set):
        raise StudyError("is only for learning a probability, and is not used here.", key)


class Posterior(Analysis, Learning):
    """The distribution of the inputs given observations, by active learning.

    It also takes the keys of `Reliability` that configure the surrogate.

    Parameters
    ----------
    given : list
        Each is a measurement, as ``{"measured": "u", "value": 0.04, "std": 0.002}``, or a condition that
        was seen to hold, as ``"crack < 2"``. `value` may be a list of repeated measurements. For an unknown
        error, `std` names an input that has its prior.
    levels : list of float
        Of the quantiles. By default 0.05, 0.5 and 0.95.
    tolerance : float, default 0.05
        How far the surrogates' errors may change the evidence, a deviation, or a mean in units of that.
    max_runs : int, default 500
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
    >>> analysis = uq.Posterior(given=[{"measured": "y", "value": 2, "std": 1}])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "x"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.mean["x"], 1)
    1.0
    """

    asks: ClassVar = ()
    also_asks: ClassVar = ("given",)
    takes_discrete: ClassVar = True

    type: Literal["posterior"] = "posterior"
    given: Observations
    levels: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1), OneOrMore] = Field(
        default=[0.05, 0.5, 0.95]
    )

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_observed(self.given, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        check_observations(self.given, inputs, outputs)
        check_is_random(inputs)
        super().check(inputs, outputs)
        refuse_keys_of_the_pool(self)

    def run(self, context: Context) -> Result:
        from uqdist.analyses.posterior.learning import PosteriorLearner  # brings PyTorch
        from uqdist.analyses.posterior.likelihood import Likelihood
        from uqdist.analyses.posterior.sample import PosteriorSample

        inputs, nothing = context.inputs, dict.fromkeys(("mean", "std", "quantiles", "evidence"))
        learner = PosteriorLearner(likelihood := Likelihood(self.given, inputs, self), self, context)
        learned = learner.run("posterior", report=lambda error: context.report({"posterior_error": error}))
        if not learner.is_fitted:
            return self._result("kriging", learned.status, nothing, learned.warnings)
        for each in [each.response for each in likelihood.measurements if not each.response.is_exact][:1]:
            context.keep_validation(*each.validation())
        sample = PosteriorSample(likelihood, inputs.dimension, context.seed)
        status, warnings = sample.verdict([learned], self.tolerance)
        values = self._values(sample, inputs, learned.error) if sample.is_possible else nothing
        return self._result("kriging", status, values, warnings)

    def _values(self, sample: "PosteriorSample", inputs: Inputs, error: float) -> Values:
        columns = inputs.values(inputs.from_normal(sample.u, quickly=True))
        columns = {
            name: x for name, x in columns.items() if name not in {*inputs.constants, *inputs.categories}
        }
        each = {name: sample.statistics(x, self.levels) for name, x in columns.items()}
        values: Values = {
            key: {name: own[key] for name, own in each.items()} for key in ("mean", "std", "quantiles")
        }
        spread = math.hypot(error, Z_95 * sample.sampling)
        evidence = np.exp(sample.log_evidence + np.array([0, -spread, spread])).tolist()
        z = inputs.correlate(sample.u)
        # How far each input has moved from its prior, where E[z] = 0 and E[z²] = 1.
        change = np.hypot(mean := sample.weights @ z, np.log(sample.weights @ (z - mean) ** 2 + 1e-300) / 2)
        ranked = [list(inputs.random)[column] for column in np.argsort(-change)]
        changed = [name for name in ranked if name not in inputs.discrete][:_MOST_DENSITIES]
        states = {
            name: _states(each, z[:, list(inputs.random).index(name)], sample)
            for name, each in inputs.discrete.items()
        }
        modes = [(rows, float(sample.weights[rows].sum())) for _, rows in sample.modes]
        return (
            values
            | ({"states": states} if states else {})
            | {
                "evidence": evidence[0],
                "evidence_ci": evidence[1:],
                "log_evidence": sample.log_evidence,
                "posterior_error": error,
                "modes": [
                    {
                        "share": share,
                        "mean": {
                            name: float(sample.weights[rows] @ x[rows]) / share for name, x in columns.items()
                        },
                    }
                    for rows, share in modes
                ],
                "density": {name: _density(columns[name], sample, inputs.random[name]) for name in changed},
            }
        )

    def in_words(self) -> str:
        return "What do the observations say about the inputs?"

    def describe(self, values: Values) -> str:
        if "mean" not in values:
            return f"The posterior may still change by {min(values['posterior_error'], 9.99):.0%}."
        if values["mean"] is None:
            return "No posterior."
        names = list(dict.fromkeys([*values["density"], *values["mean"]]))
        modes, (low, high) = counted(len(values["modes"]), "mode"), values["evidence_ci"]
        lines = [f"The posterior has {modes}. Evidence = {values['evidence']:.4g} ({low:.4g} to {high:.4g})"]
        for name in names[:_MOST_LINES]:
            first, *_, last = 2 * values["quantiles"][name]
            lines.append(
                f"  {name}: mean {values['mean'][name]:.5g}, std {values['std'][name]:.4g}; "
                f"quantiles {first['value']:.5g} ({first['level']:g}) to {last['value']:.5g} "
                f"({last['level']:g})"
            )
        lines += [f"  The JSON has {len(names) - _MOST_LINES:,} more."] * (len(names) > _MOST_LINES)
        for name, states in values.get("states", {}).items():
            lines.append(
                f"  {name}: "
                + ", ".join(f"{each['value']} with {each['probability']:.1%}" for each in states[:4])
            )
        for mode in values["modes"] if len(values["modes"]) > 1 else ():
            where = listing(f"{name} = {mode['mean'][name]:.4g}" for name in names[:4])
            lines.append(f"  A mode with {mode['share']:.0%} lies around {where}.")
        return "\n".join(lines)


def _states(discrete: Discrete, z: Floats, sample: "PosteriorSample") -> list[Values]:
    """The likeliest first."""
    masses = np.bincount(discrete.state_of(z), sample.weights, len(discrete.values))
    return [
        {
            "value": discrete.texts.get(value := float(discrete.values[each]), value),
            "probability": float(masses[each]),
        }
        for each in np.argsort(-masses)[:_MOST_STATES]
    ]


def _density(x: Floats, sample: "PosteriorSample", prior: Marginal) -> Values:
    low, high = (each["value"] for each in sample.statistics(x, [0.001, 0.999])["quantiles"])
    margin = 0.25 * (high - low) or 1.0
    edges = np.linspace(max(low - margin, prior.support[0]), min(high + margin, prior.support[1]), _BINS + 1)
    masses = {
        "prior": np.diff(special.ndtr(prior.to_normal(edges))),
        "posterior": np.histogram(x, edges, weights=sample.weights)[0],
    }
    columns = {"value": (edges[1:] + edges[:-1]) / 2} | {
        key: each / np.diff(edges) for key, each in masses.items()
    }
    return {key: [float(f"{y:.6g}") for y in each] for key, each in columns.items()}
