"""Workers in the pods of a Dask cluster that lives as long as the driver's pool."""

import contextlib
import os
import threading
import time
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution.activity import ActivityLog
from uqdist.execution.keys import new_keys
from uqdist.execution.kubernetes import manifests, streams
from uqdist.execution.kubernetes.api import Api
from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.execution.kubernetes.dask_cluster import DaskCluster
from uqdist.execution.kubernetes.manifests import Manifest
from uqdist.execution.kubernetes.pods import DaskPods, is_ready, phase
from uqdist.execution.remote import RemoteWorkers
from uqdist.faults import Retrying, SiteFault

_CONNECT_WITHIN = 60.0  # Seconds to reach a scheduler whose pod is ready. Chosen by judgement.
# The pause between listings of the pods is this share of the time waited, within limits in seconds. It bounds
# the load on the API server. Chosen by judgement.
_PAUSE_SHARE, _SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 0.5, 30.0


def _pause(since: float) -> float:
    return min(max(_PAUSE_SHARE * (time.monotonic() - since), _SHORTEST_PAUSE), _LONGEST_PAUSE)


class KubernetesWorkers(RemoteWorkers):
    owns_workers = True

    def __init__(self, cluster: Kubernetes, runs: Path, size: int, activity: ActivityLog) -> None:
        self._cluster, self._size, self._activity = cluster, size, activity
        self._api, keys = Api(cluster.namespace), new_keys()
        self._objects = DaskCluster(self._api, cluster, cluster.name_for(runs), runs)
        self._connected, self._reason, self._has_started = set[str](), "", False
        self._closing, self._telling = threading.Event(), threading.Lock()
        self._forwarding = contextlib.ExitStack()
        try:
            self._objects.create(size, keys)
            activity.stage(f"submitted as the DaskCluster {self._objects.name}")
            address = self._address_of(self._ready_scheduler())
            super().__init__(address, keys, _CONNECT_WITHIN, cluster.start_timeout, activity)
            self._scheduler = self._scheduler_id()
        except BaseException:
            self._release(patience=0)
            raise
        threading.Thread(target=self._watch, name="worker pods", daemon=True).start()

    def _ready_scheduler(self) -> Manifest:
        began, retrying = time.monotonic(), Retrying(self._cluster.retry_limit, self._activity.fault)
        while True:
            try:
                pods = DaskPods(self._api, self._objects.name)
                if ready := list(filter(is_ready, pods.of("scheduler"))):
                    return ready[-1]
                self._tell(pods.waiting_for("scheduler", 1))
            except SiteFault as fault:  # The pods start whether or not the API server answers.
                time.sleep(retrying.failed(fault))
                continue
            retrying.succeeded()
            if time.monotonic() - began > self._cluster.start_timeout:
                raise self._not_started("the scheduler has not started")
            time.sleep(_pause(began))

    def _address_of(self, pod: Manifest) -> str:
        if "KUBERNETES_SERVICE_HOST" in os.environ:
            return manifests.scheduler_address(self._cluster, self._objects.name)
        streams.check_forwarding(self._api, pod, manifests.PORT)
        port = self._forwarding.enter_context(streams.forwarded(self._api, pod, manifests.PORT))
        return f"tls://127.0.0.1:{port}"

    def _scheduler_id(self) -> str:
        return str(self.client.scheduler_info().get("id"))

    def _watch(self) -> None:
        """The API server can take long to answer, so it is asked from a thread of its own."""
        complete_at = time.monotonic()
        while not self._closing.wait(_pause(complete_at)):
            if len(self._connected) >= self._size:
                complete_at = time.monotonic()
                continue
            try:
                pods = DaskPods(self._api, self._objects.name)
                reason = pods.waiting_for("worker", self._size)
            except SiteFault as fault:
                self._activity.fault(fault.reason)
                continue
            for pod in (pod for pod in pods.of("worker") if phase(pod) == "Running"):
                self._started(f" on {pod['spec'].get('nodeName')}")
            self._tell(reason or ("" if self._connected else "for a worker to join the scheduler"))

    def _started(self, where: str) -> None:
        with self._telling:
            if not self._has_started:
                self._has_started = True
                self._activity.stage(f"started{where}")

    def _tell(self, reason: str) -> None:
        with self._telling:
            is_over = self._closing.is_set() or len(self._connected) >= self._size
            self._reason = "" if is_over else reason
            self._activity.waiting(self._reason)

    def maintain(self, wanted: int, connected: set[str]) -> None:
        if connected != self._connected:
            # The client reconnects by itself to a scheduler that was replaced, and that one lacks the model.
            if self._scheduler_id() != self._scheduler:
                raise SiteFault("the scheduler's pod was replaced.", refused=False)
            self._connected = connected
            self._started(" in a pod")
            self._tell("")
        if connected:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._start_timeout:
            raise self._not_started("no worker has joined the scheduler")

    def _not_started(self, what: str) -> SiteFault:
        cause = f"{what} in {self._cluster.start_timeout:g} s."
        cause += f" uqdist waited {self._reason}." * bool(self._reason)
        advice = "To wait longer, raise cluster.start_timeout."
        return SiteFault(f"{cause}\n{self.diagnosis()}".strip(), advice, refused=False)

    def diagnosis(self) -> str:
        with contextlib.suppress(SiteFault):  # This only adds to another error.
            return DaskPods(self._api, self._objects.name).logs()
        return ""

    def close(self, *, hand_over: bool) -> None:
        try:
            super().close(hand_over=hand_over)
        finally:
            # A finished pod stays for its log, so nothing else would remove the objects that it owns.
            is_last = self._cluster.in_submitted_job and not hand_over
            self._release(patience=self._cluster.retry_limit if is_last else 0)

    def _release(self, *, patience: float) -> None:
        self._closing.set()
        self._tell("")
        self._forwarding.close()
        with contextlib.suppress(RunError, OSError):  # The next driver or the owner removes them.
            Retrying(patience, self._activity.fault).call(self._objects.remove)
