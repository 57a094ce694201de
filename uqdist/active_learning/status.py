"""The status of an estimate from active learning.

If it cannot be trusted, the warnings say why and what to do.
"""

from uqdist.active_learning.candidate_pool import SMALLEST
from uqdist.active_learning.error_estimate import Estimate
from uqdist.context import UNDECIDED, Status, hidden_warning
from uqdist.errors import counted


def status_of(
    estimate: Estimate,
    tolerance: float,
    *,
    alternative: str,
    learned: bool,
    stalled: bool,
    failing_runs: int,
    runs_without_result: int,
    contradictions: int,
) -> tuple[Status, list[str]]:
    hidden = estimate.hidden_failed + estimate.hidden_safe
    warnings = [hidden_warning(runs_without_result, hidden)] if runs_without_result else []
    problems = []
    if hidden > max(2 * tolerance * estimate.scale, SMALLEST):
        problems.append(UNDECIDED)
    if not learned and not stalled:
        width = f"{estimate.surrogate_error:.0%}" if estimate.surrogate_error < 10 else "far more than 100%"
        advice = f"Raise max_runs and run again; the runs so far are kept. {alternative}"
        return "budget-exhausted", [
            f"max_runs was spent before all checks passed; the surrogate's error is {width}. {advice}",
            *problems,
            *warnings,
        ]
    if not failing_runs and not problems:
        return "no-failure-found", [
            "No run lies in the failure domain, even far in the tails. Pf may be 0 or tiny; check the "
            "condition and its units.",
            *warnings,
        ]
    if not learned:
        problems.append(
            "More runs do not improve the surrogate: the response may jump, oscillate or be noisy. "
            + alternative
        )
    if contradictions:
        problems.append(
            f"The surrogate puts {counted(contradictions, 'run')} on the wrong side of the limit state. "
            f"{alternative}"
        )
    if failing_runs and estimate.share(estimate.sampling) > tolerance / 2:
        problems.append(
            'Too few points of the population fail. Try population = "importance", or method = "subset".'
        )
    return ("unreliable" if problems else "converged"), [*problems, *warnings]
