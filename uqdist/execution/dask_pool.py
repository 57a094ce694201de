"""Jobs as Dask tasks."""

import contextlib
import math
import threading
import time
import uuid
from collections.abc import Collection
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker

from uqdist.errors import RunError
from uqdist.execution import lifetime
from uqdist.execution.activity import ActivityLog
from uqdist.execution.jobs import Job, JobResult, ModelRunner, pickled
from uqdist.execution.pool import Done, WorkerLost
from uqdist.faults import SiteFault

# Seconds between counts of the workers. It limits the requests to the scheduler. Chosen by judgement.
_COUNT_EVERY = 0.25
_LAST_RESULT_WITHIN = 30.0  # Seconds that closing waits for a result in transit. Chosen by judgement.
_SILENT_WORKER = (
    "The scheduler restarted a worker that was silent for {ttl:.0f} s. A Python model that holds the "
    "interpreter "
    "lock does that; start the scheduler with distributed.scheduler.worker-ttl set to null."
)


def scheduler_lost() -> SiteFault:
    advice = "Run the same command again to go on."
    return SiteFault("the connection to the Dask scheduler was lost.", advice, refused=False)


class WorkerGroup:
    """The workers of a Dask client.

    This base class stands for the caller's own workers, which uqdist neither starts nor stops.
    """

    lifetime = math.inf  # of a worker, in seconds
    owns_workers = False
    scales_by_backlog = True  # it grows only if it is sent jobs for which it has no worker yet

    def __init__(self, client: Client) -> None:
        self.client = client

    def maintain(self, wanted: int, connected: set[str]) -> None:
        """Start or replace workers, given the names of those connected. Raises if none will start."""

    def close(self, *, hand_over: bool) -> None:
        """Release the workers. With `hand_over`, busy ones finish their runs for the next driver."""


class OwnedWorkers(WorkerGroup):
    """Workers that uqdist starts and ends. Jobs go only to those that are idle."""

    owns_workers = True
    scales_by_backlog = False


class _ModelPlugin(WorkerPlugin):
    """Sends the model to every worker, including those that join later."""

    def __init__(self, runner: bytes) -> None:
        self._pickled = runner
        self.unpacked: ModelRunner | None = None

    def runner(self) -> ModelRunner:
        # The model is unpickled on first use, because a slow import would block the worker's event loop.
        if self.unpacked is None:
            self.unpacked = cloudpickle.loads(self._pickled)
        return self.unpacked

    def teardown(self, worker: Any) -> None:
        """Stop the runs when the worker closes, or when a new driver of this store replaces the plugin."""
        if self.unpacked is not None and not self.unpacked.leaves_results():
            self.unpacked.model.stop()


def _runner(plugin_name: str) -> ModelRunner:
    plugin = get_worker().plugins[plugin_name]
    assert isinstance(plugin, _ModelPlugin)
    return plugin.runner()


def _run(plugin_name: str, job: Job) -> JobResult:
    runner = _runner(plugin_name)
    with contextlib.ExitStack() as stack:
        for own in lifetime.CURRENT:
            if not own.can_hold(job.seconds):
                own.leave()
            if runner.leaves_results():
                stack.enter_context(own.lasting_run)
        return runner.run(job, str(get_worker().name))


def _check(plugin_name: str) -> None:
    _runner(plugin_name).model.check_runnable()


def _stop(plugin_name: str, dask_worker: Any) -> None:
    if runner := getattr(dask_worker.plugins.get(plugin_name), "unpacked", None):
        runner.model.stop()


def _threads_by_name(dask_scheduler: Any) -> dict[str, int]:
    return {str(worker.name): worker.nthreads for worker in dask_scheduler.workers.values()}


class DaskJobs:
    """Sends jobs to a group of Dask workers. Each job names the model that it is for."""

    def __init__(self, group: WorkerGroup, activity: ActivityLog) -> None:
        self._activity, self._silent = activity, dict[str, str]()  # the reason, by a worker's address
        self.group, self._client = group, group.client
        self._futures: set[Future[JobResult]] = set()
        self.threads, self._wanted, self._counted_at = 0, 0, 0.0
        # A request that is open when the client closes is never answered, and the driver could not exit.
        self._collecting, self._is_closed = threading.Lock(), False
        self._is_subscribed = False

    def add_model(self, name: str, runner: bytes) -> None:
        try:
            self._client.register_plugin(_ModelPlugin(runner), name=name)
            if not self.group.owns_workers and not self._is_subscribed:
                self._client.subscribe_topic("scheduler", self._notice)
                self._is_subscribed = True
        except OSError:
            raise scheduler_lost() from None
        except Exception as error:
            if isinstance(error, ImportError) or _ModelPlugin.__name__ in str(error):
                raise RunError(
                    f"the scheduler and its workers need the same uqdist installed: {error}"
                ) from None
            raise

    def stop_runs(self, name: str) -> None:
        """End the runs of this model. Cancelling a Dask task would not end its solver."""
        with contextlib.suppress(OSError):
            self._client.run(_stop, name, on_error="ignore")

    def remove_model(self, name: str) -> None:
        self.stop_runs(name)
        with contextlib.suppress(OSError, ValueError):
            self._client.unregister_worker_plugin(name)

    def _notice(self, event: tuple[float, Any]) -> None:
        if isinstance(said := event[1], dict) and said.get("action") == "worker-ttl-timed-out":
            self._silent |= dict.fromkeys(said["workers"], reason := _SILENT_WORKER.format(**said))
            self._activity.fault(reason)

    def check_model(self, name: str) -> None:
        self._client.submit(_check, name, pure=False).result()

    def slots(self, wanted: int) -> float:
        """Keep `wanted` workers, and return how many jobs can run now."""
        if self._client.status != "running":
            raise scheduler_lost()
        if self.group.scales_by_backlog:
            return math.inf
        if time.monotonic() - self._counted_at > _COUNT_EVERY or wanted > self._wanted:
            try:
                threads = self._client.run_on_scheduler(_threads_by_name)
            except OSError:
                raise scheduler_lost() from None
            self._wanted = wanted
            self.group.maintain(wanted, set(threads))
            self.threads, self._counted_at = sum(threads.values()), time.monotonic()
        return self.threads

    def send(self, name: str, job: Job, done: Done) -> None:
        def collect(future: "Future[JobResult]") -> None:
            outcome: JobResult | BaseException
            try:
                with self._collecting:
                    outcome = scheduler_lost() if self._is_closed else self._outcome(future)
            except BaseException as error:
                outcome = error if self._client.status == "running" else scheduler_lost()
            self._futures.discard(future)
            future.release()
            done(job, outcome)

        future = self._client.submit(_run, name, job, key=f"run-{uuid.uuid4().hex}")
        self._futures.add(future)
        future.add_done_callback(collect)

    def _outcome(self, future: "Future[JobResult]") -> JobResult | WorkerLost:
        try:
            report: JobResult = future.result()
        except KilledWorker as error:
            self._counted_at = 0.0
            left = {address for _, address in self._client.get_events(lifetime.LEAVING)}
            address = error.last_worker.address
            return WorkerLost(
                0 if address in left else error.allowed_failures + 1, self._silent.get(address, "")
            )
        return report

    def close(self, names: Collection[str], *, hand_over: bool) -> None:
        """Workers that others started are left without the models that `names` lists."""
        self._is_closed = True
        if self._collecting.acquire(timeout=_LAST_RESULT_WITHIN):
            self._collecting.release()
        try:
            if self._client.status == "running" and not hand_over and not self.group.owns_workers:
                with contextlib.suppress(OSError, ValueError):
                    self._client.cancel(list(self._futures))
                    for name in names:
                        self.remove_model(name)
                    self._client.unsubscribe_topic("scheduler")
        finally:
            self.group.close(hand_over=hand_over)


class DaskPool:
    """A `Pool` of one study, which has a group of Dask workers to itself."""

    def __init__(self, group: WorkerGroup, runner: ModelRunner, size: int, activity: ActivityLog) -> None:
        self._jobs, self._size, self._wanted = DaskJobs(group, activity), size, 0
        self.lifetime = group.lifetime
        self._name = f"uqdist-{runner.folders.mark}"
        try:
            self._jobs.add_model(self._name, pickled(runner))
        except BaseException:
            group.close(hand_over=False)
            raise

    @property
    def workers(self) -> int:
        return self._jobs.threads

    def slots(self, demand: int) -> int:
        self._wanted = max(self._wanted, min(demand, self._size))
        return int(min(self._size, self._jobs.slots(self._wanted)))

    def send(self, job: Job, done: Done) -> None:
        self._jobs.send(self._name, job, done)

    def check_model(self) -> None:
        self._jobs.check_model(self._name)

    def work_for_caller(self) -> None:
        return None

    def close(self, *, hand_over: bool) -> None:
        self._jobs.close([self._name], hand_over=hand_over)
