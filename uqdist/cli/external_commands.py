"""The commands for a solver that uqdist cannot start."""

from pathlib import Path
from typing import Any

import click

from uqdist.cli.options import PATH, load, takes_changed_model, takes_study
from uqdist.errors import counted, listing


@click.command()
@takes_study
@click.option("--to", "target", required=True, type=PATH, metavar="FILE", help="The CSV file.")
@takes_changed_model
def ask(target: Path, same_model: bool, new_model: bool, **where: Any) -> None:
    """Write the next points for an external model.

    Until their results are told, the same points are written again. Once the study has ended, the file has
    only its header, and the result is printed.

    \b
    Example:
      uqdist ask study.toml --to points.csv
    """
    from uqdist.study import asking
    from uqdist.study.progress import on_stderr
    from uqdist.study.telling import external_model

    study = load(**where)
    asked = asking.ask(study, on_stderr(), same_model=same_model, new_model=new_model)
    if kept := asking.write_points(study, asked, target):
        click.echo(f"Warning: {target} had results that were not told. It is now {kept}.", err=True)
    if asked.result is not None:
        click.echo(f"The study has ended, so {target} has no rows.\n{asked.result}")
        return
    if summary := study.status()["summary"]:
        click.echo(f"So far: {summary}")
    click.echo(
        f"Wrote {counted(asked.count, 'point')} to {target}. Add the results for "
        f"{listing(external_model(study).outputs)}, and return the table with `uqdist tell`."
    )
    if asked.count == 1 and study.analysis.learns and study.analysis.batch is None:
        click.echo("For several points at a time, set batch in [analysis].")


@click.command()
@takes_study
@click.argument("table", metavar="FILE", type=PATH)
@click.option("--same-model", is_flag=True, help="The study's model was edited, but is the same solver.")
def tell(table: Path, same_model: bool, **where: Any) -> None:
    """Store the results of an external model from a table.

    The table has the inputs that `ask` wrote, and a column for each output. The inputs may be rounded, and
    the rows may come in any order or in part. For a run without a result, write failed in a column "status".

    \b
    Example:
      uqdist tell study.toml results.csv
    """
    from uqdist.study import telling

    receipt = telling.tell(load(**where), table, same_model=same_model)
    for warning in receipt.warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"{receipt}\n`uqdist ask` gives the next points, or the result.")


COMMANDS = [ask, tell]
