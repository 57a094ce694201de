"""Faults of the site: the batch system, the network, the disk or a server.

A fault is passing or final, and `is_passing` alone decides which. The code that meets a fault only states
what happened, as a `SiteFault`. `Retrying` tries again after a passing fault, with back-off.
"""

import errno
import math
import os
import re
import time
from collections.abc import Callable
from typing import TypeVar

from uqdist.errors import RunError

_T = TypeVar("_T")

FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
# What a disk or a network answers for a time. A missing file or a lacking permission is not among them.
_PASSING_ERRNOS = {
    *FULL_DISK,
    *(errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EROFS, errno.ENOLCK),
    *(errno.ENOMEM, errno.EMFILE, errno.ENFILE),
    *(errno.ETIMEDOUT, errno.ENOTCONN, errno.ECONNREFUSED, errno.ECONNRESET, errno.ECONNABORTED),
    *(errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH, errno.ESHUTDOWN),
}
# Time-out, conflict and too many requests. Every status from 500 on is passing too.
_PASSING_STATUSES = (408, 409, 429)
# How Slurm, Grid Engine, PBS, LSF and Kubernetes say that they are away, busy or at a limit.
_PASSING_ANSWER = re.compile(
    r"unable to (contact|send message)|cannot connect|connection (refused|reset|failure)|connect failure"
    r"|timed out|not responding|is down|try again|retrying|temporarily|backup controller|standby mode"
    r"|(cannot|unable to) .*qmaster|commlib error|inactive or drain|not enabled|queue (is|has been) closed"
    r"|Max\w*Submit|GrpSubmit|jobs (are allowed )?per (user|cluster)|would exceed"
    r"|maximum number of jobs|job (threshold|limit)|exceeded quota",
    re.IGNORECASE,
)
# The pause is this share of the time for which the fault has lasted, so a study loses no more than that share
# after an outage. The limits, in seconds, spare a busy controller and bound the delay. Chosen by judgement.
_PAUSE_SHARE, _SHORTEST_PAUSE, _LONGEST_PAUSE = 0.2, 1.0, 300.0


class SiteFault(RunError):
    """Something outside uqdist did not do what was asked.

    `number` is the system's errno, and `status` that of an HTTP answer. `refused` is False if no answer came,
    or if the answer was to wait. `worked_before` says that the same request has succeeded earlier. `advice`
    is shown only if the study stops.
    """

    def __init__(
        self,
        reason: str,
        advice: str = "",
        *,
        number: int | None = None,
        status: int | None = None,
        refused: bool = True,
        worked_before: bool = False,
    ) -> None:
        super().__init__(reason)
        self.reason, self.advice, self.number, self.status = reason, advice, number, status
        self.refused, self.worked_before = refused, worked_before

    def __str__(self) -> str:
        return f"{self.reason} {self.advice}".rstrip()


class StoreInUse(RunError):
    """Another driver holds the store's lock."""


def is_passing(error: BaseException, *, submitted: bool = False) -> bool:
    """Whether the same request may succeed later, with no change to the study.

    A user is told at once that a store is in use, but a `submitted` driver waits for it.
    """
    if isinstance(error, StoreInUse):
        return submitted
    if isinstance(error, OSError):
        return error.errno in _PASSING_ERRNOS or isinstance(error, ConnectionError | TimeoutError)
    if not isinstance(error, SiteFault):
        return False
    if error.number is not None:
        return error.number in _PASSING_ERRNOS
    if not error.refused or error.worked_before:
        return True
    if error.status is not None and (error.status >= 500 or error.status in _PASSING_STATUSES):
        return True
    return _PASSING_ANSWER.search(error.reason) is not None


def cannot_write(error: OSError, place: object) -> SiteFault:
    return SiteFault(
        f"cannot write to {error.filename or place}: {error.strerror}.",
        "The runs recorded so far are safe; correct this and run the same command again.",
        number=error.errno,
    )


def full_disk_in(log: str) -> int | None:
    """The errno, if a program's log says that the disk or the quota is full."""
    return next((number for number in FULL_DISK if os.strerror(number).lower() in log.lower()), None)


class Retrying:
    """Allows further tries until passing faults have lasted for `limit` seconds. `show` gets each reason."""

    def __init__(
        self, limit: float, show: Callable[[str], None] = lambda _: None, *, submitted: bool = False
    ) -> None:
        self._limit, self._show, self._submitted = limit, show, submitted
        self._since = self._due = -math.inf

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def succeeded(self) -> None:
        self._since = self._due = -math.inf

    def failed(self, error: Exception, *, harmless: bool = False) -> float:
        """Return the seconds until the next try. Raise if there is to be none.

        The limit does not apply to a `harmless` fault, beside which the study goes on.
        """
        limit = math.inf if harmless else self._limit
        if not limit or not is_passing(error, submitted=self._submitted):
            raise error
        now = time.monotonic()
        self._since = now if self._since == -math.inf else self._since
        if (lasted := now - self._since) >= limit:
            raise RunError(f"{error}\nuqdist tried again for {lasted:.0f} s. See cluster.retry_for.")
        self._show(error.reason if isinstance(error, SiteFault) else str(error))
        pause = min(max(_PAUSE_SHARE * lasted, _SHORTEST_PAUSE), _LONGEST_PAUSE, limit - lasted)
        self._due = now + pause
        return pause

    def call(self, attempt: Callable[[], _T]) -> _T:
        while True:
            try:
                outcome = attempt()
            except (RunError, OSError) as error:
                time.sleep(self.failed(error))
            else:
                self.succeeded()
                return outcome
