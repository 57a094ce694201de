"""The distribution of outputs given observations. Their surrogates are learned over the posterior."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Result
from uqdist.analyses.outputs import listed
from uqdist.analyses.posterior.observations import Observations, check_observations, outputs_observed
from uqdist.analyses.posterior.posterior import refuse_keys_of_the_pool
from uqdist.analyses.propagation.propagate import Propagate
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.intervals import Z_95

if TYPE_CHECKING:
    from uqdist.active_learning.response_fit import ResponseFit
    from uqdist.analyses.posterior.sample import PosteriorSample

_PRIOR_POINTS, _CDF_LEVELS = 2**14, np.linspace(0.005, 0.995, 100).tolist()


class Updated(Propagate, Learning):
    """`tolerance` is the error of the surrogates, in units of the posterior's standard deviation."""

    also_asks: ClassVar = ("given",)
    takes_discrete: ClassVar = True

    given: Observations

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return super().needed_outputs(inputs) | outputs_observed(self.given, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        check_observations(self.given, inputs, outputs)
        super().check(inputs, outputs)
        refuse_keys_of_the_pool(self)
        if not self.output:
            raise StudyError("is required together with given.", "output")

    def in_words(self) -> str:
        return f"{super().in_words().removesuffix('?')}, given the observations?"

    def describe(self, values: Values) -> str:
        return super().describe({key: each for key, each in values.items() if key != "prior"})

    def run(self, context: Context) -> Result:
        from uqdist.active_learning.response_fit import ResponseFit  # brings PyTorch
        from uqdist.analyses.posterior.learning import PosteriorLearner
        from uqdist.analyses.posterior.likelihood import Likelihood
        from uqdist.analyses.posterior.sample import PosteriorSample

        inputs = context.inputs
        responses = [ResponseFit(text, "analysis.output", inputs, self) for text in listed(self.output)]
        learner = PosteriorLearner(
            likelihood := Likelihood(self.given, inputs, self), self, context, responses
        )
        learned = learner.run("posterior")
        if not learner.is_fitted:
            return self._finish("updating", learned.status, {}, learned.warnings, inputs)
        sample = PosteriorSample(likelihood, inputs.dimension, context.seed)
        status, warnings = sample.verdict([learned], self.tolerance)
        error = math.hypot(max(learned.error, self.tolerance / 2), Z_95 / math.sqrt(sample.size))
        each = {
            one.text: self._values(one, sample, error, context) for one in responses if sample.is_possible
        }
        return self._finish("updating", status, each, warnings, inputs)

    def _values(
        self, response: "ResponseFit", sample: "PosteriorSample", error: float, context: Context
    ) -> Values:
        """`error` is in standard deviations. That of a quantile grows with its distance from the mean."""
        y = response.mean(sample.u)
        values = sample.statistics(y, self.levels)
        mean, std = values["mean"], values["std"]
        for each in values["quantiles"]:
            half = error * math.hypot(std, each["value"] - mean)
            each["ci"] = [each["value"] - half, each["value"] + half]
        at = self.at or [each["value"] for each in sample.statistics(y, _CDF_LEVELS)["quantiles"]]
        rng = np.random.default_rng([context.seed, 11])
        before, unsure = response.predict(to_normal(sobol(_PRIOR_POINTS, context.inputs.dimension, rng)))
        half = Z_95 * float(unsure.mean())
        prior = {"mean": float(before.mean()), "std": float(before.std())}
        return values | {
            "mean_ci": [mean - error * std, mean + error * std],
            "std_ci": [std * math.exp(-error), std * math.exp(min(error, 9))],
            "cdf": {"value": at, "probability": [float(sample.weights @ (y <= each)) for each in at]},
            "prior": prior | {"mean_ci": [prior["mean"] - half, prior["mean"] + half]},
        }
