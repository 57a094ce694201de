"""Workers behind a scheduler that runs elsewhere."""

import time
from pathlib import Path
from typing import Self

from uqdist.execution.activity import ActivityLog
from uqdist.execution.dask_pool import WorkerGroup
from uqdist.execution.existing import Existing
from uqdist.execution.keys import Keys, read_keys
from uqdist.execution.scheduler import connect
from uqdist.faults import SiteFault


class RemoteWorkers(WorkerGroup):
    """Waits `timeout` seconds for the scheduler, and `start_timeout` whenever there is no worker."""

    scales_by_backlog = False

    def __init__(
        self, address: str, keys: Keys | None, timeout: float, start_timeout: float, activity: ActivityLog
    ) -> None:
        self._address, self._start_timeout, self._activity = address, start_timeout, activity
        try:
            super().__init__(connect(address, keys, timeout=timeout))
        except Exception as error:
            hint = "" if keys else " If it uses TLS, give its folder of keys as cluster.keys."
            cause = f"cannot connect to the scheduler at {address}: {error.__cause__ or error}.{hint}"
            raise SiteFault(f"{cause}\n{self.diagnosis()}".strip(), refused=False) from None
        self._last_seen = time.monotonic()

    @classmethod
    def of_existing(cls, cluster: Existing, activity: ActivityLog) -> Self:
        timeout = min(cluster.start_timeout, 60)
        keys = read_keys(Path(cluster.keys), timeout=timeout) if cluster.keys else None
        return cls(
            cluster.address or cluster.address_from_file(timeout),
            keys,
            timeout,
            cluster.start_timeout,
            activity,
        )

    def diagnosis(self) -> str:
        return ""

    def maintain(self, wanted: int, connected: set[str]) -> None:
        self._activity.waiting("" if connected else f"for a worker to join the scheduler at {self._address}")
        if connected:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._start_timeout:
            cause = f"the scheduler at {self._address} has had no worker for {self._start_timeout:g} s."
            advice = "To wait longer, raise cluster.start_timeout."
            raise SiteFault(f"{cause}\n{self.diagnosis()}".strip(), advice, refused=False)

    def close(self, *, hand_over: bool) -> None:
        self.client.close()
