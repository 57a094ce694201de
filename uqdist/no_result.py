"""What a run without a result means: failure, safety, or nothing."""

import functools
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import field_validator, model_validator

from uqdist.arrays import Mask
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.settings import Settings

Meaning = Literal["unknown", "failure", "safe"]

# Faults of the site say nothing about the structure. These are found in the reason that is stored for a run.
_SITE_REASON = re.compile(
    r"timed out|wall time|workers? died|interrupted from outside|could not be (started|filled in)|broke off"
    r"|was ended by SIG(KILL|TERM|HUP|INT|BUS|XCPU|XFSZ)|exited with status (124|126|127|137|143)\b|licen[cs]"
    r"|^(Memory|Timeout(Expired)?|Connection\w*|BrokenPipe|Permission|OS|Import|ModuleNotFound)(Error)?:",
    re.IGNORECASE,
)
# These are found in its log. Solvers also print their licence when all is well, so that word is not enough.
_SITE_LOG = re.compile(
    r"licen[cs].{0,60}\b(fail|error|denied|unavailable|expired|lost|exceeded|down|not "
    r"(available|found|respond))"
    r"|\b(no|cannot|could not|unable to|lost|failed to|error)\b.{0,40}licen[cs]|licensed number of users"
    r"|out of memory|cannot allocate memory|bad_alloc|oom.kill|disk quota exceeded|no space left on device"
    r"|stale file handle|due to (time limit|preemption|node failure)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class NoResultRule:
    """Gives `meaning` to the runs without a result whose reason or log matches `pattern`.

    A fault of the site, such as a time-out, gets it only if the pattern matches the line that reports it.
    """

    meaning: Meaning = "unknown"
    pattern: str | None = None

    def applies(self, runs: Runs) -> Mask:
        applies = ~runs.ok & (self.meaning != "unknown")
        for row in np.flatnonzero(applies):
            applies[row] = _matches(self.pattern, "" if runs.messages is None else runs.messages[row])
        return applies


@functools.lru_cache(maxsize=4096)  # Active learning asks about the same runs at every step.
def _matches(pattern: str | None, message: str) -> bool:
    reason, *log = message.split("\n")
    faults = [reason] * bool(_SITE_REASON.search(reason)) + list(filter(_SITE_LOG.search, [reason, *log]))
    if pattern is None:
        return not faults
    return all(re.search(pattern, text, re.MULTILINE) for text in faults or [message])


class NoResultKeys(Settings):
    """The keys of every analysis that can give a meaning to a run without a result."""

    no_result: Meaning = "unknown"
    no_result_if: str | None = None

    @field_validator("no_result_if")
    @classmethod
    def _is_pattern(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except (re.error, RecursionError, OverflowError) as error:
            raise StudyError(f"is not a regular expression: {error}.") from None
        return pattern

    @model_validator(mode="after")
    def _has_meaning(self) -> "NoResultKeys":
        if self.no_result_if is not None and self.no_result == "unknown":
            raise StudyError(
                'needs no_result = "failure" or "safe", to say what these runs mean.', "no_result_if"
            )
        return self

    @property
    def no_result_question(self) -> str:
        """What these keys add to the question. It is empty by default, as in stores from before them."""
        return "" if self.no_result == "unknown" else repr([self.no_result, self.no_result_if])


def no_result_rule(analysis: Settings) -> NoResultRule:
    return (
        NoResultRule(analysis.no_result, analysis.no_result_if)
        if isinstance(analysis, NoResultKeys)
        else NoResultRule()
    )
