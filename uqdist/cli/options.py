"""The arguments that several commands share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from uqdist.errors import StudyError

if TYPE_CHECKING:
    from uqdist.study.study import Study

_Command = TypeVar("_Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
_ID = re.compile("[0-9a-f]{10}")  # of a study of the service


def _all_of(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


takes_changes = _all_of(
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a key of the study for this call, as in analysis.batch=8. May be repeated.",
    ),
    click.option(
        "--cluster",
        type=PATH,
        metavar="FILE",
        envvar="UQDIST_CLUSTER",
        show_envvar=True,
        help="A site's cluster settings, in place of the study's own.",
    ),
)
takes_study = _all_of(click.argument("study", type=PATH), takes_changes)
takes_server = click.option(
    "--server",
    metavar="URL",
    envvar="UQDIST_SERVER",
    show_envvar=True,
    help="The address of `uqdist serve`. Its token comes from UQDIST_TOKEN.",
)
takes_changed_model = _all_of(
    click.option(
        "--same-model", is_flag=True, help="The model was edited but gives the same outputs: keep the runs."
    ),
    click.option("--new-model", is_flag=True, help="Set the stored runs aside and start afresh."),
)
takes_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def load(study: Path, changes: tuple[str, ...], cluster: Path | None) -> "Study":
    from uqdist.study.file import parse_changes
    from uqdist.study.study import Study

    if _ID.fullmatch(str(study)) and not study.exists():
        raise StudyError(
            f"there is no study file {study}. For a study of the service, `status`, `report`, `export`, "
            "`cancel` and `retry` take its id with --server, and the service's page has its live report."
        )
    return Study.load(study, parse_changes(changes, cluster))
