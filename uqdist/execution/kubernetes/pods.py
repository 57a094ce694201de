"""The state of pods, and Kubernetes' own reasons why they do not run."""

import collections

from uqdist.errors import counted
from uqdist.execution.kubernetes.api import Api
from uqdist.execution.kubernetes.manifests import Manifest
from uqdist.faults import SiteFault

_MOST_LOGS, _LOG_LINES = 3, 15  # They keep an error message to one screen.


def condition(of: Manifest, kind: str, status: str = "True") -> Manifest | None:
    conditions = of.get("status", {}).get("conditions") or []
    return next((each for each in conditions if (each["type"], each["status"]) == (kind, status)), None)


def phase(pod: Manifest) -> str:
    return str(pod.get("status", {}).get("phase", "Pending"))


def is_ready(pod: Manifest) -> bool:
    return condition(pod, "Ready") is not None and "deletionTimestamp" not in pod["metadata"]


def in_words(state: Manifest) -> str:
    return ": ".join(filter(None, (state.get("reason"), state.get("message"))))


def _containers(pod: Manifest, state: str) -> list[Manifest]:
    states = (each.get("state", {}) for each in pod.get("status", {}).get("containerStatuses") or [])
    return [each[state] for each in states if state in each]


def why_not_ready(pod: Manifest) -> str:
    reasons = [condition(pod, "PodScheduled", "False"), *_containers(pod, "waiting")]
    return next((in_words(each) for each in reasons if each), "starting")


def how_it_ended(pod: Manifest) -> str:
    ends = (
        f"{each.get('reason', 'ended')}, status {each['exitCode']}" for each in _containers(pod, "terminated")
    )
    return in_words(pod.get("status", {})) or next(ends, phase(pod))


def last_warning(api: Api, about: Manifest) -> str:
    """Only events tell why a Job has no pod, or why a volume is not mounted."""
    try:
        events = api.find("Event", fields=f"involvedObject.uid={about['metadata']['uid']},type=Warning")
    except SiteFault:  # This only adds to another reason.
        return ""
    return in_words(events[-1]) if events else ""


def why_pending(api: Api, pod: Manifest) -> str:
    reason = why_not_ready(pod)
    return (reason == "ContainerCreating" and last_warning(api, pod)) or reason


class DaskPods:
    """The pods of one DaskCluster, as they were when this object was made."""

    def __init__(self, api: Api, name: str) -> None:
        self._api, self._selector = api, f"dask.org/cluster-name={name}"
        self._pods = api.find("Pod", self._selector)

    def of(self, role: str) -> list[Manifest]:
        pods = (pod for pod in self._pods if pod["metadata"]["labels"].get("dask.org/component") == role)
        return [pod for pod in pods if phase(pod) in ("Pending", "Running")]

    def waiting_for(self, role: str, wanted: int) -> str:
        pods = self.of(role)
        reasons = collections.Counter(why_not_ready(pod) for pod in pods if not is_ready(pod))
        if len(pods) < wanted:
            reasons[f"not created yet; {self._why_absent(role)}"] = wanted - len(pods)
        return "; ".join(
            f"for {counted(count, f'{role} pod')} ({why})" for why, count in reasons.most_common()
        )

    def _why_absent(self, role: str) -> str:
        """A quota or an admission rule keeps a pod from being created, and only its Deployment says so."""
        try:
            deployments = self._api.find("Deployment", f"{self._selector},dask.org/component={role}")
        except SiteFault as fault:
            if fault.status != 403:
                raise
            return "to see why, apply deploy/kubernetes/access.yaml of this version"
        failures = filter(None, (condition(each, "ReplicaFailure") for each in deployments))
        unknown = "no reason is given" if deployments else "the Dask operator has not acted"
        return next(map(in_words, failures), unknown)

    def logs(self) -> str:
        started = [pod for pod in self._pods if phase(pod) != "Pending"][:_MOST_LOGS]
        logs = {pod["metadata"]["name"]: self._api.log(pod, _LOG_LINES) for pod in started}
        return "\n".join(f"The end of the log of {name}:\n{log}" for name, log in logs.items() if log)
