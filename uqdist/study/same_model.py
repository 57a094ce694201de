"""One store, one model: what to do when the model is not the one that made the stored runs."""

import numpy as np

from uqdist.errors import RunError, StudyError, counted, listing
from uqdist.execution.jobs import ModelRunner
from uqdist.execution.recovery import read_folders
from uqdist.store.records import READERS, Identity, Status
from uqdist.store.store import Store
from uqdist.study import rereading

_NEW_MODEL = "--new-model sets the old store aside and starts afresh"


def check_input_names(store: Store, names: list[str]) -> None:
    stored = store.identity.inputs
    added, removed = (
        [name for name in names if name not in stored],
        [name for name in stored if name not in names],
    )
    changes = [f"{word} {listing(each)}" for word, each in (("adds", added), ("lacks", removed)) if each]
    if changes:
        keep = (
            f"To keep them, write them to a table with `uqdist export STUDY --to runs.csv`, add a column for "
            f"{listing(added)} with the value that the model had so far, and run "
            "`uqdist import STUDY runs.csv --new-model`."
            if added
            else (
                f"To keep them, let {listing(removed)} stay in the study, as a constant if it no longer "
                "varies."
            )
        )
        raise StudyError(
            f"the study {' and '.join(changes)}, unlike the runs in {store.path.name}. {keep} "
            f"Otherwise {_NEW_MODEL}; or name another store.",
            "inputs",
        )


def _differences(old: dict[str, str], new: dict[str, str]) -> list[str]:
    return [part for part in {**old, **new} if old.get(part) != new.get(part)]


def reconcile(store: Store, identity: Identity, runner: ModelRunner, *, same_model: bool) -> list[str]:
    """Make the store one of this model, or refuse. Returns notes for the user."""
    stored = rereading.identity_of_version_1(store, identity, runner)
    solving = _differences(stored.solving, identity.solving)
    reading = _differences(store.identity.reading, identity.reading)
    if solving and store.has_results() and not same_model:
        raise StudyError(
            f"{listing(solving)} changed since the runs in {store.path.name} were made. "
            f"If the outputs are still the same, --same-model keeps the runs. If not, {_NEW_MODEL}.",
            "model",
        )
    if store.has_results() and not same_model:
        rereading.check_decks(store, runner)
    if reading and (store.has_results() or not solving):
        return _read_again(store, identity, runner, reading, same_model=same_model)
    if _differences(store.identity.solving, identity.solving) or reading:
        store.adopt(identity)
    return []


def _read_again(
    store: Store, identity: Identity, runner: ModelRunner, changed: list[str], *, same_model: bool
) -> list[str]:
    status = store.column("status")
    found = read_folders(store, runner, np.flatnonzero(status != Status.PENDING), unseen_only=False)
    unread = np.setdiff1d(np.flatnonzero(status == Status.OK), [each.rows[0] for each in found])
    only_additions = all(
        not part.endswith("pattern") and part not in store.identity.reading for part in changed
    )
    if len(unread) and not (only_additions or same_model):
        raise StudyError(
            f"{listing(changed)} changed, and {counted(len(unread), 'run')} cannot be read again: "
            f"their folders are gone. --same-model keeps their old values; {_NEW_MODEL}.",
            "model",
        )
    if found and all(each.no_result for each in found):
        ((row, (reason, _)),) = found[-1].no_result.items()
        example = runner.describe_no_result(row, int(found[-1].attempt), reason)
        if store.has_results():
            raise StudyError(
                f"as {listing(changed)} now stands, no stored run can be read: {example}", "model"
            )
        store.adopt(identity)
        raise RunError(f"the kept folders were read again, and still {example}")
    if store.readers < READERS:  # the other outputs may change too
        store.keep_earlier_values()
    if not len(unread):
        store.retire([name for name in store.output_names if f'the reader of "{name}"' in changed])
    if not only_additions:
        store.forget_conclusions()
    store.record(found)
    store.adopt(identity)
    return (
        [f"Since {listing(changed)} changed, {counted(len(found), 'run folder')} were read again."]
        if found
        else []
    )
