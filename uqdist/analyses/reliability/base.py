"""The probability of failure. Each method is a subclass in a module of its own."""

from functools import cached_property
from typing import ClassVar, Literal

from pydantic import Field

from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.reliability.imprecise.bounds import describe_probability
from uqdist.context import Status, Values, is_undecided
from uqdist.errors import StudyError, at
from uqdist.evaluation import Runs
from uqdist.failure_condition import Conditions, FailureCondition, any_of
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.no_result import NoResultKeys, no_result_rule
from uqdist.sampling.probability import without_estimates

NEARLY_ALL = "Nearly everything fails. Check the condition's direction and units."


class Reliability(Analysis, NoResultKeys):
    """The probability of failure, or its bounds if inputs are imprecise.

    A key that the chosen method does not use is refused.

    Parameters
    ----------
    failure : str or dict of str to str
        The condition under which the structure fails, such as ``"u >= 0.12 or stress > fy"``. With a
        surrogate it may be a table of named conditions, and each then gets its own Pf.
    sweep : dict, optional
        One constant or parameter with the values at which Pf is wanted, as ``{"E.mean": [190e9, 210e9]}``.
    given : list, optional
        Observations on which Pf is conditioned, as for `Posterior`.
    characteristic : dict, optional
        By input, the value that its partial safety factor refers to, or a level as ``{"quantile": 0.05}``.
    credible : list of float, default [0.05, 0.5, 0.95]
        With hierarchical inputs: the levels at which Pf gets a quantile over their parameters.
    no_result : {"unknown", "failure", "safe"}, default "unknown"
        What a run without a result means. Use ``"failure"`` if the solver stops when the structure collapses.
        Time-outs, lost licences and other faults of the site stay unknown.
    no_result_if : str, optional
        A regular expression. Only runs whose reason or log matches it have that meaning.
    method : str, default "auto"
        ``"auto"``, ``"ak-mcs"``, ``"two-level"`` and ``"ego"`` learn a surrogate. ``"line-sampling"``,
        ``"monte-carlo"``, ``"form"``, ``"importance"`` and ``"subset"`` run the true model.
    tolerance : float, default 0.05
        Half the width of the 95 % interval, as a share of Pf. For subset simulation the default is 0.2.
    max_runs : int
        The evaluation budget, over all calls. With a surrogate the default is 500.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.
    initial : int, optional
        The size of the first experimental design.
    device : {"auto", "cpu", "cuda"}
        Where Kriging computes.
    levels : list of float, optional
        The levels at which fuzzy inputs are cut.
    verify : int, optional
        Further runs that check the surrogate's answer.
    explore : bool, default True
        Whether some runs look for failure modes that the surrogate does not see.
    screen : float, optional
        The total Sobol' index that an input needs to be learned closely.
    second_level : {"direct", "kriging"}
        For free p-boxes: search each box on the surrogate, or learn a second surrogate of the extremes.
    back_propagate : bool, default False
        Also find the distributions that come nearest to the bounds of free p-boxes.
    scatter : {"real", "numerical"}, default "real"
        Whether noise in the response counts towards Pf, or is smoothed away.
    classifier : {"gaussian-process", "svm"}
        What learns the boundary of a collapse, a flag or a jump.
    surrogate, kernel, trend, space, warp : str
        The surrogate's configuration. By default it is Kriging, and the rest is chosen from the runs.
    population, population_size, learning, enrichment, stopping
        The candidate pool, the learning function, the batch and the stopping rule. Other values than
        the defaults give the methods of the literature.
    size : int
        Samples of Monte Carlo simulation, or in each level of subset simulation.
    lines, direction, adaptive
        Of line sampling: the number of lines, the first important direction, and whether it may turn.
    step : float
        Of finite differences, in standard deviations.
    sorm : bool, default True
        Whether FORM is followed by SORM.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
    >>> analysis = uq.Reliability(failure="y <= 0", method="form")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "3 - x"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.beta, 3)
    3.0
    """

    chosen_by: ClassVar = "method"
    variants: ClassVar = {
        "auto": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "ak-mcs": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "two-level": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "ego": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "line-sampling": "uqdist.analyses.reliability.line_sampling:LineSampling",
        "monte-carlo": "uqdist.analyses.reliability.monte_carlo:MonteCarlo",
        "form": "uqdist.analyses.reliability.form:Form",
        "importance": "uqdist.analyses.reliability.importance_sampling:Importance",
        "subset": "uqdist.analyses.reliability.subset_simulation:Subset",
    }
    asks: ClassVar = ("failure",)
    revision: ClassVar = 2
    revision_spares_converged: ClassVar = True
    for_imprecise: ClassVar = 'The methods "auto", "line-sampling" and "monte-carlo" give bounds.'
    for_discrete: ClassVar = 'Use "auto", "monte-carlo" or "subset", which need no gradient.'

    type: Literal["reliability"] = "reliability"
    method: str = "auto"
    failure: Conditions

    @cached_property
    def criterion(self) -> FailureCondition:
        return FailureCondition(any_of(self.failure), no_result_rule(self))

    def question(self) -> str:
        return super().question().replace(" ", "") + type(self).__name__ + self.no_result_question

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return self.criterion.outputs(inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        check_is_random(inputs)
        super().check(inputs, outputs)
        if not isinstance(self.failure, str) and not self.learns:
            raise StudyError('several conditions need method = "auto". Join them with "or" here.', "failure")
        if outputs is not None:
            with at("failure"):
                self.criterion.check_names([*outputs, *inputs.known])

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        fails = self.criterion.fails(run, inputs)[0][0]
        return [f'"{any_of(self.failure)}" holds here. Is it the right way round?'] if fails else []

    def _result(self, method: str, status: Status, values: Values, warnings: list[str]) -> Result:
        if is_undecided(warnings):
            values = without_estimates(values)
        if (values.get("pf") or 0) > 0.99:
            warnings = list(dict.fromkeys([*warnings, NEARLY_ALL]))
        return super()._result(method, status, values, warnings)

    def in_words(self) -> str:
        of_no_result = {
            "failure": ", or where the model gives no result",
            "safe": " and the model gives a result",
        }
        return f"How likely is failure, where {any_of(self.failure)}{of_no_result.get(self.no_result, '')}?"

    def describe(self, values: Values) -> str:
        return describe_probability(values["pf"], values["pf_ci"], values["beta"])


Tolerance = Field(default=0.05, ge=1e-4, le=1)  # half the interval's width, as a share of the probability
