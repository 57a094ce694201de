"""The few calls to Kubernetes that uqdist makes. deploy/kubernetes/access.yaml grants the driver's."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from uqdist.errors import RunError, StudyError

try:
    import kr8s
    from kr8s import objects
except ImportError:
    raise StudyError('needs kr8s. Install uqdist with its extra "kubernetes".', "cluster.kind") from None

Manifest = dict[str, Any]
_KINDS: dict[str, Any] = {
    "DaskCluster": objects.new_class("DaskCluster", "kubernetes.dask.org/v1", namespaced=True),
    **{
        kind: getattr(objects, kind)
        for kind in ("Job", "Secret", "ConfigMap", "PersistentVolumeClaim", "Service")
    },
}
# Seconds to wait for an earlier object of the same name to be deleted. Chosen by judgement.
_DELETION = 120


def _status(error: Exception) -> int | None:
    return (
        404
        if isinstance(error, kr8s.NotFoundError)
        else getattr(getattr(error, "response", None), "status_code", None)
    )


@contextlib.contextmanager
def _explained(doing: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        hints = {
            403: " Apply deploy/kubernetes/access.yaml.",
            404: " Are the namespace and the Dask operator there?",
        }
        raise RunError(f"Kubernetes: cannot {doing}: {error}{hints.get(_status(error) or 0, '')}") from None


class Api:
    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        with _explained("connect"):
            self._api = kr8s.api()

    def _named(self, kind: str, name: str) -> Any:
        return _KINDS[kind]({"metadata": {"name": name, "namespace": self._namespace}}, api=self._api)

    def create(self, manifest: Manifest, *, keep_existing: bool = False) -> None:
        deadline = time.monotonic() + _DELETION
        with _explained(f"create the {manifest['kind']} {manifest['metadata']['name']}"):
            while True:
                try:
                    _KINDS[manifest["kind"]](manifest, api=self._api).create()
                except kr8s.ServerError as error:
                    if _status(error) != 409 or time.monotonic() > deadline:
                        raise
                    if not keep_existing:
                        time.sleep(1)
                        continue
                return

    def get(self, kind: str, name: str) -> Manifest | None:
        with _explained(f"read the {kind} {name}"):
            found = self._named(kind, name)
            try:
                found.refresh()
            except kr8s.NotFoundError:
                return None
            return dict(found.raw)

    def delete(self, kind: str, name: str) -> bool:
        with _explained(f"delete the {kind} {name}"):
            try:
                self._named(kind, name).delete(propagation_policy="Background")
            except kr8s.NotFoundError:
                return False
            return True

    def forward(self, service: str, port: int) -> Any:
        """A context that gives a loopback port, for a driver outside the cluster."""
        found = self._named("Service", service)
        found.refresh()
        return found.portforward(port, local_port="auto")

    def describe_pods(self, cluster: str) -> str:
        """Describe the state of a Dask cluster's pods and the end of their logs, for an error message."""
        lines = []
        with contextlib.suppress(Exception):  # this only adds to another error
            selector = {"dask.org/cluster-name": cluster}
            pods: list[Any] = list(self._api.get("pods", namespace=self._namespace, label_selector=selector))
            for pod in pods[:3]:
                status = pod.raw.get("status", {})
                states = [
                    each.get("state", {}).get("waiting", {}) for each in status.get("containerStatuses", [])
                ]
                notes = [
                    each.get(key)
                    for each in [*states, *status.get("conditions", [])]
                    for key in ("reason", "message")
                ]
                lines.append(f"pod {pod.name}: {', '.join(filter(None, [status.get('phase'), *notes]))}")
                with contextlib.suppress(Exception):
                    lines += [f"    {line}" for line in pod.logs(tail_lines=15)]
        return "\n".join(lines) or "There are no pods. Is the Dask operator running?"
