"""What the usual commands do with `--server`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from uqdist.cli.endings import conclude, conclude_all
from uqdist.cli.process import Stopped
from uqdist.errors import RunError, StudyError
from uqdist.service.outcome import Outcome

if TYPE_CHECKING:
    from uqdist.service.client import Client

# The options that only a study on this machine has, and why.
_ONLY_HERE = {
    "cluster": "the service has its own pool",
    "same_model": "the service keeps a store for each version of a model",
    "new_model": "the service keeps a store for each version of a model",
    "dry_run": "`uqdist check` tries a study without sending it",
}


def _is_typed(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is ParameterSource.COMMANDLINE


def _flag(option: str) -> str:
    return next(each.opts[0] for each in click.get_current_context().command.params if each.name == option)


def client_for_new_study(server: str | None, *only_there: str) -> "Client | None":
    """Return None if the study is to run without the service. A typed option outweighs UQDIST_SERVER."""
    typed = list(filter(_is_typed, _ONLY_HERE))
    if server is None or (typed and not _is_typed("server")):
        for option in filter(_is_typed, only_there):
            raise StudyError(f"{_flag(option)} is only for a service. Give its address with --server.")
        return None
    for option in typed:
        raise StudyError(f"{_flag(option)} is not for --server: {_ONLY_HERE[option]}.")
    from uqdist.service.client import Client

    return Client(server)


def client_for_id(server: str | None, study: Path, *only_there: str) -> "Client | None":
    """Return None for a study file, which means the study on this machine even if UQDIST_SERVER is set."""
    is_file = not _is_typed("server") and (study.exists() or not str(study).isalnum())
    client = client_for_new_study(None if is_file else server, *only_there)
    if client is not None and _is_typed("changes"):
        raise StudyError("--set cannot change a study that the service has. Submit it again with --set.")
    return client


def submit(client: "Client", study: Path, changes: Sequence[str], **keys: Any) -> str:
    from uqdist.study.file import parse_changes

    return client.submit(study, parse_changes(changes), **keys)


def conclude_when_ended(client: "Client", ids: dict[str, str], *, as_json: bool) -> None:
    """Wait for the studies, whose ids go by their files, and end as `uqdist run` does."""
    if len(ids) == 1:
        outcome = _follow(client, *ids.values())
        return conclude(outcome.result, outcome.text, as_json=as_json)
    endings: dict[str, Outcome | RunError] = {}
    for file, study in ids.items():
        try:
            endings[file] = _follow(client, study)
        except RunError as error:
            endings[file] = error
    return conclude_all(endings, as_json=as_json)


def _follow(client: "Client", study: str) -> Outcome:
    """Show the study's progress until it ends."""
    from uqdist.service.client import until_ended

    shown = ""

    def show(now: dict[str, Any]) -> None:
        nonlocal shown
        parts = [now["status"], runs_in_words(now), now["summary"].partition("\n")[0], now["waiting"]]
        if (line := " | ".join(filter(None, parts))) != shown:
            click.echo(f"{study}: {(shown := line)}", err=True)

    try:
        now = until_ended(client, study, show)
    except Stopped as stopped:
        click.echo(f"The service goes on with the study. `uqdist cancel {study}` stops it.", err=True)
        raise click.exceptions.Exit(128 + stopped.number) from None
    return Outcome(now["result"], str(client.result(study)))


def runs_in_words(now: dict[str, Any]) -> str:
    return "{finished:,} finished, {failed:,} without a result, {pending:,} pending".format(**now["runs"])


def show_status(client: "Client", study: str, *, as_json: bool) -> None:
    now = client.status(study)
    lines = [
        f"Study: {' '.join([now['name'], *now['changes']])}",
        f"Status: {now['status']}",
        f"Runs: {runs_in_words(now)}",
    ]
    lines += [f"Waiting: {now['waiting']}"] * bool(now["waiting"])
    lines += [f"Last passing fault: {now['last_fault']['reason']}"] if now["last_fault"] else []
    lines += [now["summary"], now["error"], *(f"Warning: {warning}" for warning in now["warnings"])]
    click.echo(json.dumps(now) if as_json else "\n".join(filter(None, lines)))
