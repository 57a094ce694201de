"""Jobs as Dask tasks."""

import contextlib
import time
import uuid
from typing import Any, Protocol

import cloudpickle
from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker

from uqdist.errors import RunError, StudyError
from uqdist.execution.jobs import Job, Report, Workshop
from uqdist.execution.pool import Done, WorkerLost

_COUNT_EVERY = 0.25  # seconds between looks at the workers


class Fleet(Protocol):
    """Workers that uqdist started itself."""

    client: Client

    def tend(self) -> None:
        """Replace lost workers. Raises `RunError` if none will start."""

    def close(self) -> None: ...


class _Delivery(WorkerPlugin):
    """Carries the model to every worker, also to those that join later."""

    def __init__(self, workshop: Workshop) -> None:
        self._pickled = cloudpickle.dumps(workshop)
        self._workshop: Workshop | None = None

    def workshop(self) -> Workshop:
        # Not on arrival: a slow import would block the worker's event loop.
        if self._workshop is None:
            self._workshop = cloudpickle.loads(self._pickled)
        return self._workshop

    def teardown(self, worker: Any) -> None:
        if self._workshop is not None:
            self._workshop.box.stop()


def _run(delivery: str, job: Job) -> Report:
    worker = get_worker()
    plugin = worker.plugins[delivery]
    assert isinstance(plugin, _Delivery)
    return plugin.workshop().run(job, str(worker.name))


class DaskPool:
    """A `fleet` gets jobs only for idle workers. A caller's cluster gets `size`, so it can scale up."""

    def __init__(self, client: Client, workshop: Workshop, size: int, fleet: Fleet | None = None) -> None:
        self._client, self._size, self._fleet = client, size, fleet
        self._name = f"uqdist-{uuid.uuid4().hex}"
        self._futures: set[Future[Report]] = set()
        self._threads, self._counted_at = 0, 0.0
        try:
            delivery = _Delivery(workshop)
        except Exception as error:
            raise StudyError(
                f'cannot be sent to workers: {error}. Put it in a file, or use the cluster kind "inline".',
                "model",
            ) from None
        client.register_plugin(delivery, name=self._name)

    def slots(self) -> int:
        if self._client.status != "running":
            raise RunError(
                "the connection to the Dask scheduler was lost. Run the same command again to go on."
            )
        if self._fleet is None:
            return self._size
        if time.monotonic() - self._counted_at > _COUNT_EVERY:
            self._fleet.tend()
            self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return min(self._size, self._threads)

    def send(self, job: Job, done: Done) -> None:
        def collect(future: Future[Report]) -> None:
            outcome: Report | BaseException
            try:
                outcome = future.result()
            except KilledWorker as error:
                self._counted_at = 0.0
                outcome = WorkerLost(error.allowed_failures + 1)
            except BaseException as error:
                outcome = error
            self._futures.discard(future)
            future.release()
            done(job, outcome)

        future = self._client.submit(_run, self._name, job, key=f"run-{uuid.uuid4().hex}")
        self._futures.add(future)
        future.add_done_callback(collect)

    def work_for_caller(self) -> None:
        return None

    def close(self) -> None:
        if self._fleet is not None:
            self._fleet.close()
        elif self._client.status == "running":
            with contextlib.suppress(OSError, ValueError):
                self._client.cancel(list(self._futures))
                self._client.unregister_worker_plugin(self._name)
