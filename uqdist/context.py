"""What a method is given, and the forms in which it answers."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from uqdist.arrays import Floats
from uqdist.evaluation import Evaluator
from uqdist.inputs.joint import Inputs
from uqdist.settings import plain

Status = Literal["converged", "complete", "budget-exhausted", "no-failure-found", "unreliable"]
Values = dict[str, Any]
_MOST_VALIDATED = 300
UNDECIDED = (
    "Runs without a result could decide the answer, so only an interval is given. If the solver stops "
    "because the "
    'structure collapses, set no_result = "failure". If the cause is a fault, correct it and run `uqdist '
    "retry`."
)
_WORST_FIRST: list[Status] = ["unreliable", "budget-exhausted", "no-failure-found", "complete", "converged"]


def worst(statuses: Iterable[Status]) -> Status:
    return min(statuses, key=_WORST_FIRST.index)


def is_undecided(warnings: Iterable[str]) -> bool:
    return any(UNDECIDED in warning for warning in warnings)


def hidden_warning(failed: int, hidden: float) -> str:
    return (
        f"The model gave no result in {failed:,} of the runs. The inputs where that happens have a "
        f"probability of about {hidden:.2g}, and the interval allows for their being safe or failed."
    )


def strict(value: Any) -> Any:
    """Plain JSON values, with null for NaN and infinity."""
    value = plain(value)
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Context:
    inputs: Inputs
    evaluator: Evaluator
    seed: int
    report: Callable[[Values], None] = lambda _: None  # the current estimate
    is_stochastic: bool = False  # whether the model takes a seed

    def keep_validation(self, label: str, observed: Floats, predicted: Floats) -> None:
        """For the report: some runs' values, and the surrogate's when each was left out."""
        rows = slice(None, None, 1 + len(observed) // _MOST_VALIDATED)
        columns = {"observed": observed[rows], "predicted": predicted[rows]}
        brief = {key: [float(f"{x:.6g}") for x in each] for key, each in columns.items()}
        self.evaluator.remember("validation", {"label": label, **strict(brief)})
