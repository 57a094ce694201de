"""What active learning found about Pf, before it becomes a result."""

from dataclasses import dataclass

from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.target_probability import TargetProbability
from uqdist.context import Status, Values

NO_ESTIMATE: Values = {"pf": None, "pf_ci": [0.0, 1.0], "beta": None}


@dataclass(frozen=True)
class Learned:
    """`target` is that of Pf or of its upper bound, and `limit_state` is the last surrogate."""

    method: str
    status: Status
    values: Values
    warnings: list[str]
    target: TargetProbability | None = None
    limit_state: LimitState | None = None
