"""Workers on the nodes of the driver's own job."""

import sys
from pathlib import Path
from typing import Any

from uqdist.execution.allocation import Allocation
from uqdist.execution.local import WORKER_MODULE, LocalWorkers
from uqdist.execution.scheduler import listening_on


class AllocationWorkers(LocalWorkers):
    """Local workers whose command reaches another host."""

    def __init__(self, cluster: Allocation, log: Path) -> None:
        self._cluster, self._hosts = cluster, cluster.hosts()
        super().__init__({}, log, listening_on(cluster.interface))

    def command(self, place: int, number: int) -> tuple[list[str], dict[str, Any]]:
        cluster, host = self._cluster, self._hosts[place % len(self._hosts)]
        variables = [f"{key}={value}" for key, value in cluster.environment().items()]
        command = cluster.on_host(host, ["env", *variables, cluster.python or sys.executable, *WORKER_MODULE])
        return command, {"name": f"{host}-{number}", "interfaces": cluster.interface}
