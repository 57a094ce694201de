"""The commands that save a surrogate, and that predict with a saved one."""

from pathlib import Path
from typing import Any

import click

from uqdist.cli.options import PATH, load, takes_study
from uqdist.errors import StudyError, counted, listing


@click.command()
@takes_study
@click.option("--to", "target", type=PATH, metavar="FILE", required=True, help="The .npz file to write.")
@click.option("--output", metavar="NAME", help="An output or an expression. By default, the only output.")
@click.option("--kind", default="auto", metavar="KIND", help="Such as pce, kriging, low-rank or sparse-grid.")
def surrogate(target: Path, output: str | None, kind: Any, **where: Any) -> None:
    """Fit a surrogate to the stored runs, and save it. No run is made.

    \b
    Example:
      uqdist surrogate study.toml --output stress --to stress.npz
    """
    from uqdist.study.archive import check_archive_name

    check_archive_name(target)
    predictor = load(**where).surrogate(output, kind=kind)
    predictor.save(target)
    quality = (
        'Its error is not known, since no study of the type "propagate" has stored a design to measure it on.'
        if predictor.error is None
        else f"It leaves {predictor.error:.2g} of the variance unexplained."
    )
    click.echo(f"Wrote a surrogate of {predictor.output} ({predictor.kind}) to {target}. {quality}", err=True)


@click.command()
@click.argument("file", type=PATH)
@click.argument("points", type=PATH)
@click.option("--to", "target", type=PATH, metavar="FILE", required=True, help="The CSV file to write.")
def predict(file: Path, points: Path, target: Path) -> None:
    """Predict with a saved surrogate, at the POINTS of a table.

    \b
    Example:
      uqdist predict stress.npz points.csv --to predicted.csv
    """
    import numpy as np

    from uqdist.study.export import write_csv
    from uqdist.study.predictor import Predictor
    from uqdist.study.tables.table import Table

    predictor = Predictor.load(file)
    table, names = Table(points, predictor.inputs), [*predictor.inputs, *predictor.constants]
    columns = table.columns(names, names)
    if absent := [name for name in predictor.inputs if name not in columns]:
        raise StudyError(f"{table.name} has no column for {listing(absent)}.")
    values = {name: np.array(column) for name, column in table.numbers(columns).items()}
    mean, std = predictor.predict_with_std(**values)
    count = write_csv(values | {f"{predictor.output}.mean": mean, f"{predictor.output}.std": std}, target)
    click.echo(f"Wrote {counted(count, 'prediction')} to {target}.", err=True)
    warnings = list(table.warnings)
    if empty := int(np.isnan(mean).reshape(count, -1).any(axis=1).sum()):
        warnings.append(
            f"There is no prediction in {counted(empty, 'row')}. There, an input is outside its "
            "distribution, a constant has another value, or a time history diverges."
        )
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


COMMANDS = [surrogate, predict]
