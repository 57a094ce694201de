"""The commands. Each imports what it needs when it is called, so that `--help` is instant."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

from uqdist.cli import (
    cluster_commands,
    external_commands,
    remote,
    service_commands,
    surrogate_commands,
    viewing_commands,
)
from uqdist.cli.endings import conclude, conclude_all
from uqdist.cli.options import (
    PATH,
    load,
    takes_changed_model,
    takes_changes,
    takes_json,
    takes_server,
    takes_study,
)
from uqdist.cli.process import hand_over_at_sigterm, reporting_errors, stdout_to_stderr
from uqdist.errors import counted
from uqdist.garbage import collect_less_often
from uqdist.study.examples import example_names, write_example
from uqdist.version import __version__


@click.group(
    commands=[
        *cluster_commands.COMMANDS,
        *external_commands.COMMANDS,
        *service_commands.COMMANDS,
        *surrogate_commands.COMMANDS,
        *viewing_commands.COMMANDS,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="uqdist")
@click.pass_context
def main(context: click.Context) -> None:
    """Failure probabilities and other statistics of expensive models, from few runs.

    \b
    To begin:
      uqdist init bridge
      uqdist run bridge/study.toml
      uqdist report bridge/study.toml
    """
    collect_less_often()
    context.with_resource(reporting_errors())


def _run(
    studies: tuple[Path, ...], as_json: bool, changes: tuple[str, ...], cluster: Path | None, **flags: Any
) -> None:
    if len(studies) > 1:
        from uqdist.service.several import run_together

        with stdout_to_stderr():
            endings = run_together(studies, changes, cluster, **flags)
        return conclude_all({str(file): ending for file, ending in endings.items()}, as_json=as_json)
    with stdout_to_stderr():
        result = load(studies[0], changes, cluster).run(progress=True, **flags)
    return conclude(result.to_dict(), str(result), as_json=as_json)


@main.command()
@click.argument("study", metavar="STUDY...", type=PATH, nargs=-1, required=True)
@takes_changes
@takes_json
@takes_changed_model
@click.option("--server", metavar="URL", help="Have this service run it, and wait for the result.")
def run(study: tuple[Path, ...], server: str | None, **arguments: Any) -> None:
    """Run a study, or resume it.

    Several studies share the workers of the first, and those of one model share their runs.

    \b
    Example:
      uqdist run study.toml --set 'analysis.failure=u >= 0.14'

    \b
    Exit status: 0 converged or complete, 1 could not go on, 2 wrong study or call,
    3 ended without converging, 130 or 143 interrupted.
    """
    if (client := remote.client_for_new_study(server)) is None:
        return _run(study, **arguments)
    ids = {str(file): remote.submit(client, file, arguments["changes"]) for file in study}
    return remote.conclude_when_ended(client, ids, as_json=arguments["as_json"])


@main.command()
@takes_study
@takes_json
@takes_changed_model
@takes_server
def retry(study: Path, server: str | None, **arguments: Any) -> None:
    """Repeat the runs without a result, then go on as `run` does.

    With --server, STUDY is an id, and the service goes on with it.

    \b
    Example:
      uqdist retry study.toml --set model.timeout=4h
    """
    if (client := remote.client_for_id(server, study)) is None:
        return _run((study,), **arguments, retry_failed=True)
    now = client.retry(str(study))
    return click.echo(json.dumps(now) if arguments["as_json"] else f"Study {study} is in the queue again.")


@main.command(hidden=True)
@takes_study
@click.option("--deadline", type=float, required=True, help="Unix time at which the job is ended.")
def drive(deadline: float, **where: Any) -> None:
    """Run a study as one job of its chain. The script of `uqdist submit` calls this.

    \b
    Example:
      uqdist drive study.toml --deadline 1800000000
    """
    hand_over_at_sigterm()
    from uqdist.study.submitting import run_as_job

    with stdout_to_stderr():
        result = run_as_job(load(**where), deadline)
    conclude(result.to_dict(), str(result), as_json=False)


@main.command()
@takes_study
@takes_changed_model
def check(same_model: bool, new_model: bool, **where: Any) -> None:
    """Validate a study, show its inputs, and make one run.

    On a cluster it sends one real job, and reports each stage.

    \b
    Example:
      uqdist check study.toml
    """
    from uqdist.study.check import check as check_study

    check_study(load(**where), click.echo, same_model=same_model, new_model=new_model)


@main.command()
@takes_study
@takes_json
@takes_server
def status(as_json: bool, server: str | None, **where: Any) -> None:
    """Show the runs so far and the current estimate. With --server, STUDY is an id.

    \b
    Example:
      uqdist status study.toml --json
    """
    if client := remote.client_for_id(server, where["study"]):
        remote.show_status(client, str(where["study"]), as_json=as_json)
        return
    from uqdist.study import viewing
    from uqdist.study.viewer import Viewer

    now = viewing.status_of(view := Viewer(load(**where)).look())
    who = ": process {pid} on {host}".format(**now["driver"]) if view.driver else ""
    driver = f" (a driver is up{who})" if now["driver"] else ""
    runs = remote.runs_in_words(now)
    lines = [f"Status: {now['status']}{driver}", f"Runs: {runs}", *view.activity.lines(), now["summary"]]
    lines += [f"Warning: {warning}" for warning in now["warnings"]]
    click.echo(json.dumps(now) if as_json else "\n".join(filter(None, lines)))
    if server and now["status"] == "not-started":
        click.echo(
            "This is the study on this machine. For one on the service, give its id from `uqdist list`.",
            err=True,
        )


@main.command()
@takes_study
@click.option("--to", "target", required=True, type=PATH, metavar="FILE", help="The CSV file.")
@takes_server
@click.option(
    "--all", "every", is_flag=True, help="With --server: also the runs of the model's other studies."
)
def export(target: Path, server: str | None, every: bool, **where: Any) -> None:
    """Write all runs to a CSV file. With --server, STUDY is an id.

    \b
    Example:
      uqdist export study.toml --to runs.csv
    """
    if client := remote.client_for_id(server, where["study"], "every"):
        count = client.export(str(where["study"]), target, all_studies=every)
        click.echo(f"Wrote {counted(count, 'run')} to {target}.", err=True)
        return
    from uqdist.study import viewing
    from uqdist.study.export import write_csv
    from uqdist.study.viewer import Viewer

    study = (view := Viewer(load(**where)).look()).study
    click.echo(
        f"Wrote {counted(write_csv(viewing.run_columns(study), target), 'run')} to {target}.", err=True
    )
    with viewing.reading(study) as store:
        for warning in (*view.warnings, *viewing.unchecked_outputs(study, store)):
            click.echo(f"Warning: {warning}", err=True)


@main.command()
@takes_study
def repair(**where: Any) -> None:
    """Rebuild a damaged store from its sound parts and the run folders.

    The damaged store is set aside. Nothing is deleted, and no run is made.

    \b
    Example:
      uqdist repair study.toml
    """
    from uqdist.study.repairing import repair as repair_store

    click.echo(repair_store(load(**where)))


@main.command("import")
@takes_study
@click.argument("table", metavar="FILE", type=PATH)
@takes_changed_model
def import_(table: Path, same_model: bool, new_model: bool, **where: Any) -> None:
    """Add earlier runs of the same model from a table.

    \b
    Example:
      uqdist import study.toml earlier-runs.csv
    """
    from uqdist.study.importing import import_runs

    click.echo(import_runs(load(**where), table, same_model=same_model, new_model=new_model))


@main.command()
@click.argument("table", metavar="FILE", type=PATH)
@click.option("--column", metavar="TITLE", help="Where the table has several.")
@click.option("--distribution", metavar="FAMILY", help="Fit only this family.")
@click.option(
    "--confidence", type=float, metavar="LEVEL", help="Give a p-box from confidence bounds, as 0.95."
)
@takes_json
def fit(
    table: Path, column: str | None, distribution: str | None, confidence: float | None, as_json: bool
) -> None:
    """Fit distributions to measurements, and print the best.

    \b
    Example:
      uqdist fit tests.xlsx --column strength --confidence 0.95
    """
    from uqdist.study.comparing import compare, in_words

    comparison = compare(table, column, distribution, confidence)
    click.echo(json.dumps(comparison) if as_json else in_words(comparison))


@main.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--example",
    default="truss",
    metavar="NAME",
    shell_complete=lambda _, __, start: [name for name in example_names() if name.startswith(start)],
    help=f"One of {', '.join(example_names())}. By default, truss.",
)
def init(folder: Path, example: str) -> None:
    """Write a working study to start from.

    \b
    Example:
      uqdist init bracket --example calculix
    """
    study = shlex.quote(str(write_example(example, folder)))
    click.echo(f"Wrote the {example} example. Next:\n  uqdist check {study}\n  uqdist run {study}")
