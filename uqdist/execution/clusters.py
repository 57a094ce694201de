"""The `[cluster]` table: where runs happen."""

import os
from typing import ClassVar

from uqdist.execution.jobs import Workshop
from uqdist.execution.pool import InlinePool, Pool
from uqdist.settings import Choice, Count

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_DEFAULT_LOCAL_WORKERS = 4  # a login node's hundred cores are not ours to take


class Cluster(Choice):
    """Where runs happen. `kind` is `local` (the default) or `inline`; the other keys depend on it."""

    chosen_by: ClassVar = "kind"
    variants: ClassVar = {
        "local": "uqdist.execution.clusters:Local",
        "inline": "uqdist.execution.clusters:Inline",
    }

    kind: str = "local"

    def size(self, batch: int | None) -> int:
        """How many runs can be in flight."""
        raise NotImplementedError

    def start(self, workshop: Workshop, size: int) -> Pool:
        raise NotImplementedError


class Inline(Cluster):
    def size(self, batch: int | None) -> int:
        return 1

    def start(self, workshop: Workshop, size: int) -> Pool:
        workshop.box.check_runnable()
        return InlinePool(workshop)


class Local(Cluster):
    workers: Count | None = None

    def size(self, batch: int | None) -> int:
        return self.workers or min(batch or _DEFAULT_LOCAL_WORKERS, _cores())

    def start(self, workshop: Workshop, size: int) -> Pool:
        from uqdist.execution.dask_pool import DaskPool
        from uqdist.execution.local import LocalFleet

        workshop.box.check_runnable()
        threads = {name: os.environ.get(name, "1") for name in _THREAD_VARIABLES}
        fleet = LocalFleet(size, threads, workshop.folders.root / "workers.log")
        try:
            return DaskPool(fleet.client, workshop, size, fleet)
        except BaseException:
            fleet.close()
            raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
