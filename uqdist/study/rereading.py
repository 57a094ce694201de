"""Stores whose runs were read by the readers of version 1, which misread some listings.

The first driver that opens one reads the kept folders again. The old values stay in the store.
"""

import dataclasses

import numpy as np

from uqdist.arrays import Ints
from uqdist.errors import StudyError, counted, listing
from uqdist.execution.jobs import ModelRunner, one_run
from uqdist.execution.recovery import read_folders
from uqdist.models.command import Commands
from uqdist.models.outputs import NoResult, ReadOutputs, as_outputs
from uqdist.models.program import Program
from uqdist.models.readers.patterns import has_fixed_width
from uqdist.models.readers.run_folder import RunFolder
from uqdist.store.records import READERS, Finished, Identity, Status
from uqdist.store.store import Store

# A relative difference below this is rounding, and is not reported as a changed value. Chosen by judgement.
_SAME_VALUE = 1e-12


def outputs_at_risk(model: object) -> list[str]:
    """Return the outputs whose kind of reader misread some files in version 1."""
    readers = model.readers if isinstance(model, Commands) else {}
    return [name for name, each in readers.items() if each.column or has_fixed_width(each.regex or "")]


def changed_decks(store: Store, runner: ModelRunner) -> str:
    """Return a message if stored runs were made from a deck that would now differ."""
    model = runner.model
    if store.readers == READERS or not isinstance(model, Program):
        return ""
    rows = np.flatnonzero((store.column("status") != Status.PENDING) & (store.column("attempt") > 0))
    for template in (template for template in model.templates if template.may_have_changed):
        for point in store.points(rows).tolist():
            try:
                difference = template.change_since_version_1(
                    model.placeholders(model.model_values(runner.values(point)))
                )
            except NoResult:
                continue
            if difference:
                return (
                    f"{difference}, since templates now follow the arithmetic of expressions. The runs in "
                    f"{store.path.name} were made from the old text, so {listing(store.output_names)} "
                    "may be wrong in all of them."
                )
    return ""


def identity_of_version_1(store: Store, identity: Identity, runner: ModelRunner) -> Identity:
    """The stored identity, with the parts that version 1 left out of the same model."""
    stored, model = store.identity, runner.model
    if store.readers == READERS or not isinstance(model, Program):
        return stored
    added = {part: identity.solving[part] for part in model.parts_of_shell_text}
    return dataclasses.replace(stored, solving=added | stored.solving)


def check_decks(store: Store, runner: ModelRunner) -> None:
    if cause := changed_decks(store, runner):
        raise StudyError(
            f"{cause} --new-model sets the old store aside and starts afresh. If the old text was meant, "
            "write it so, with brackets as in (-v)**2, and pass --same-model.",
            "model",
        )


def read_again(store: Store, runner: ModelRunner) -> list[str]:
    """Bring the store up to the present readers. Returns warnings that say what changed."""
    model, status = runner.model, store.column("status")
    if store.readers == READERS:
        return []
    if not isinstance(model, Commands):
        store.mark_as_read()
        return []
    rows = np.flatnonzero((status == Status.OK) & (store.column("attempt") > 0))  # imported runs have none
    before = store.runs(rows).outputs
    found = [_read_run(store, runner, model, row) for row in rows.tolist()]
    changes = [
        message
        for name, old in before.items()
        if (message := _describe_change(name, rows, old, [each.outputs.get(name) for each in found]))
    ]
    if lost := [each.no_result[int(each.rows[0])][0] for each in found if each.no_result]:
        if len(lost) == len(found):  # marking them all would have them sent again
            raise StudyError(
                f"the runs in {store.path.name} were read by an earlier uqdist, which misread some files, "
                f"and none can be read now: {lost[0]} "
                "Correct the reader; the kept folders are then read again.",
                "model",
            )
        changes.append(f"{counted(len(lost), 'run')} had a value, but cannot be read now: {lost[0]}")
    unread = read_folders(store, runner, np.flatnonzero(status == Status.FAILED), unseen_only=False)
    if gained := [each for each in unread if not each.no_result]:
        changes.append(f"{counted(len(gained), 'run')} that could not be read have a result now.")
    if changes:
        store.keep_earlier_values()
        store.forget_conclusions()
    store.record([*found, *gained])
    store.mark_as_read()
    kept = f" The earlier values stay in {store.path.name}, as the arrays earlier_NAME."
    warning = f"The stored runs were read again with corrected readers. {' '.join(changes)}{kept}"
    return [warning] if changes else []


def _read_run(store: Store, runner: ModelRunner, model: Commands, row: int) -> Finished:
    """Read again each output whose file still exists. A pruned folder may hold only some of them."""
    rows = np.array([row])
    attempt, started, seconds = (store.column(name, rows)[0] for name in ("attempt", "started", "seconds"))
    folder = RunFolder(runner.folders.path(row, int(attempt)))
    stored = {name: values[0] for name, values in store.runs(rows).outputs.items()}
    outcome: ReadOutputs | NoResult = ReadOutputs(stored)
    assert isinstance(outcome, ReadOutputs)
    try:
        for name, reader in model.readers.items():
            if folder.has(reader.source_file):
                reading = reader.read(folder, name)
                outcome |= as_outputs({name: reading.value})
                outcome.warnings += reading.warnings
                outcome.sources[name] = reading.source
            elif name in outputs_at_risk(model) and name in stored:
                outcome.warnings.append(
                    f'Output "{name}" is in doubt: an earlier uqdist read it, which misread some listings, '
                    f"and {reader.source_file} was not kept. "
                    "Compare a new run, or start afresh with --new-model."
                )
    except NoResult as error:
        outcome = error
    return one_run(row, outcome, started=started, seconds=seconds, attempt=int(attempt))


def _describe_change(name: str, rows: Ints, old: np.ndarray, new: list[np.ndarray | None]) -> str:
    changed = []
    for row, earlier, now in zip(rows.tolist(), old, new, strict=True):
        if now is not None:
            earlier, now = (np.ravel(each)[~np.isnan(np.ravel(each))] for each in (earlier, now))
            if len(earlier) and (earlier.shape != now.shape or not np.allclose(earlier, now, _SAME_VALUE, 0)):
                changed.append((row, *(np.array2string(x.squeeze(), threshold=4) for x in (earlier, now))))
    if not changed:
        return ""
    example = "in run {} from {} to {}".format(*changed[0])
    return f'Output "{name}" changed in {len(changed):,} of {counted(len(rows), "run")}, as {example}.'
