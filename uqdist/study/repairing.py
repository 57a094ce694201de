"""`uqdist repair`: rebuild a damaged store from its sound chunks and the kept run folders."""

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator

import numpy as np

from uqdist.arrays import Floats, Ints, Mask
from uqdist.errors import StudyError, counted, listing
from uqdist.execution.folders import RunFolders
from uqdist.execution.jobs import ModelRunner, one_run
from uqdist.faults import cannot_write
from uqdist.models.outputs import NoResult, Outputs
from uqdist.models.solver import RunRecord, Solver
from uqdist.store import layout, paths
from uqdist.store.lock import Lock
from uqdist.store.records import Finished, Identity, Status
from uqdist.store.salvage import Salvage
from uqdist.store.staging import sync_folder
from uqdist.store.store import Store
from uqdist.store.table import ROOT, filled
from uqdist.study.definition import StudyDefinition
from uqdist.study.driver import Driver, driving
from uqdist.study.journal import question_of
from uqdist.text import near


def repair(study: StudyDefinition) -> str:
    """Return a message for the user. Nothing is deleted, and no run is made."""
    with driving(study) as driver, driver.locked() as lock:
        if not study.store.is_dir() and not driver.runner.folders.rows():
            raise StudyError(f"there is nothing to repair: {study.store} does not exist.")
        try:
            return "\n".join(_repair(study, driver, lock))
        except OSError as error:
            raise cannot_write(error, study.store) from None


def _repair(study: StudyDefinition, driver: Driver, lock: Lock) -> Iterator[str]:
    path, runner = study.store, driver.runner
    salvage = Salvage.of(path)
    if not salvage.damaged:
        yield f"{path.name} is sound, and was left as it is."
        return
    layout.check_format(path, salvage.attributes.get("format", layout.FORMAT))
    yield f"Damaged or missing: {listing(salvage.damaged)}."
    if not salvage.attributes:
        yield "The model's fingerprint is lost, so the runs are taken to be those of this study's model."
    identity = _identity(salvage, driver)
    draft = path.with_name(f".{path.name}.repair")
    shutil.rmtree(draft, ignore_errors=True)
    layout.create(draft, identity)
    _complete(salvage, Salvage.of(draft), runner.folders, question_of(study))
    found = _restore(salvage, runner, identity)

    kept = np.flatnonzero(np.isfinite(salvage.values["inputs"]).all(axis=1))
    salvage.attributes["adopted"] = int((kept < salvage.attributes.get("adopted", 0)).sum())
    salvage.write(draft, kept)
    with contextlib.closing(Store(draft, lock)) as store:
        store.record([_renumbered(each, kept) for each in found])
        counts = np.bincount(store.column("status"), minlength=3)
    old = paths.free_name(path, "damaged")
    if path.exists():
        path.rename(old)
        yield f"The damaged store is now {near(old)}. It can be deleted once the study has run."
    draft.rename(path)
    sync_folder(path.parent)
    runner.folders.renumber(kept.tolist(), others_to=paths.runs_folder(old))

    yield (
        f"{path.name} has {counted(int(counts[Status.OK] + counts[Status.FAILED]), 'finished run')}, "
        f"{len(found):,} of them read again from their folders."
    )
    if pending := int(counts[Status.PENDING]):
        yield (
            f"{counted(pending, 'run')} had not finished or could not be restored. `uqdist run` makes those "
            "it needs."
        )
    if len(dropped := np.delete(salvage.values["status"], kept)):
        known = ". None of them was known to have finished" * bool((dropped == Status.PENDING).all())
        yield f"The inputs of {counted(len(dropped), 'run')} are lost, so those are left out{known}."


def _identity(salvage: Salvage, driver: Driver) -> Identity:
    """Folders can be read again only by the readers that gave the stored values."""
    now = driver.identity
    names = salvage.values.pop("input", np.array(now.inputs)).tolist()
    stored = (
        Identity(**salvage.attributes["model"])
        if salvage.attributes
        else dataclasses.replace(now, inputs=names)
    )
    if set(stored.inputs) != set(now.inputs) or stored.reading != now.reading:
        raise StudyError(
            "the inputs or the readers have changed since the runs were made. "
            "Repair the store with the study as it was, and change the study afterwards."
        )
    return stored


def _complete(salvage: Salvage, empty: Salvage, folders: RunFolders, question: str) -> None:
    """Add the arrays, rows and attributes that a lost root no longer names."""
    is_root_lost = ROOT in salvage.damaged
    salvage.attributes = attributes = empty.attributes | salvage.attributes
    for name in empty.metadata.keys() - salvage.metadata.keys():
        salvage.metadata[name], salvage.lost[name] = empty.metadata[name], np.ones(salvage.rows, dtype=bool)
        salvage.values[name] = filled((salvage.rows, *empty.values[name].shape[1:]), empty.values[name].dtype)
    if is_root_lost:
        salvage.grow(max(salvage.rows, max(folders.rows(), default=-1) + 1))
        if not attributes["outputs"]:  # Of an output's arrays, the latest has the most underscores.
            arrays = sorted(name for name in salvage.metadata if name.startswith("output_"))
            attributes["outputs"] = {name.removeprefix("output_").rstrip("_"): name for name in arrays}
        workers = attributes["workers"]
        workers += [f"worker {n}" for n in range(len(workers), salvage.values["worker"].max(initial=-1) + 1)]
    numbers, questions = salvage.values["question"], attributes["questions"]
    if (unknown := (numbers < 0) | (numbers >= len(questions))).any():
        numbers[unknown] = questions.setdefault(question, {"number": len(questions)})["number"]


def _restore(salvage: Salvage, runner: ModelRunner, identity: Identity) -> list[Finished]:
    """Mend the inputs and the status in place. Return the runs that their folders give again."""
    values, lost = salvage.values, salvage.lost
    outputs = list(salvage.attributes["outputs"].values())
    status = values["status"]
    status[lost["status"]] = _status_from_values(salvage, outputs, isinstance(runner.model, Solver))[
        lost["status"]
    ]
    lacks_outputs: Mask = np.any(
        [np.zeros(salvage.rows, dtype=bool), *(lost[name] for name in outputs)], axis=0
    )
    affected = np.any([each for name, each in lost.items() if name not in ("question", "worker")], axis=0)
    found = []
    for row in sorted(set(np.flatnonzero(affected).tolist()) & runner.folders.rows()):
        if (read := _from_folders(salvage, runner, identity.inputs, row)) is None:
            continue
        values["inputs"][row], run = read
        # A pruned folder gives no result, though its run had one.
        if status[row] != Status.OK or not run.no_result or lost["status"][row]:
            found += [run] * bool(status[row] != Status.PENDING or lost["status"][row])
    status[lacks_outputs & (status == Status.OK)] = Status.PENDING
    values["attempt"][(status != Status.PENDING) & (values["attempt"] < 0)] = 1
    values["reason"][(status == Status.FAILED) & (values["reason"] == "")] = (
        "its reason was lost in a damaged store."
    )
    return found


def _status_from_values(salvage: Salvage, outputs: list[str], is_solver: bool) -> Ints:
    """Only a solver's readers give a reason, as a warning, to a run that has a result."""
    values = salvage.values
    has_value = np.zeros(salvage.rows, dtype=bool)
    for name in outputs:
        has_value |= np.isfinite(values[name].reshape(salvage.rows, -1)[:, 0])
    has_reason = values["reason"] != ""
    is_ok = has_value & (is_solver | ~has_reason)
    return np.select([is_ok, has_reason], [Status.OK, Status.FAILED], Status.PENDING)


def _from_folders(
    salvage: Salvage, runner: ModelRunner, names: list[str], row: int
) -> tuple[Floats, Finished] | None:
    """The stored attempt if that is known. Otherwise the last one with a result, or else the last."""
    solver, stored, seen = runner.model, salvage.values["inputs"][row], int(salvage.values["attempt"][row])
    if not isinstance(solver, Solver):
        return None
    is_known, runs = bool(np.isfinite(stored).all()), []
    for attempt, folder in runner.folders.attempts(row):
        record = RunRecord.find(folder)
        if record is None and attempt == seen and is_known and salvage.values["status"][row] == Status.OK:
            # With keep = "logs" the record is gone, but the outputs may be in the log.
            times = (float(salvage.values[name][row]) for name in ("started", "seconds"))
            record = RunRecord(
                runner.values(stored[[names.index(each) for each in runner.names]].tolist()), "", "", *times
            )
        if record is None or record.inputs.keys() != set(names):
            continue
        point = np.array([record.inputs[name] for name in names], dtype=float)
        is_stored_one = attempt == seen if seen > 0 else record.solver == solver.solver_digest
        if is_stored_one and (not is_known or np.array_equal(point, stored)):
            outcome: Outputs | NoResult
            try:
                outcome = solver.read(folder, record)
            except NoResult as error:
                outcome = error
            runs.append(
                (
                    point,
                    one_run(row, outcome, started=record.started, seconds=record.seconds, attempt=attempt),
                )
            )
    return max(reversed(runs), key=lambda each: not each[1].no_result, default=None)


def _renumbered(run: Finished, kept: Ints) -> Finished:
    row = int(np.searchsorted(kept, run.rows[0]))
    no_result, remarks = (
        dict(zip([row], texts.values(), strict=False)) for texts in (run.no_result, run.remarks)
    )
    return dataclasses.replace(run, rows=np.array([row]), no_result=no_result, remarks=remarks)
