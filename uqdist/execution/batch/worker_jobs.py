"""Keeps enough worker jobs in the queue, and says why they wait.

A batch system's commands can take minutes, so they are called from a thread of their own.
"""

import contextlib
import math
import os
import re
import shlex
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from uqdist.errors import RunError, counted
from uqdist.execution.activity import ActivityLog
from uqdist.execution.batch.cluster import LISTING_LAG, Batch, JobState
from uqdist.execution.clusters import job_name
from uqdist.faults import Retrying, SiteFault
from uqdist.models.base import digest
from uqdist.text import near

# Jobs in a row that may end without connecting, beyond one for each job wanted, before that counts as a
# fault. This tolerates a bad node. Chosen by judgement.
_ABORTED_STARTS = 3
# The longest time between listings of the queue, in seconds. It limits the load on the batch system. Chosen
# by judgement.
_LONGEST_PAUSE = 60.0
_TICK = 0.2  # Seconds between looks at the jobs' own notes, which cost the batch system nothing.
_LOG_TAIL = 2000  # characters


def worker_script(cluster: Batch, header: str, scheduler: str, keys: Path, note: Path) -> str:
    """The job notes its start and its end in a file of its name, since the queue's listing may lag."""
    options = ["--keys", str(keys), "--name", note.name.lstrip(".")]
    options += [word for each in cluster.interface for word in ("--interface", each)]
    options += ["--count", str(cluster.workers_per_job)] * (cluster.workers_per_job > 1)
    at_exit = 'kill $(jobs -p) 2>/dev/null || true; wait; [ ! -e "$note" ] || echo ended >> "$note"'
    first = [
        f"note={shlex.quote(str(note))}",
        'echo "$HOSTNAME" > "$note"',
        f"trap {shlex.quote(at_exit)} EXIT",
        *(f"export {key}={value}" for key, value in cluster.environment().items()),
    ]
    command = f'{cluster.uqdist("worker", scheduler, *options)} --deadline "$deadline" & wait $!'
    return cluster.script(header, first, [command])


@dataclass
class _Job:
    id: str
    listed_at: float = field(default_factory=time.monotonic)
    state: JobState = "waiting"
    started: bool = False
    connected: bool = False


class WorkerJobs:
    """The workers of a job have its name, with a suffix after a dot if there are several."""

    def __init__(self, cluster: Batch, runs: Path, address: str, keys: Path, activity: ActivityLog) -> None:
        self._cluster, self._address, self._keys, self._activity = cluster, address, keys, activity
        self._name, self._logs = job_name(runs), runs / "jobs"
        self._header = cluster.header(self._name)
        self._logs.mkdir(exist_ok=True)
        # These files tell later drivers that such a job was accepted, and that its worker connected.
        self._accepted = self._logs / f".accepted-{digest(self._header)}"
        self._joined = self._logs / f".joined-{digest(*cluster.setup, cluster.uqdist(), *cluster.interface)}"
        self._jobs: dict[str, _Job] = {}  # by name
        self._to_cancel: set[str] = set()
        # Waiting jobs that this driver does not know, and since when. None until it has looked.
        self._strays: dict[str, float] | None = None
        self._demand: tuple[int, set[str]] = 0, set()
        self._submitting, self._starting = (Retrying(cluster.retry_limit, activity.fault) for _ in range(2))
        self._asking = Retrying(math.inf, activity.fault)
        self._aborted_starts, self._refusal, self._reason = 0, "", ""
        self._pause, self._listed_at = 1.0, time.monotonic()
        self._error: BaseException | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="worker jobs", daemon=True)
        self._thread.start()

    def maintain(self, workers: int, connected: set[str]) -> None:
        jobs = math.ceil(workers / self._cluster.workers_per_job)
        self._demand = jobs, {name.partition(".")[0] for name in connected}
        if self._error is not None:
            raise self._error

    def close(self, *, hand_over: bool) -> None:
        self._closing.set()
        self._thread.join()
        kept = self._demand[1] if hand_over else set()
        for name in list(self._jobs):
            self._drop(name, cancel=name not in kept)
        with contextlib.suppress(RunError):  # A worker that finds no driver ends by itself.
            self._cancel()
        self._activity.waiting("")

    def _work(self) -> None:
        try:
            while not self._closing.wait(_TICK):
                self._follow_workers()
                self._submit()
                if self._asking.is_due:
                    self._ask_the_queue()
                self._activity.waiting(self._waiting_for())
        except BaseException as error:
            self._error = error

    def _note(self, name: str) -> Path:
        return self._logs / f".{name}"

    def _follow_workers(self) -> None:
        connected = self._demand[1]
        for name, job in list(self._jobs.items()):
            if job.connected:
                if name not in connected:  # Its runs are sent again, so it must not go on.
                    self._drop(name)
                continue
            note = []
            with contextlib.suppress(OSError):
                note = self._note(name).read_text(errors="replace").splitlines()
            if not job.started and (note or name in connected):
                job.started = True
                self._activity.stage(f"started{f' on {note[0]}' if note else ''}")
            if name in connected:
                job.connected, self._aborted_starts = True, 0
                self._starting.succeeded()
                _touch(self._joined)
            elif note[1:]:
                self._aborted(name)

    def _drop(self, name: str, *, cancel: bool = True) -> None:
        job = self._jobs.pop(name)
        self._to_cancel |= {job.id} if cancel else set()
        with contextlib.suppress(OSError):
            self._note(name).unlink()

    def _aborted(self, name: str, reason: str = "") -> None:
        job = self._jobs[name]
        log = self._log_of(job.id)
        self._drop(name)
        self._aborted_starts += 1
        if reason:
            self._activity.fault(f"job {job.id} could not start: {reason}")
        if self._aborted_starts >= self._demand[0] + _ABORTED_STARTS:
            no_log = f"Job {job.id} left no log in {near(self._logs)}; can the nodes write there?"
            fault = SiteFault(
                f"the worker jobs end without joining the driver.\n{reason or log or no_log}",
                worked_before=self._joined.exists(),
            )
            self._starting.failed(fault, harmless=bool(self._demand[1]))

    def _log_of(self, job: str) -> str:
        own = re.compile(rf"({self._name}\D+)?{job.partition('.')[0]}(\D.*)?")
        logs = sorted(path for path in self._logs.iterdir() if own.fullmatch(path.name))
        return "\n".join(
            f"The end of {near(path)}:\n{text[-_LOG_TAIL:]}"
            for path in logs
            if (text := path.read_text(errors="replace").rstrip())
        )

    def _submit(self) -> None:
        while len(self._jobs) < self._demand[0] and self._submitting.is_due and self._starting.is_due:
            name = f"{self._cluster.kind}-{os.urandom(3).hex()}"
            script = worker_script(self._cluster, self._header, self._address, self._keys, self._note(name))
            try:
                self._jobs[name] = _Job(self._cluster.submit(script, self._logs))
            except SiteFault as fault:
                fault.worked_before, self._refusal = self._accepted.exists(), fault.reason
                self._submitting.failed(fault, harmless=bool(self._demand[1]))
                return
            self._submitting.succeeded()
            self._pause, self._refusal = 1.0, ""
            _touch(self._accepted)
            self._activity.stage(f"submitted as job {self._jobs[name].id}")
            if self._closing.is_set():
                return

    def _ask_the_queue(self) -> None:
        pending = {job.id: name for name, job in self._jobs.items() if not job.connected}
        try:
            self._cancel()
            if time.monotonic() - self._listed_at < self._pause:
                return
            self._pause, self._listed_at = min(_LONGEST_PAUSE, 1.5 * self._pause), time.monotonic()
            states = self._cluster.states(pending) if pending else {}
            waiting = [job for job, state in states.items() if state == "waiting"]
            self._reason = self._cluster.reason(waiting[0]) if waiting else ""
            errors = {job: self._cluster.reason(job) for job, state in states.items() if state == "error"}
            self._find_strays()
        except SiteFault as fault:  # The jobs run whether or not the queue answers.
            fault.worked_before = True
            self._asking.failed(fault)
            return
        self._asking.succeeded()
        for job_id, name in pending.items():
            if job_id in errors:
                self._aborted(name, errors[job_id] or "it is in an error state.")
            elif job_id in states:
                self._jobs[name].listed_at, self._jobs[name].state = self._listed_at, states[job_id]
            elif self._listed_at - self._jobs[name].listed_at > LISTING_LAG:
                self._aborted(name)
        if self._cluster.exceeds_limits(self._reason):
            too_large = SiteFault(
                f"job {waiting[0]} asks for more than the site allows: {self._reason}.",
                "Ask for less, or name another queue.",
                refused=False,
            )
            self._starting.failed(too_large, harmless=bool(self._demand[1]))

    def _find_strays(self) -> None:
        """Cancel the waiting jobs of a killed driver, which would only take places in the queue."""
        if self._strays == {}:
            return
        known, now = {job.id for job in self._jobs.values()}, time.monotonic()
        self._strays = {
            job: (self._strays or {}).get(job, now)
            for job, state in self._cluster.jobs_named(self._name).items()
            if state != "running" and job not in known
        }
        self._to_cancel |= {job for job, since in self._strays.items() if now - since > LISTING_LAG}

    def _cancel(self) -> None:
        if self._to_cancel:
            self._cluster.cancel_jobs(sorted(self._to_cancel))
            self._to_cancel.clear()

    def _waiting_for(self) -> str:
        queued = sum(not job.started and job.state == "waiting" for job in self._jobs.values())
        missing = self._demand[0] - len(self._jobs)
        in_queue = f"{counted(queued, 'worker job')} in the queue{f' ({self._reason})' * bool(self._reason)}"
        refused = f"{counted(missing, 'worker job')} not accepted yet ({self._refusal})"
        return "; ".join([in_queue] * bool(queued) + [refused] * (missing > 0 and bool(self._refusal)))


def _touch(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.touch()
