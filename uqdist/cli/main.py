"""The commands. Each imports what it needs when it is called, so that `--help` is instant."""

import json
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from uqdist import __version__
from uqdist.cli.process import NOT_CONVERGED, reporting_errors, stdout_to_stderr
from uqdist.errors import counted

if TYPE_CHECKING:
    from uqdist.study.study import Study

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _takes_study(command: _Command) -> _Command:
    help_text = "Change a key of the study for this call, as in analysis.batch=8. May be repeated."
    command = click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help=help_text)(command)
    return click.argument("study", type=click.Path(path_type=Path))(command)


def _takes_changed_model(command: _Command) -> _Command:
    command = click.option("--new-model", is_flag=True, help="Set the stored runs aside and start afresh.")(
        command
    )
    help_text = "The model was edited but gives the same outputs: keep the stored runs."
    return click.option("--same-model", is_flag=True, help=help_text)(command)


_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def _load(path: Path, changes: tuple[str, ...]) -> "Study":
    from uqdist.study.file import parse_change
    from uqdist.study.study import Study

    return Study.load(path, dict(map(parse_change, changes)))


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="uqdist")
@click.pass_context
def main(context: click.Context) -> None:
    """Failure probabilities and other statistics of expensive models, from few runs.

    \b
    To begin:
      uqdist init bridge
      uqdist run bridge/study.toml
    """
    context.with_resource(reporting_errors())


def _run(study: Path, changes: tuple[str, ...], as_json: bool, **options: bool) -> None:
    with stdout_to_stderr():
        result = _load(study, changes).run(progress=True, **options)  # type: ignore[arg-type]
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    if result.status not in ("converged", "complete"):
        sys.exit(NOT_CONVERGED)


@main.command()
@_takes_study
@_json
@_takes_changed_model
def run(**arguments: Any) -> None:
    """Run a study, or resume it.

    \b
    Example:
      uqdist run study.toml --set 'analysis.failure=u >= 0.14'

    \b
    Exit status: 0 converged or complete, 1 could not go on, 2 wrong study or call,
    3 ended without converging, 130 or 143 interrupted.
    """
    _run(**arguments)


@main.command()
@_takes_study
@_json
@_takes_changed_model
def retry(**arguments: Any) -> None:
    """Send the failed runs again, then go on as `run` does.

    \b
    Example:
      uqdist retry study.toml --set model.timeout=4h
    """
    _run(**arguments, retry_failed=True)


@main.command()
@_takes_study
@_takes_changed_model
def check(study: Path, changes: tuple[str, ...], same_model: bool, new_model: bool) -> None:
    """Validate a study, show its inputs, and make one run.

    \b
    Example:
      uqdist check study.toml
    """
    from uqdist.study.check import check as check_study

    for line in check_study(_load(study, changes), same_model=same_model, new_model=new_model):
        click.echo(line)


@main.command()
@_takes_study
@_json
def status(study: Path, changes: tuple[str, ...], as_json: bool) -> None:
    """Show the runs so far and the current estimate.

    \b
    Example:
      uqdist status study.toml --json
    """
    now = _load(study, changes).status()
    driver = " (a driver is up: process {pid} on {host})".format(**now["driver"]) if now["driver"] else ""
    runs = ", ".join(f"{count:,} {kind}" for kind, count in now["runs"].items())
    lines = [f"Status: {now['status']}{driver}", f"Runs: {runs}", now["summary"]]
    click.echo(json.dumps(now) if as_json else "\n".join(filter(None, lines)))


@main.command()
@_takes_study
@click.option(
    "--to", "target", required=True, type=click.Path(path_type=Path), metavar="FILE", help="The CSV file."
)
def export(study: Path, changes: tuple[str, ...], target: Path) -> None:
    """Write all runs to a CSV file.

    \b
    Example:
      uqdist export study.toml --to runs.csv
    """
    click.echo(f"Wrote {counted(_load(study, changes).export(target), 'run')} to {target}.", err=True)


@main.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--example", default="truss", metavar="NAME", help="truss (the default), calculix or four-branch."
)
def init(folder: Path, example: str) -> None:
    """Write a working study to start from.

    \b
    Example:
      uqdist init bracket --example calculix
    """
    from uqdist.study.examples import write_example

    study = shlex.quote(str(write_example(example, folder)))
    click.echo(f"Wrote the {example} example. Next:\n  uqdist check {study}\n  uqdist run {study}")
