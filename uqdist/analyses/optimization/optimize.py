"""The least or greatest output over the interval inputs, by batch EGO."""

import dataclasses

from uqdist.analyses.base import Result
from uqdist.analyses.optimization.settings import OptimizeSettings
from uqdist.context import Context, Values
from uqdist.errors import StudyError, at, listing
from uqdist.expressions import CONSTANTS, Expression
from uqdist.inputs.imprecise.intervals import Interval
from uqdist.inputs.joint import Inputs


class Optimize(OptimizeSettings):
    """The least or the greatest value over the interval inputs, by efficient global optimisation.

    Parameters
    ----------
    minimize, maximize : str
        An expression of outputs and inputs. Give one of the two.
    constraints : list of str, optional
        Conditions that must all hold.
    tolerance : float, default 0.005
        The search stops once the expected improvement is below this share of the optimum.
    max_runs : int, default 200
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
    >>> inputs = {"x": {"interval": [-1, 2]}}
    >>> analysis = uq.Optimize(minimize="y")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "3 + x**2"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.optimum, 1)
    3.0
    """

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        names = Expression(self.objective).names - {*inputs.known, *CONSTANTS}
        return names | (self.feasibility.outputs(inputs) if self.feasibility else set())

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if not _intervals(inputs):
            raise StudyError("optimize needs at least one input such as x = { interval = [0, 1] }.")
        if outputs is not None:
            with at("maximize" if self.maximize else "minimize"):
                Expression(self.objective).check_names([*outputs, *inputs.known])
            with at("constraints"):
                if self.feasibility:
                    self.feasibility.check_names([*outputs, *inputs.known])

    def run(self, context: Context) -> Result:
        from uqdist.analyses.optimization.constrained_ego import Optimizer  # brings PyTorch

        varied = _intervals(context.inputs)
        inputs = context.inputs.replacing(
            dict(zip(context.inputs.names, context.inputs.middle.tolist(), strict=True)) | varied
        )
        status, values, warnings = Optimizer(self, dataclasses.replace(context, inputs=inputs)).run()
        if others := [name for name in context.inputs.random if name not in varied]:
            warnings.append(f"These inputs were held at their medians: {listing(others)}.")
        return self._result("ego", status, values, warnings)

    def in_words(self) -> str:
        given = f", given {' and '.join(self.constraints)}" * bool(self.constraints)
        return f"How {'large' if self.maximize else 'small'} can {self.objective} be{given}?"

    def describe(self, values: Values) -> str:
        if values["optimum"] is None:
            return "No run met the constraints." if self.constraints else "No optimum yet."
        where = listing(f"{name} = {value:.6g}" for name, value in values["argument"].items())
        best = "Greatest" if self.maximize else "Least"
        return f"{best} {self.objective} = {values['optimum']:.6g}\n  at {where}"


def _intervals(inputs: Inputs) -> dict[str, Interval]:
    return {name: each for name, each in inputs.imprecise.items() if isinstance(each, Interval)}
