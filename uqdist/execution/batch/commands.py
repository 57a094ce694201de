"""Calls the commands of a batch system."""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from uqdist.errors import RunError
from uqdist.faults import SiteFault

# These say where the controller is and who asks. Other variables of Slurm describe the present job, and the
# jobs that it submits would inherit them.
SLURM_SETTINGS = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")
# A user's defaults for squeue and scancel would hide jobs, or ask for a confirmation.
_LEFT_OUT = ("SLURM_", "SQUEUE_", "SCANCEL_")
_ANSWER_WITHIN = 120  # Seconds. Slurm's commands give up by themselves within about a minute.


def call(command: Sequence[str], text: str = "", folder: Path | None = None, *, check: bool = True) -> str:
    """Return what the command prints. Without `check`, include its errors and ignore its exit status."""
    environment = {
        key: value
        for key, value in os.environ.items()
        if key in SLURM_SETTINGS or not key.startswith(_LEFT_OUT)
    }
    try:
        done = subprocess.run(
            command,
            input=text,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_WITHIN,
        )
    except FileNotFoundError:
        raise RunError(f"{command[0]} was not found. Run this where jobs can be submitted.") from None
    except OSError as error:
        raise SiteFault(f"{command[0]} could not start: {error.strerror}.", number=error.errno) from None
    except subprocess.TimeoutExpired:
        raise SiteFault(f"{command[0]} did not answer within {_ANSWER_WITHIN} s.", refused=False) from None
    if check and done.returncode:
        raise failure(command[0], done.stderr or done.stdout, refused=done.returncode > 0)
    return done.stdout if check else done.stdout + done.stderr


def failure(program: str, answer: str, *, refused: bool = True) -> SiteFault:
    return SiteFault(f"{program} failed: {answer.strip()}", refused=refused)


def ask_about_jobs(command: Sequence[str], expected: str) -> str:
    """Call a command that fails if any one job has ended. The pattern `expected` matches its usual lines."""
    answer = call(command, check=False)
    if answer.strip() and not re.search(expected, answer, re.MULTILINE):
        raise failure(command[0], answer)
    return answer
