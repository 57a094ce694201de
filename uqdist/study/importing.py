"""`uqdist import`: runs that were made elsewhere, from a table."""

import math
import re
from pathlib import Path

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError, counted
from uqdist.models.outputs import DEFAULT_OUTPUT, is_name
from uqdist.store.index import first_occurrence
from uqdist.store.records import Finished, Status
from uqdist.study.driver import driving
from uqdist.study.run_table import RunTable, required_columns
from uqdist.study.study import Study
from uqdist.study.tables.table import Table

# A table and the store must agree to this relative difference. It allows for three printed digits, but not
# for a wrong unit.
_PRINTED = 1e-2


def import_runs(study: Study, path: Path, *, same_model: bool = False, new_model: bool = False) -> str:
    """Everything is checked before anything is stored. Returns a message for the user."""
    inputs = study.inputs
    with driving(study) as driver:
        table = Table(path, required_columns(inputs))
        names = driver.runner.model.output_names or _guessed_outputs(study, table)
        runs = RunTable.read(table, inputs, names)
        points, outputs, ok = runs.points, runs.outputs, runs.ok
        for name in sorted(study.analysis.needed_outputs(inputs) - outputs.keys()) if outputs else names:
            raise StudyError(f'{path.name} has no column for the output "{name}".')
        kept = np.flatnonzero(ok | runs.failed)
        # At the same point, a run with a result comes first.
        kept = kept[np.argsort(~ok[kept], kind="stable")]
        first = kept[first_occurrence(points[kept])] if len(kept) else kept
        for row, other in zip(kept.tolist(), first.tolist(), strict=True):
            if row != other and ok[row] and not runs.agree(row, other):
                lines = f"lines {table.lines[other]} and {table.lines[row]}"
                raise StudyError(f"{path.name}, {lines}: the same inputs have different outputs.")
        rows = np.unique(first)

        with driver.open_store(same_model=same_model, new_model=new_model) as store:
            stored = store.find(points[rows])
            before = np.where(stored < 0, Status.PENDING, np.append(store.column("status"), 0)[stored])
            both = (before == Status.OK) & ok[rows]
            known = store.runs(stored[both]).outputs
            for name in outputs.keys() & known.keys():
                _check_agreement(
                    name, outputs[name][rows[both]], known[name], np.array(table.lines)[rows[both]], path
                )
            rows = rows[(before == Status.PENDING) | ((before == Status.FAILED) & ok[rows])]
            if len(rows):
                places = store.add(points[rows], "import")
                no_result = {
                    int(place): (f"imported as failed from {path.name}.", "") for place in places[~ok[rows]]
                }
                chosen = {name: each[rows] for name, each in outputs.items()}
                store.record(
                    [Finished(places, chosen, math.nan, math.nan, no_result, attempt=0, worker="import")]
                )
                store.adopt(store.identity)  # they may lack outputs that the model has
    notes = [
        f"Imported {counted(len(rows), 'run')} with {', '.join(outputs)}.",
        f"{len(kept) - len(rows):,} were stored already." * (len(kept) > len(rows)),
        f"{counted(len(points) - len(kept), 'row')} without a result left out." * (len(points) > len(kept)),
    ]
    return " ".join(filter(None, notes))


def _check_agreement(name: str, given: Floats, stored: Floats, lines: Ints, path: Path) -> None:
    """Compare the table with the store where they overlap, to detect a wrong unit or another model."""
    for line, ours, theirs in zip(lines, map(np.atleast_1d, stored), map(np.atleast_1d, given), strict=True):
        for a, b in zip(ours, theirs, strict=False):
            if abs(a - b) > _PRINTED * np.nanmax(np.abs(ours)):
                raise StudyError(
                    f"{path.name}, line {line}: {name} is {b:g}, but the stored run there has {a:g}."
                )


def _guessed_outputs(study: Study, table: Table) -> list[str]:
    """Guess the output names from the analysis or the table, for a model that does not declare them."""
    needed = sorted(study.analysis.needed_outputs(study.inputs))
    taken = {name.lower() for name in (*study.inputs.names, *needed, "status", "run", "seconds", "reason")}
    titles = dict.fromkeys(re.sub(r"\[\d+\]$", "", title) for title in table.titles)
    return (
        needed
        or [title for title in titles if is_name(title) and title.lower() not in taken]
        or [DEFAULT_OUTPUT]
    )
