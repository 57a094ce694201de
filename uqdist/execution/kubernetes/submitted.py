"""A study on the cluster, as the user's machine sees it: its Job, its volume and its store."""

import contextlib
import functools
import inspect
import os
import time
from collections.abc import Iterator
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution.clusters import Submitted
from uqdist.execution.kubernetes import archive, dask_cluster, manifests, pods, streams
from uqdist.execution.kubernetes.api import Api
from uqdist.execution.kubernetes.manifests import Manifest
from uqdist.execution.kubernetes.mirror import Mirror, submitter
from uqdist.execution.kubernetes.settings import KubernetesSettings
from uqdist.faults import SiteFault
from uqdist.store.lock import live_driver
from uqdist.store.paths import runs_folder

# Seconds that a user waits for the pod that reads the volume, and for which that pod lives at most. Chosen by
# judgement.
_READER_STARTS_WITHIN, _READER_LIFETIME = 180.0, 1800
# Seconds for which a copy is used again if no Job tells whether the store has changed. Chosen by judgement.
_FRESH_FOR = 300
_NOT_CONVERGED = "status 3"  # of `uqdist run`: the Job fails, but the store holds an answer
_LOG_LINES = 5


def has_ended(job: Manifest) -> bool:
    return any(pods.condition(job, kind) for kind in ("Complete", "Failed"))


class SubmittedStudy:
    """`job` and `claim` are read when they are first needed, and are None if the study has none."""

    def __init__(self, cluster: KubernetesSettings, store: Path) -> None:
        self._cluster, self._store, self._name = cluster, store, cluster.name_for(store)
        self.api, self._mirror = Api(cluster.namespace), Mirror(store)

    @functools.cached_property
    def job(self) -> Manifest | None:
        return self.api.get("Job", self._name)

    @functools.cached_property
    def claim(self) -> Manifest | None:
        return self.api.get("PersistentVolumeClaim", self._name)

    @property
    def is_active(self) -> bool:
        return self.job is not None and not has_ended(self.job)

    def _other_submitter(self) -> str | None:
        """The same path on two machines gives the same name. The first release recorded no submitter."""
        if self._cluster.name or self.claim is None:
            return None
        owner: str | None = self.claim["metadata"].get("annotations", {}).get(manifests.SUBMITTER)
        return None if owner in (submitter(), self._mirror.submitter) else owner

    def check_is_own(self) -> None:
        if other := self._other_submitter():
            raise RunError(
                f"the name {self._name} belongs to a study that {other} submitted from the same path. If "
                f'that is this study, set cluster.name = "{self._name}". If not, set another cluster.name.'
            )

    def record_submission(self) -> None:
        annotations = self.claim["metadata"].get("annotations", {}) if self.claim else {}
        self._mirror.record_submission(annotations.get(manifests.SUBMITTER) or submitter())

    def remove_dask_clusters(self) -> list[str]:
        """Remove those of submitted drivers. The first release gave its cluster the name of the Job."""
        found = self.api.find("DaskCluster", f"{manifests.JOB_LABEL}={self._name}")
        names = [self._name, *(each["metadata"]["name"] for each in found)]
        return [name for name in names if dask_cluster.remove(self.api, name)]

    def cancel(self) -> list[str]:
        """A Job that has ended stays, since its log holds the answer or the error."""
        stopped, clusters = [], []
        if not self._other_submitter():
            if self.is_active and self.api.delete("Job", self._name):
                stopped.append(f"the Job {self._name}")
                self.api.delete("ConfigMap", self._name)
            clusters = self.remove_dask_clusters()
        if live_driver(self._store) is None:  # A live driver removes its own cluster when it is stopped.
            clusters += filter(
                None, [dask_cluster.remove_noted(self.api, self._name, runs_folder(self._store))]
            )
            if not clusters and not self._mirror.has_later_local_study():
                self.check_is_own()
        return [*stopped, *(f"the DaskCluster {name}" for name in clusters)]

    def look_up(self) -> Submitted:
        if self.claim is None or (self._mirror.has_later_local_study() and not self.is_active):
            return Submitted()
        self.check_is_own()
        drivers = self._drivers()
        for pod in self._running(drivers):
            try:
                # The driver is the first process of its container.
                return Submitted(driver={"host": pod["metadata"]["name"], "pid": 1}, store=self._copy(pod))
            except SiteFault:
                del self.job
                if self._running(drivers := self._drivers()):
                    raise
        ending = drivers[-1] if drivers and pods.phase(drivers[-1]) != "Pending" else None
        # The Job's conditions follow those of its pod after a moment.
        if self.job is not None and self.is_active and not (ending and pods.phase(ending) == "Succeeded"):
            # A reader could hold the volume on another node, and keep the driver from starting.
            copy = self._mirror.latest()
            age = ". The runs shown are from an earlier copy" * copy.exists()
            return Submitted(self._why_no_driver(self.job, drivers) + age, store=copy)
        return Submitted(self._why_failed(ending), store=self._final_copy(self.claim))

    def _drivers(self) -> list[Manifest]:
        """The pods of the present Job. Those of an earlier one may still be there."""
        uid = self.job and self.job["metadata"]["uid"]
        return [
            pod
            for pod in self.api.find("Pod", f"job-name={self._name}")
            if uid is None or any(each["uid"] == uid for each in pod["metadata"].get("ownerReferences", []))
        ]

    @staticmethod
    def _running(drivers: list[Manifest]) -> list[Manifest]:
        return [pod for pod in drivers if pods.phase(pod) == "Running"][-1:]

    def _why_no_driver(self, job: Manifest, drivers: list[Manifest]) -> str:
        for pod in (pod for pod in drivers if pods.phase(pod) == "Pending"):
            return f"for the driver's pod {pod['metadata']['name']} ({pods.why_pending(self.api, pod)})"
        reasons = [f"the last one ended: {pods.how_it_ended(pod)}" for pod in drivers[-1:]]
        reason = "; ".join(filter(None, [*reasons, pods.last_warning(self.api, job)])) or "not created yet"
        return f"for a driver's pod of the Job {self._name} ({reason})"

    def _why_failed(self, pod: Manifest | None) -> str:
        failure = self.job and pods.condition(self.job, "Failed")
        if not failure or (pod and pods.how_it_ended(pod).endswith(_NOT_CONVERGED)):
            return ""
        cause = (pod and self.api.log(pod, _LOG_LINES)) or pods.in_words(failure)
        return f"for a new `uqdist submit`, since the Job {self._name} has failed: {' '.join(cause.split())}"

    def _final_copy(self, claim: Manifest) -> Path:
        state = self.job["metadata"]["uid"] if self.job else time.time() // _FRESH_FOR
        stamp = f"{claim['metadata']['uid']} {state}"
        if self._mirror.is_current(stamp) or claim.get("status", {}).get("phase") != "Bound":
            return self._mirror.latest()
        with self._reader(claim) as pod:
            return self._copy(pod, stamp)

    def _copy(self, pod: Manifest, stamp: str = "") -> Path:
        command = [manifests.PYTHON, "-c", inspect.getsource(archive)]
        command += [manifests.DATA, self._store.name, self._mirror.activity_file]
        return self._mirror.fetch(functools.partial(streams.execute, self.api, pod, command), stamp)

    @contextlib.contextmanager
    def _reader(self, claim: Manifest) -> Iterator[Manifest]:
        name = f"{self._name}-reader-{os.urandom(3).hex()}"
        patience = min(_READER_STARTS_WITHIN, self._cluster.start_timeout)
        deadline = time.monotonic() + patience
        manifest = manifests.reader(self._cluster, name, self._name, _READER_LIFETIME)
        try:
            pod = self.api.create(manifests.owned(manifest, claim))
            while not pods.is_ready(pod):
                if time.monotonic() > deadline or pods.phase(pod) not in ("Pending", "Running"):
                    reason = pods.why_pending(self.api, pod)
                    raise SiteFault(
                        f"the pod that reads the store has not started ({reason}).", refused=False
                    )
                time.sleep(0.5)
                pod = self.api.get("Pod", name) or pod
            yield pod
        finally:
            with contextlib.suppress(SiteFault):  # It ends by itself.
                self.api.delete("Pod", name)
