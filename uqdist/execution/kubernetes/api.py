"""The requests to Kubernetes' API server. deploy/kubernetes/access.yaml grants them.

kr8s supplies the credentials and the connections. Every error becomes a `SiteFault`.
"""

import asyncio
import contextlib
import functools
import ssl
import threading
import time
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar

from uqdist.errors import StudyError
from uqdist.execution.kubernetes.manifests import Manifest
from uqdist.faults import SiteFault

try:
    import httpx
    import kr8s.asyncio
except ImportError:
    raise StudyError('needs kr8s. Install uqdist with its extra "kubernetes".', "cluster.kind") from None

_T = TypeVar("_T")
_VERSIONS = {"DaskCluster": "kubernetes.dask.org/v1", "Job": "batch/v1", "Deployment": "apps/v1"}
_ADVICE = {
    401: "Log in to the cluster again.",
    403: "Apply deploy/kubernetes/access.yaml of this version, and see docs/kubernetes.md for a user's role.",
    404: "Are the namespace and the Dask operator there?",
}
# Seconds to wait for an answer, and for the deletion of an object of the same name. Chosen by judgement.
ANSWER_WITHIN, _DELETION = 30, 120
_accepted: set[tuple[str, str, str]] = set()  # the namespace, method and kind of the requests that succeeded


@functools.cache
def _event_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="kubernetes", daemon=True).start()
    return loop


def wait_for(coroutine: Coroutine[Any, Any, _T], timeout: float | None = ANSWER_WITHIN) -> _T:
    future = asyncio.run_coroutine_threadsafe(coroutine, _event_loop())
    try:
        return future.result(timeout)
    finally:
        future.cancel()


class Api:
    def __init__(self, namespace: str) -> None:
        self.namespace = namespace
        with self.explained("connect"):
            self.client = wait_for(kr8s.asyncio.api())

    @contextlib.contextmanager
    def explained(self, doing: str, *, worked_before: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as raised:
            error: BaseException = raised
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            status: int | None = getattr(getattr(error, "response", None), "status_code", None)
            if status is None:
                refused = not _is_silence(error)
            else:  # A server that is starting knows neither the roles nor the operator's kinds yet.
                refused = status not in _ADVICE or not self._is_starting()
            said = str(error) if isinstance(error, kr8s.ServerError) or not status else f"status {status}"
            raise SiteFault(
                f"Kubernetes: cannot {doing}: {said.partition(chr(10))[0].rstrip('.') or 'no answer'}.",
                _ADVICE.get(status or 0, ""),
                status=status,
                refused=refused,
                worked_before=worked_before,
            ) from None

    def _is_starting(self) -> bool:
        async def ask() -> bool:
            async with self.client.call_api(version="", base="/readyz", raise_for_status=False) as answer:
                return bool(answer.status_code >= 500)

        with contextlib.suppress(Exception):
            return wait_for(ask())
        return False

    def _request(self, doing: str, method: str, kind: str, name: str = "", **options: Any) -> httpx.Response:
        """That the named object does not exist is an answer like any other."""

        async def send() -> httpx.Response:
            path, version = f"{kind.lower()}s/{name}".rstrip("/"), _VERSIONS.get(kind, "v1")
            try:
                async with self.client.call_api(
                    method, version, "", self.namespace, path, **options
                ) as answer:
                    return answer
            except kr8s.ServerError as error:
                # A server that is starting answers 404 for the operator's kinds too, but names no object.
                said: Manifest = error.status if isinstance(error.status, dict) else {}
                is_named = bool(name and (said.get("details") or {}).get("name"))
                if is_named and error.response is not None and error.response.status_code == 404:
                    return error.response
                raise

        request = self.namespace, method, kind
        with self.explained(doing, worked_before=request in _accepted):
            answer = wait_for(send())
        _accepted.add(request)
        return answer

    def create(self, manifest: Manifest) -> Manifest:
        kind, deadline = manifest["kind"], time.monotonic() + _DELETION
        while True:
            try:
                doing = f"create the {kind} {manifest['metadata']['name']}"
                return dict(self._request(doing, "POST", kind, json=manifest).json())
            except SiteFault as fault:
                if fault.status != 409 or time.monotonic() > deadline:
                    raise
            time.sleep(1)

    def get(self, kind: str, name: str) -> Manifest | None:
        answer = self._request(f"read the {kind} {name}", "GET", kind, name)
        return dict(answer.json()) if answer.is_success else None

    def find(self, kind: str, labels: str = "", fields: str = "") -> list[Manifest]:
        """The objects that match these selectors, the oldest first."""
        selectors = {"labelSelector": labels, "fieldSelector": fields}
        found = self._request(f"list the {kind}s", "GET", kind, params=selectors).json()["items"] or []
        return sorted(found, key=lambda each: each["metadata"]["creationTimestamp"])

    def patch(self, kind: str, name: str, changes: Manifest) -> None:
        headers = {"Content-Type": "application/merge-patch+json"}
        self._request(f"change the {kind} {name}", "PATCH", kind, name, json=changes, headers=headers)

    def delete(self, kind: str, name: str) -> bool:
        """Return whether it existed. Kubernetes deletes the objects that it owns some time later."""
        options = {"propagationPolicy": "Background"}
        return self._request(f"delete the {kind} {name}", "DELETE", kind, name, json=options).is_success

    def log(self, pod: Manifest, lines: int) -> str:
        """The end of a pod's log, or nothing if that cannot be had."""
        name = pod["metadata"]["name"]
        options = {"tailLines": lines, "container": pod["spec"]["containers"][0]["name"]}
        with contextlib.suppress(SiteFault):
            answer = self._request(f"read the log of {name}", "GET", "Pod", f"{name}/log", params=options)
            return answer.text.rstrip() if answer.is_success else ""
        return ""


def _is_silence(error: BaseException) -> bool:
    """Whether no answer came. Missing credentials and a wrong certificate are refusals."""
    if isinstance(error, ssl.SSLCertVerificationError) or "CERTIFICATE_VERIFY_FAILED" in str(error):
        return False
    if isinstance(error, FileNotFoundError | PermissionError):
        return False
    is_closed = type(error).__module__.partition(".")[0] in ("httpx_ws", "anyio")
    return is_closed or isinstance(error, OSError | httpx.TransportError | kr8s.APITimeoutError)
