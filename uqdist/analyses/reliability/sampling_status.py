"""Whether to trust an estimate from sampling the true model. All sampling methods decide this here."""

from uqdist.context import UNDECIDED, Status, hidden_warning


def sampling_status(
    pf: float | None,
    reached: Status | None,
    *,
    without_result: int,
    hidden: float,
    may_hide: float,
    if_no_failure: str,
    problem: str = "",
) -> tuple[Status, list[str]]:
    """The status and the warnings.

    `reached` is the status of a method that met its goal, and None if the budget ended first. The runs
    `without_result` stand for the probability `hidden`, of which `may_hide` is harmless. `problem` is a
    reason of the method's own to distrust the estimate.
    """
    warnings = [hidden_warning(without_result, hidden)] if without_result else []
    if problems := list(filter(None, [UNDECIDED * (hidden > may_hide), problem])):
        return "unreliable", [*problems, *warnings]
    if pf == 0:
        return "no-failure-found", [*warnings, if_no_failure]
    advice = (
        'max_runs came before the tolerance was met. Raise it, or use method = "auto"; the runs are kept.'
    )
    return (reached, warnings) if reached else ("budget-exhausted", [*warnings, advice])
