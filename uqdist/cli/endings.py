"""Prints how studies have ended, and sets the exit status."""

import json
import sys
from collections.abc import Mapping
from typing import Any

import click

from uqdist.cli.process import COULD_NOT_GO_ON, NOT_CONVERGED, WRONG_STUDY
from uqdist.errors import RunError, StudyError
from uqdist.service.outcome import Outcome


def _exit_status(result: dict[str, Any]) -> int:
    return 0 if result["status"] in ("converged", "complete") else NOT_CONVERGED


def conclude(result: dict[str, Any], text: str, *, as_json: bool) -> None:
    click.echo(json.dumps(result, allow_nan=False) if as_json else text)
    if status := _exit_status(result):
        sys.exit(status)


def conclude_all(endings: Mapping[str, Outcome | StudyError | RunError], *, as_json: bool) -> None:
    """`endings` go by study file. The exit status is the lowest other than 0."""
    results, texts, statuses = {}, [], []
    for file, ending in endings.items():
        if isinstance(ending, Outcome):
            results[file] = ending.result
            texts.append(f"{file}\n{ending.text}")
            statuses.append(_exit_status(ending.result))
        else:
            results[file] = {"status": "error", "error": str(ending)}
            click.echo(str(ending) if getattr(ending, "file", "") else f"{file}: {ending}", err=True)
            statuses.append(WRONG_STUDY if isinstance(ending, StudyError) else COULD_NOT_GO_ON)
    click.echo(json.dumps(results, allow_nan=False) if as_json else "\n\n".join(texts))
    if any(statuses):
        sys.exit(min(filter(None, statuses)))
