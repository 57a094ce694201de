"""The objects of one Dask cluster, which must not outlive their driver."""

import contextlib
import os
import re
import threading
import time
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution.kubernetes import manifests
from uqdist.execution.kubernetes.api import Api
from uqdist.execution.kubernetes.manifests import Manifest
from uqdist.execution.kubernetes.settings import KubernetesSettings
from uqdist.faults import SiteFault

_NOTE = ".kubernetes-cluster"  # in the folder of runs: the name of the last cluster, until that is removed
# Seconds for which the pods outlive a driver that is outside a Job, and between its renewals. A short outage
# must not end the lease. Chosen by judgement.
LEASE, _RENEW_EVERY = 600, 60


def remove(api: Api, name: str) -> bool:
    """Return whether the cluster existed."""
    existed = api.delete("DaskCluster", name)
    api.delete("Secret", name)
    return existed


def remove_noted(api: Api, study: str, runs: Path) -> str | None:
    """Remove the cluster of the last driver of these runs, and return its name if it existed."""
    try:
        name = (runs / _NOTE).read_text(errors="replace")
    except FileNotFoundError:
        return None
    # A folder that was copied from another study has that study's note.
    is_own = re.fullmatch(rf"{study}-[0-9a-f]{{6}}", name) is not None
    existed = is_own and remove(api, name)
    if is_own and manifests.POD_UID not in os.environ:
        with contextlib.suppress(SiteFault):  # The lease ends by itself.
            api.delete("Job", name)
    (runs / _NOTE).unlink(missing_ok=True)
    return name if existed else None


class DaskCluster:
    """Each one has a new name, so it meets neither another driver's objects nor those being deleted.

    A submitted driver's pod owns the objects. For any other driver they belong to a lease, which it renews.
    """

    def __init__(self, api: Api, cluster: KubernetesSettings, study: str, runs: Path) -> None:
        self._api, self._cluster, self._study, self._runs = api, cluster, study, runs
        self.name = f"{study}-{os.urandom(3).hex()}"
        self._removed = threading.Event()

    def create(self, workers: int, keys: dict[str, str]) -> None:
        remove_noted(self._api, self._study, self._runs)
        (self._runs / _NOTE).write_text(self.name)
        manifest = manifests.dask_cluster(self._cluster, self.name, workers)
        if uid := os.environ.get(manifests.POD_UID):
            manifest["metadata"]["labels"][manifests.JOB_LABEL] = self._study
            pod = {"name": os.environ[manifests.POD_NAME], "uid": uid}
            owner: Manifest | None = {"apiVersion": "v1", "kind": "Pod", "metadata": pod}
        else:
            owner = self._take_lease()
        self._api.create(manifests.owned(manifests.secret(self._cluster, self.name, keys), owner))
        self._api.create(manifests.owned(manifest, owner))

    def remove(self) -> None:
        self._removed.set()
        remove_noted(self._api, self._study, self._runs)

    def _take_lease(self) -> Manifest | None:
        began = time.time()  # The monotonic clock stands still while a laptop sleeps.
        try:
            # A lease that could not be renewed would end the cluster, so that permission is tried first.
            self._extend(LEASE)
            lease = self._api.create(manifests.lease(self._cluster, self.name, LEASE))
        except SiteFault as fault:
            if fault.status == 403 and fault.refused:  # The first release needed no permission for Jobs.
                return None
            raise

        def renew() -> None:
            while not self._removed.wait(_RENEW_EVERY):
                with contextlib.suppress(RunError):
                    self._extend(round(time.time() - began) + LEASE)

        threading.Thread(target=renew, name="lease", daemon=True).start()
        return lease

    def _extend(self, seconds: int) -> None:
        self._api.patch("Job", self.name, {"spec": {"ttlSecondsAfterFinished": seconds}})
