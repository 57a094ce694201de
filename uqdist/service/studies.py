"""The service's studies: it takes them in, keeps them in the database, and has them run."""

import contextlib
import dataclasses
import secrets
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from uqdist.errors import RunError, StudyError
from uqdist.execution.activity import Activity
from uqdist.execution.clusters import Cluster
from uqdist.faults import cannot_write
from uqdist.service import uploads
from uqdist.service.calls import ROWS, ROWS_TO_RETRY, Checked, StudyCall
from uqdist.service.database import CANCELLED, ERROR, QUEUED, RUNNING, Database, Entry
from uqdist.service.fork_server import Abandoned, Crashed
from uqdist.service.outcome import Outcome
from uqdist.service.supervisor import Ending, Supervisor, Task
from uqdist.store.staging import sync_folder

# Seconds in which a study must load, or its report be drawn, and how many of those may happen at once. Chosen
# by judgement.
_LOADS_WITHIN, _LOADS_AT_ONCE = 120.0, 4
_NO_RUNS = {"finished": 0, "failed": 0, "pending": 0}


class Unknown(LookupError):
    """There is no such study."""


class Conflict(RunError):
    """The study's present status does not allow this."""


class Studies:
    """Opening it resumes every unfinished study in `data`. Any thread may call its methods."""

    def __init__(self, data: Path, cluster: Cluster, most_studies: int) -> None:
        self._data, self.activity = data, Activity()
        shutil.rmtree(data / "temporary", ignore_errors=True)
        for name in ("studies", "stores", "temporary"):
            (data / name).mkdir(exist_ok=True)
        self.database = Database(data / "queue.sqlite")
        self._lock, self._loading = threading.RLock(), threading.Semaphore(_LOADS_AT_ONCE)
        self._unfinished: dict[str, tuple[Entry, Task]] = {}
        self.supervisor = Supervisor(cluster, data / "pool", most_studies=most_studies, show=self._note)
        with self._lock:
            self.supervisor.add(*map(self._task, self.database.unfinished()))

    def _note(self, activity: Activity) -> None:
        self.activity = activity

    def close(self) -> None:
        """Runs go on if the next start can collect them."""
        self.supervisor.close(hand_over=True)
        self.database.close()

    @contextlib.contextmanager
    def temporary_folder(self) -> Iterator[Path]:
        try:
            with tempfile.TemporaryDirectory(dir=self._data / "temporary") as folder:
                yield Path(folder)
        except OSError as error:
            raise cannot_write(error, self._data) from None

    def submit(
        self, archive: Path, file: str | None, changes: list[str], name: str | None, priority: int
    ) -> Entry:
        """`archive` lies in a temporary folder, and `file` is the study file in it."""
        (draft := archive.with_name("study")).mkdir()
        (draft / "files").mkdir()
        uploads.unpack(archive, draft / "files")
        path = uploads.find_study(draft / "files", file)
        call = StudyCall(draft / "files" / path.parent, Path(path.name), changes, draft / "none.zarr", draft)
        try:
            checked: Checked = self.in_own_process("checking:check", call, self.supervisor.cluster)
        except Crashed as error:
            raise StudyError(f"the study could not be loaded: {error}") from None
        entry = Entry(
            id=secrets.token_hex(5),
            name=name or _name_of(path),
            priority=priority,
            file=str(path),
            changes=checked.changes,
            model=checked.model,
            question=checked.question,
            learns=checked.learns,
            submitted=time.time(),
            progress={"warnings": checked.warnings},
        )
        draft.rename(self.folder(entry))
        sync_folder(self._data / "studies")
        with self._lock:
            self.database.add(entry)
            self.supervisor.add(self._task(entry))
        return entry

    def in_own_process(self, function: str, *arguments: Any) -> Any:
        with self._loading:
            try:
                return self.supervisor.processes.call(
                    f"uqdist.service.{function}", *arguments, timeout=_LOADS_WITHIN
                )
            except Abandoned:
                raise Crashed(f"it took longer than {_LOADS_WITHIN:.0f} s.") from None

    def folder(self, entry: Entry) -> Path:
        return self._data / "studies" / entry.id

    def call(self, entry: Entry) -> StudyCall:
        file, store = self.folder(entry) / "files" / entry.file, self._data / "stores" / f"{entry.model}.zarr"
        return StudyCall(file.parent, Path(file.name), entry.changes, store, self.folder(entry))

    def _task(self, entry: Entry) -> Task:
        task = Task(
            self.call(entry), entry.question, entry.learns, self._ended, entry.priority, dict(entry.progress)
        )
        self._unfinished[entry.id] = entry, task
        return task

    def _ended(self, task: Task, ending: Ending) -> None:
        assert task.call.folder is not None
        with self._lock:
            if ending is None or task.is_cancelled:
                return
            entry = self._unfinished[task.call.folder.name][0]
            if isinstance(ending, Outcome):
                task.progress["warnings"] = ending.result["warnings"]
                self._end(entry, ending.result["status"], result=ending.result)
            else:
                self._end(entry, ERROR, error=str(ending))

    def _end(
        self, entry: Entry, status: str, *, error: str | None = None, result: dict[str, Any] | None = None
    ) -> Entry:
        # The estimate can be large, and the result holds it too.
        unkept = {"driver", *["estimate"] * (result is not None)}
        progress = dict(self._unfinished[entry.id][1].progress)
        progress = {key: value for key, value in progress.items() if key not in unkept}
        entry = dataclasses.replace(entry, status=status, ended=time.time(), error=error, progress=progress)
        self.database.update(entry, result)
        del self._unfinished[entry.id]
        return entry

    def find(self, study: str) -> Entry:
        if (entry := self.database.find(study)) is None:
            raise Unknown(f"there is no study with the id {study[:40]!r}. `uqdist list` shows them.")
        return entry

    def cancel(self, study: str) -> Entry:
        """A study that has ended stays as it is."""
        with self._lock:
            if (entry := self.find(study)).status != QUEUED:
                return entry
            task = self._unfinished[study][1]
            entry = self._end(entry, CANCELLED)
            self.supervisor.cancel(task)
            return entry

    def retry(self, study: str) -> Entry:
        """Queue a study again. It repeats its runs without a result first."""
        with self._lock:
            if (entry := self.find(study)).status == QUEUED:
                raise Conflict(f"study {study} has not ended. Wait for it, or cancel it first.")
            try:
                if (rows := self.folder(entry) / ROWS).exists():
                    shutil.copyfile(rows, rows.with_suffix(".copy")).replace(rows.with_name(ROWS_TO_RETRY))
            except OSError as error:
                raise cannot_write(error, self._data) from None
            entry = dataclasses.replace(entry, status=QUEUED, ended=None, error=None)
            self.database.update(entry)
            self.supervisor.add(self._task(entry))
            return entry

    def unfinished(self) -> list[Entry]:
        with self._lock:
            return [entry for entry, _ in self._unfinished.values()]

    def counts(self) -> dict[str, int]:
        """The number of studies of each status."""
        with self._lock:
            running = sum(task.started is not None for _, task in self._unfinished.values())
            counts = self.database.counts()
        return counts | {QUEUED: counts.get(QUEUED, 0) - running, RUNNING: running}

    def status(self, entry: Entry) -> dict[str, Any]:
        """The keys of `uqdist status --json`, and those that the queue adds."""
        with self._lock:
            task = self._unfinished.get(entry.id, (None, None))[1]
            # It may have ended, or been queued again, since the caller read the entry.
            entry = self.find(entry.id) if (entry.status == QUEUED) != (task is not None) else entry
        keys: dict[str, Any] = {
            **{
                key: getattr(entry, key) for key in ("id", "name", "status", "priority", "submitted", "ended")
            },
            "changes": [each for each in entry.changes if not each.startswith("cluster")],
            "runs": _NO_RUNS,
            "estimate": None,
            "summary": "",
            "warnings": [],
            "driver": None,
            "waiting": None,
            "last_fault": None,
            "error": entry.error,
        }
        if task is None:
            return keys | entry.progress
        if task.started is None:
            return keys | entry.progress | {"waiting": self.supervisor.why_queued(task)}
        now = self.activity
        fault = {"reason": now.fault, "time": now.fault_time} if now.fault_time > task.started else None
        return keys | {"status": RUNNING, "waiting": now.waiting or None, "last_fault": fault} | task.progress


def _name_of(file: PurePosixPath) -> str:
    return file.parent.name if file.name == "study.toml" and file.parent.name else file.stem
