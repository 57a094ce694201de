"""A stand-in for Kubernetes' controllers and the Dask operator. Each acts a moment after a change."""

import base64
import itertools
import signal
import time
import uuid

from tests.kubernetes.node import Node

_SLOW_START = 1.0  # seconds for which each pod is ContainerCreating


def _reference(owner):
    return [{"uid": owner["metadata"]["uid"], "name": owner["metadata"]["name"]}]


class ControlPlane:
    """A test sets `holds` and `over_quota` by a container's name, and `collects` for garbage collection."""

    def __init__(self, folder, environment):
        self.objects = {}  # by resource and name
        self.holds, self.over_quota, self.collects = {}, set(), True
        self.seconds_ahead = 0  # of the clock for the time to live of Jobs
        self.node = Node(folder, environment, lambda *key: self.objects.get(key))
        self._numbers, self._born, self._acted_on = itertools.count(), {}, set()

    def all(self, resource):
        return [each for (kind, _), each in self.objects.copy().items() if kind == resource]

    def pods(self, container, phase="Running"):
        pods = (pod for pod in self.all("pods") if pod["spec"]["containers"][0]["name"] == container)
        return [pod for pod in pods if pod["status"]["phase"] == phase]

    def add(self, resource, manifest):
        uid = uuid.uuid4().hex
        manifest["metadata"] |= {"uid": uid, "creationTimestamp": f"{next(self._numbers):06}"}
        manifest["metadata"].setdefault("namespace", "uqdist")
        manifest["status"] = {"phase": "Bound" if resource == "persistentvolumeclaims" else "Pending"}
        if texts := manifest.pop("stringData", None):
            manifest["data"] = {key: base64.b64encode(text.encode()).decode() for key, text in texts.items()}
        self._born[uid] = time.monotonic()
        self.objects[resource, manifest["metadata"]["name"]] = manifest

    def delete(self, resource, name):
        """A pod stays until its processes have ended."""
        if resource != "pods":
            self.objects.pop((resource, name), None)
        elif "deletionTimestamp" not in (pod := self.objects[resource, name])["metadata"]:
            pod["metadata"]["deletionTimestamp"] = "now"
            self.node.signal(pod, signal.SIGTERM)

    def _age(self, manifest):
        return time.monotonic() - self._born[manifest["metadata"]["uid"]]

    def _child(self, resource, name, owner, labels, spec):
        if (resource, name) in self.objects:
            return None
        metadata = {"name": name, "labels": labels, "ownerReferences": _reference(owner)}
        self.add(resource, child := {"metadata": metadata, "spec": spec})
        return child

    def _pods_of(self, owner):
        return [
            pod for pod in self.all("pods") if pod["metadata"].get("ownerReferences") == _reference(owner)
        ]

    def _new_pod(self, owner, labels):
        """Return why there can be none."""
        spec = owner["spec"]["template"]["spec"]
        if spec["containers"][0]["name"] in self.over_quota:
            return {"reason": "FailedCreate", "message": "pods is forbidden: exceeded quota: team"}
        self._child("pods", f"{owner['metadata']['name']}-{uuid.uuid4().hex[:5]}", owner, labels, dict(spec))
        return None

    async def step(self):
        if self.collects:
            self._collect_garbage()
        for cluster in self.all("daskclusters"):
            self._operate(cluster)
        for deployment in self.all("deployments"):
            self._replicate(deployment)
        for job in self.all("jobs"):
            self._run_job(job)
        for pod in self.all("pods"):
            await self._run_pod(pod)

    def _collect_garbage(self):
        objects = self.objects.copy()
        uids = {each["metadata"]["uid"] for each in objects.values()}
        for key, each in objects.items():
            owners = {owner["uid"] for owner in each["metadata"].get("ownerReferences", [])}
            if owners and not owners & uids:
                self.delete(*key)

    def _operate(self, cluster):
        """The operator acts once, and creates nothing under a name that is taken."""
        if cluster["metadata"]["uid"] in self._acted_on:
            return
        self._acted_on.add(cluster["metadata"]["uid"])
        name, scheduler, worker = (
            cluster["metadata"]["name"],
            *map(cluster["spec"].get, ("scheduler", "worker")),
        )
        labels = {"dask.org/cluster-name": name, "dask.org/component": "scheduler"}
        self._child("deployments", f"{name}-scheduler", cluster, labels, {"template": scheduler})
        self._child("services", f"{name}-scheduler", cluster, labels, scheduler["service"])
        if group := self._child("daskworkergroups", f"{name}-default", cluster, {}, {}):
            labels = {**labels, "dask.org/component": "worker"}
            for _ in range(worker["replicas"]):
                own = f"{name}-default-worker-{uuid.uuid4().hex[:10]}"
                self._child("deployments", own, group, labels, {"template": worker})

    def _replicate(self, deployment):
        for pod in (pods := self._pods_of(deployment)):
            if pod["status"]["phase"] in ("Failed", "Succeeded"):
                self.delete("pods", pod["metadata"]["name"])
        if not pods:
            refusal = self._new_pod(deployment, deployment["metadata"]["labels"])
            failure = [{"type": "ReplicaFailure", "status": "True", **refusal}] if refusal else []
            deployment["status"] = {"conditions": failure}

    def _run_job(self, job):
        name, spec, pods = job["metadata"]["name"], job["spec"], self._pods_of(job)
        if job["status"].get("conditions"):
            if self._age(job) + self.seconds_ahead > spec.get("ttlSecondsAfterFinished", float("inf")):
                self.delete("jobs", name)
            return
        ends = [pod["status"].get("containerStatuses", [{}])[0].get("state", {}) for pod in pods]
        codes = [each["terminated"]["exitCode"] for each in ends if "terminated" in each]
        rules = spec.get("podFailurePolicy", {}).get("rules", [])
        final = {
            code for rule in rules if rule["action"] == "FailJob" for code in rule["onExitCodes"]["values"]
        }
        if codes.count(0) >= spec.get("completions", 1):
            job["status"] = {"conditions": [{"type": "Complete", "status": "True"}]}
        elif final & set(codes) or len(codes) > spec.get("backoffLimit", 6):
            job["status"] = {"conditions": [{"type": "Failed", "status": "True"}]}
        elif len(pods) - len(codes) < spec.get("parallelism", 1):
            refusal = self._new_pod(job, {"job-name": name})
            if refusal and ("events", name) not in self.objects:
                about = {"involvedObject": {"uid": job["metadata"]["uid"]}, "type": "Warning"}
                self.add("events", {"metadata": {"name": name}, **about, **refusal})

    async def _run_pod(self, pod):
        is_started, is_deleted = (
            pod["metadata"]["uid"] in self.node.processes,
            "deletionTimestamp" in pod["metadata"],
        )
        hold = self.holds.get(pod["spec"]["containers"][0]["name"])
        if is_started:
            pod["status"] = await self.node.status(pod)
        if is_deleted:
            if not is_started or pod["status"]["phase"] != "Running":
                self.node.signal(pod, signal.SIGKILL)
                del self.objects["pods", pod["metadata"]["name"]]
        elif is_started:
            return
        elif hold and hold["reason"] == "Unschedulable":
            pod["status"]["conditions"] = [{"type": "PodScheduled", "status": "False", **hold}]
        elif hold or self._age(pod) < _SLOW_START or not self.node.can_mount(pod):
            state = {"waiting": hold or {"reason": "ContainerCreating"}}
            pod["status"] = {"phase": "Pending", "containerStatuses": [{"state": state}]}
        else:
            pod["spec"]["nodeName"] = "node-1"
            self.node.start(pod)
