"""`uqdist run` with several studies: they share one pool, and those of one model share a store."""

import queue
from collections.abc import Sequence
from pathlib import Path

from uqdist.errors import HandOver, RunError, StudyError
from uqdist.models.external import ExternalModel, cannot_start
from uqdist.service.calls import StudyCall
from uqdist.service.outcome import Outcome
from uqdist.service.supervisor import Ending, Supervisor, Task
from uqdist.settings import as_toml
from uqdist.store import paths
from uqdist.study import store_link
from uqdist.study.driver import driving
from uqdist.study.file import parse_changes
from uqdist.study.journal import question_of
from uqdist.study.progress import PlainLines
from uqdist.study.study import Study
from uqdist.text import near


def run_together(
    files: Sequence[Path],
    changes: Sequence[str],
    cluster: Path | None,
    *,
    same_model: bool = False,
    new_model: bool = False,
    retry_failed: bool = False,
) -> dict[Path, Outcome | StudyError | RunError]:
    """Return how each study ended, by its file. The pool is the cluster of the first study.

    Every study is checked before any run is made.
    """
    changes = [f"cluster={as_toml(str(cluster.absolute()))}", *changes] if cluster else [*changes]
    loaded = [Study.load(file, parse_changes(changes)) for file in files]
    studies = {study.file: study for study in loaded if study.file is not None}
    progress = PlainLines()
    _share_stores(loaded, progress, same_model=same_model, new_model=new_model)
    endings: queue.SimpleQueue[tuple[Task, Ending]] = queue.SimpleQueue()
    tasks = [
        Task(
            StudyCall(Path.cwd(), file, changes, study.store, None, retry_failed, same_model),
            question_of(study),
            study.analysis.learns,
            lambda task, ending: endings.put((task, ending)),
        )
        for file, study in studies.items()
    ]
    first = loaded[0]
    batches = [study.analysis.batch or 0 for study in loaded]
    supervisor = Supervisor(
        first.cluster, paths.runs_folder(first.store), batch=max(batches) or None, show=progress.activity
    )
    hand_over = False
    try:
        supervisor.add(*tasks)
        ended = dict(endings.get() for _ in tasks)
    except HandOver:
        hand_over = True
        raise
    finally:
        supervisor.close(hand_over=hand_over)
    return {task.call.file: ending for task in tasks if (ending := ended[task]) is not None}


def _share_stores(studies: list[Study], progress: PlainLines, *, same_model: bool, new_model: bool) -> None:
    """A study that has no store yet, and names none, takes that of another study of its model."""
    keys = {}
    for study in studies:
        with driving(study) as driver:
            if isinstance(study.model, ExternalModel):
                raise cannot_start()
            keys[study] = driver.identity.key
        if new_model and not same_model:
            store_link.undo(study)
    by_store: dict[Path, Study] = {}
    for study in sorted(studies, key=store_link.is_free):
        twins = [each for each in by_store.values() if keys[each] == keys[study]]
        if twins and store_link.is_free(study):
            store_link.make(study, twins[0].store)
            progress.note(
                f"{study.file} has the model of {twins[0].file}, so it uses {near(study.store)} too."
            )
        other = by_store.setdefault(study.store, study)
        if keys[other] != keys[study]:
            error = StudyError(
                f"{other.file} uses {near(study.store)} too, for another model. Name another store.", "store"
            )
            error.file = str(study.file)
            raise error
    for study in by_store.values():
        with (
            driving(study, PlainLines()) as driver,
            driver.open_store(same_model=same_model, new_model=new_model),
        ):
            pass
