"""How a page shows each status of a study."""

# For each status: the CSS class, the headline, and what it means for the reader.
VERDICTS = {
    "converged": ("good", "Converged", "The method's own checks passed."),
    "complete": ("good", "Complete", "The whole design was run."),
    "budget-exhausted": (
        "doubtful",
        "Not converged",
        "The evaluation budget is used up. Do not rely on this yet.",
    ),
    "no-failure-found": (
        "doubtful",
        "No failure found",
        "This is not an estimate. Only the upper end of the interval is meaningful.",
    ),
    "unreliable": ("bad", "Unreliable", "Do not use this answer."),
    "outdated": ("doubtful", "Out of date", "The study has changed since this answer. Run it again."),
    "running": ("open", "Running", "The estimate will still change."),
    "queued": ("open", "Submitted", "The study goes on when the cluster starts its driver."),
    "interrupted": ("doubtful", "Interrupted", "This is not a final answer. Run the study again to go on."),
    "cancelled": ("doubtful", "Cancelled", "This is not a final answer. `uqdist retry` resumes the study."),
    "error": ("bad", "Error", "The study could not go on, so this is not a final answer."),
    "waiting": ("open", "Waiting for results", "This is not a final answer. Go on with ask and tell."),
    "not-started": ("open", "Not started", "There is no answer yet."),
}
