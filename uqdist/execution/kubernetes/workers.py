"""A DaskCluster that lives as long as the driver's call."""

import contextlib
import os
import time

from uqdist.errors import RunError
from uqdist.execution.activity import ActivityLog
from uqdist.execution.keys import new_keys
from uqdist.execution.kubernetes import manifests
from uqdist.execution.kubernetes.api import Api
from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.execution.remote import RemoteWorkers


class KubernetesWorkers(RemoteWorkers):
    owns_workers = True

    def __init__(self, cluster: Kubernetes, name: str, size: int, activity: ActivityLog) -> None:
        self._api, self._name, keys = Api(cluster.namespace), name, new_keys()
        self._remove()  # what a killed driver left
        with contextlib.ExitStack() as stack:
            stack.callback(self._remove)
            self._api.create(manifests.secret(cluster, name, keys))
            self._api.create(manifests.dask_cluster(cluster, name, size))
            if "KUBERNETES_SERVICE_HOST" in os.environ:
                address = manifests.scheduler_address(cluster, name)
            else:
                address = f"tls://127.0.0.1:{self._forwarded_port(stack, cluster.start_timeout)}"
            super().__init__(address, keys, cluster.start_timeout, cluster.start_timeout, activity)
            self._resources = stack.pop_all()

    def _forwarded_port(self, stack: contextlib.ExitStack, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        while True:
            try:
                return int(stack.enter_context(self._api.forward(f"{self._name}-scheduler", manifests.PORT)))
            except Exception as error:
                if time.monotonic() > deadline:
                    raise RunError(f"cannot reach the scheduler's pod: {error}\n{self.diagnosis()}") from None
            time.sleep(2)

    def diagnosis(self) -> str:
        return self._api.describe_pods(self._name)

    def _remove(self) -> None:
        for kind in ("DaskCluster", "Secret"):
            self._api.delete(kind, self._name)

    def close(self, *, hand_over: bool) -> None:
        with self._resources:
            super().close(hand_over=hand_over)
