"""How a command behaves as a process: exit status, signals, and a clean stdout."""

import contextlib
import os
import signal
import sys
import tempfile
import traceback
from collections.abc import Iterator
from typing import NoReturn

import click

from uqdist.errors import HandOver, RunError, StudyError, ignore_library_warnings

COULD_NOT_GO_ON, WRONG_STUDY, NOT_CONVERGED = 1, 2, 3
_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def _stop(number: int, _: object) -> NoReturn:
    # A batch system sends several signals, which must not interrupt the clean-up. Only a second Ctrl-C may.
    for each in _STOPS:
        signal.signal(each, signal.SIG_IGN)
    signal.signal(signal.SIGINT, lambda again, _: os._exit(128 + again))
    raise HandOver if number == signal.SIGUSR1 else Stopped(number)


def hand_over_at_sigterm() -> None:
    """For a batch job, to which a preemption or a node's shutdown sends the same signals as a user does."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda _, frame: _stop(signal.SIGUSR1, frame))


def _internal_error(error: Exception) -> str:
    message = (
        f"This is a fault in uqdist: {type(error).__name__}: {str(error)[:300]}\nThe stored runs are safe."
    )
    try:
        with tempfile.NamedTemporaryFile("w", prefix="uqdist-fault-", suffix=".txt", delete=False) as file:
            traceback.print_exception(error, file=file)
    except OSError:
        return message
    return f"{message} Please report it, with the details in {file.name}."


@contextlib.contextmanager
def reporting_errors() -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in _STOPS}
    for number in _STOPS:
        if number != signal.SIGHUP or before[number] is not signal.SIG_IGN:  # nohup keeps its effect
            signal.signal(number, _stop)
    ignore_library_warnings()
    try:
        yield
    except (StudyError, RunError) as error:
        click.echo(str(error), err=True)
        sys.exit(WRONG_STUDY if isinstance(error, StudyError) else COULD_NOT_GO_ON)
    except HandOver:
        click.echo("Handing over. The next driver collects the runs in progress.", err=True)
        sys.exit(128 + signal.SIGUSR1)
    except Stopped as stopped:
        with contextlib.suppress(OSError):  # the terminal may be gone
            click.echo("Interrupted. The finished runs are stored; run the same command to go on.", err=True)
        sys.exit(128 + stopped.number)
    except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
        raise
    except Exception as error:
        click.echo(_internal_error(error), err=True)
        sys.exit(COULD_NOT_GO_ON)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what a model prints, from Python or from compiled code, apart from the result on stdout."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        import ctypes

        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
