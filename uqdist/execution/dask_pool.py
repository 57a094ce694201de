"""Jobs as Dask tasks."""

import contextlib
import math
import time
import uuid
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker

from uqdist.errors import RunError, StudyError
from uqdist.execution import shift
from uqdist.execution.jobs import Job, Report, Workshop
from uqdist.execution.pool import Done, WorkerLost

_COUNT_EVERY = 0.25  # seconds between looks at the workers
_SCHEDULER_LOST = "the connection to the Dask scheduler was lost. Run the same command again to go on."


class Fleet:
    """Workers behind a client. As it stands, those of the caller, which uqdist leaves alone."""

    lifetime = math.inf  # of a worker, in seconds
    owns_workers = False
    scales_by_backlog = True  # so it must be sent jobs for which it has no worker yet

    def __init__(self, client: Client) -> None:
        self.client = client

    def tend(self, wanted: int, connected: set[str]) -> None:
        """Start or replace workers, given the names of those connected. Raises if none will start."""

    def close(self, *, hand_over: bool) -> None:
        """With `hand_over`, busy workers may end their runs for the next driver to collect."""


class OwnFleet(Fleet):
    """Workers that uqdist starts and ends. Jobs go only to those that are idle."""

    owns_workers = True
    scales_by_backlog = False


class _Delivery(WorkerPlugin):
    """Carries the model to every worker, also to those that join later."""

    def __init__(self, workshop: Workshop) -> None:
        self._pickled = cloudpickle.dumps(workshop)
        self.unpacked: Workshop | None = None

    def workshop(self) -> Workshop:
        # Not on arrival: a slow import would block the worker's event loop.
        if self.unpacked is None:
            self.unpacked = cloudpickle.loads(self._pickled)
        return self.unpacked

    def teardown(self, worker: Any) -> None:
        """The worker closes, or a new driver of this store has taken a dead one's place."""
        if self.unpacked is not None and not self.unpacked.leaves_results():
            self.unpacked.box.stop()


def _run(delivery: str, job: Job) -> Report:
    worker = get_worker()
    plugin = worker.plugins[delivery]
    assert isinstance(plugin, _Delivery)
    workshop = plugin.workshop()
    with contextlib.ExitStack() as stack:
        for own in shift.CURRENT:
            if not own.can_hold(job.seconds):
                own.leave()
            if workshop.leaves_results():
                stack.enter_context(own.lasting_run)
        return workshop.run(job, str(worker.name))


def _stop(delivery: str, dask_worker: Any) -> None:
    if workshop := getattr(dask_worker.plugins.get(delivery), "unpacked", None):
        workshop.box.stop()


def _threads_by_name(dask_scheduler: Any) -> dict[str, int]:
    return {str(worker.name): worker.nthreads for worker in dask_scheduler.workers.values()}


class DaskPool:
    def __init__(self, fleet: Fleet, workshop: Workshop, size: int) -> None:
        self._fleet, self._client, self._size = fleet, fleet.client, size
        self.lifetime = fleet.lifetime
        self._name = f"uqdist-{workshop.folders.mark}"
        self._futures: set[Future[Report]] = set()
        self._threads, self._wanted, self._counted_at = 0, 0, 0.0
        try:
            self._client.register_plugin(_deliverable(workshop), name=self._name)
        except BaseException as error:
            fleet.close(hand_over=False)
            if isinstance(error, ImportError):
                raise RunError(f"the scheduler and its workers need uqdist installed: {error}") from None
            raise

    @property
    def workers(self) -> int:
        return self._threads

    def slots(self, demand: int) -> int:
        if self._client.status != "running":
            raise RunError(_SCHEDULER_LOST)
        if self._fleet.scales_by_backlog:
            return self._size
        if time.monotonic() - self._counted_at > _COUNT_EVERY or min(demand, self._size) > self._wanted:
            try:
                threads = self._client.run_on_scheduler(_threads_by_name)
            except OSError:
                raise RunError(_SCHEDULER_LOST) from None
            self._wanted = max(self._wanted, min(demand, self._size))
            self._fleet.tend(self._wanted, set(threads))
            self._threads, self._counted_at = sum(threads.values()), time.monotonic()
        return min(self._size, self._threads)

    def send(self, job: Job, done: Done) -> None:
        def collect(future: "Future[Report]") -> None:
            outcome: Report | BaseException
            try:
                outcome = self._outcome(future)
            except BaseException as error:
                outcome = error if self._client.status == "running" else RunError(_SCHEDULER_LOST)
            self._futures.discard(future)
            future.release()
            done(job, outcome)

        future = self._client.submit(_run, self._name, job, key=f"run-{uuid.uuid4().hex}")
        self._futures.add(future)
        future.add_done_callback(collect)

    def _outcome(self, future: "Future[Report]") -> Report | WorkerLost:
        try:
            report: Report = future.result()
        except KilledWorker as error:
            self._counted_at = 0.0
            left = {address for _, address in self._client.get_events(shift.LEAVING)}
            return WorkerLost(0 if error.last_worker.address in left else error.allowed_failures + 1)
        return report

    def work_for_caller(self) -> None:
        return None

    def close(self, *, hand_over: bool) -> None:
        try:
            if self._client.status == "running" and not hand_over and not self._fleet.owns_workers:
                with contextlib.suppress(OSError, ValueError):
                    self._client.cancel(list(self._futures))
                    self._client.run(_stop, self._name, on_error="ignore")  # cancelling ends no solver
                    self._client.unregister_worker_plugin(self._name)
        finally:
            self._fleet.close(hand_over=hand_over)


def _deliverable(workshop: Workshop) -> _Delivery:
    try:
        return _Delivery(workshop)
    except Exception as error:
        cause = f'cannot be sent to workers: {error}. Put it in a file, or use the cluster kind "inline".'
        raise StudyError(cause, "model") from None
