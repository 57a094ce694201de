"""What uqdist asks Kubernetes for. Every pod meets the restricted Pod Security Standard."""

import base64
import math
from typing import Any

from uqdist.execution.kubernetes.settings import KubernetesSettings
from uqdist.models.files import Files

Manifest = dict[str, Any]
PORT, _HTTP_PORT = 8786, 8787  # Dask's defaults
USER = 1000  # as in deploy/Dockerfile
STUDY, DATA, _KEYS = "/study", "/data", "/keys"
POD_NAME, POD_UID = "UQDIST_POD_NAME", "UQDIST_POD_UID"  # in the environment of a submitted driver
JOB_LABEL = "uqdist/job"  # on the Dask cluster of a submitted driver
SUBMITTER = "uqdist/submitter"  # an annotation of the volume claim
PYTHON = "python3"
_NO_LIMIT = 2**31 - 1  # the largest backoffLimit
_RESTARTS = 20  # of a driver, if the user has limited `retry_for`. Chosen by judgement.
# A container's first process ignores SIGTERM unless it has a handler.
_UNTIL_SIGTERM = "import signal, sys; signal.signal(signal.SIGTERM, lambda *_: sys.exit()); "
# The operator removes workers only after a request to the scheduler's HTTP port has had some answer. Dask's
# own routes have no authentication, so this server stands in for them. It answers 501 to every request.
_REFUSE_HTTP = (
    "import http.server as h; "
    f"h.ThreadingHTTPServer((sys.argv[1], {_HTTP_PORT}), h.BaseHTTPRequestHandler).serve_forever()"
)
_SMALL = {"cpu": "100m", "memory": "128Mi"}  # enough for Python with its standard library


def _object(cluster: KubernetesSettings, version: str, kind: str, name: str, **body: Any) -> Manifest:
    labels = {"app.kubernetes.io/managed-by": "uqdist"}
    metadata = {"name": name, "namespace": cluster.namespace, "labels": labels}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}


def owned(manifest: Manifest, owner: Manifest | None) -> Manifest:
    """Have Kubernetes delete the object when its owner is deleted."""
    if owner is not None:
        reference = {key: owner[key] for key in ("apiVersion", "kind")}
        reference |= {key: owner["metadata"][key] for key in ("name", "uid")}
        manifest["metadata"]["ownerReferences"] = [reference]
    return manifest


def _pull_policy(image: str) -> str:
    """Kubernetes' own default, stated so that the manifests show it."""
    name = image.rpartition("/")[2]
    return "Always" if ":" not in name or name.endswith(":latest") else "IfNotPresent"


def _container(
    cluster: KubernetesSettings, name: str, command: list[str], limits: Manifest, env: dict[str, str]
) -> Manifest:
    image = cluster.image if name == "run" else cluster.worker_image or cluster.image
    amounts = {key: str(amount) for key, amount in limits.items() if amount}
    return {
        "name": name,
        "image": image,
        "imagePullPolicy": cluster.image_pull_policy or _pull_policy(image),
        "command": command[:1],
        "args": [argument.replace("$", "$$") for argument in command[1:]],  # Kubernetes expands $(NAME)
        "env": [{"name": key, "value": value} for key, value in {"HOME": "/tmp", **env}.items()],
        "resources": {"requests": amounts, "limits": dict(amounts)},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }


def _small_python(cluster: KubernetesSettings, name: str, code: str, *arguments: str) -> Manifest:
    return _container(cluster, name, [PYTHON, "-c", _UNTIL_SIGTERM + code, *arguments], _SMALL, {})


def _pod(cluster: KubernetesSettings, container: Manifest, volumes: dict[str, Manifest]) -> Manifest:
    volumes = {"/tmp": {"emptyDir": {}}, **volumes}
    identity = dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), USER)
    return {
        "containers": [
            {**container, "volumeMounts": [{"name": path[1:], "mountPath": path} for path in volumes]}
        ],
        "volumes": [{"name": path[1:], **source} for path, source in volumes.items()],
        "automountServiceAccountToken": False,
        "securityContext": {"runAsNonRoot": True, **identity, "seccompProfile": {"type": "RuntimeDefault"}},
        "nodeSelector": dict(cluster.node_selector),
        "imagePullSecrets": [{"name": cluster.image_pull_secret}] if cluster.image_pull_secret else [],
    }


def scheduler_address(cluster: KubernetesSettings, name: str) -> str:
    return f"tls://{name}-scheduler.{cluster.namespace}.svc:{PORT}"


def secret(cluster: KubernetesSettings, name: str, keys: dict[str, str]) -> Manifest:
    return _object(cluster, "v1", "Secret", name, stringData=keys)


def dask_cluster(cluster: KubernetesSettings, name: str, workers: int) -> Manifest:
    """Return the DaskCluster. The operator makes its pods and replaces lost ones.

    The pods run uqdist's own commands, which set up mutual TLS.
    """

    def pod(role: str, arguments: list[str], limits: Manifest, env: dict[str, str]) -> Manifest:
        container = _container(cluster, role, ["uqdist", role, *arguments, "--keys", _KEYS], limits, env)
        return _pod(cluster, container, {_KEYS: {"secret": {"secretName": name, "defaultMode": 0o440}}})

    listening = ["--host", "0.0.0.0", "--port", str(PORT)]
    scheduler = pod("scheduler", listening, {"cpu": 1, "memory": 2 * 1024**3}, {})
    # The pod is ready once the scheduler listens. A readiness probe would log failed handshakes.
    probe = {"tcpSocket": {"port": "tcp-comm"}, "periodSeconds": 2, "failureThreshold": 300}
    scheduler["containers"][0]["startupProbe"] = probe
    scheduler["containers"].append(_small_python(cluster, "http", _REFUSE_HTTP, "0.0.0.0"))
    ports = {"tcp-comm": PORT, "http-dashboard": _HTTP_PORT}  # The operator looks for these names.
    for container, (port, number) in zip(scheduler["containers"], ports.items(), strict=True):
        container["ports"] = [{"name": port, "containerPort": number, "protocol": "TCP"}]
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [
            {"name": port, "protocol": "TCP", "port": number, "targetPort": port}
            for port, number in ports.items()
        ],
    }
    worker = pod(
        "worker",
        [scheduler_address(cluster, name)],
        {"cpu": cluster.cores * cluster.ranks, "memory": cluster.memory},
        {**cluster.environment(), **cluster.env},
    )
    spec = {
        "scheduler": {"spec": scheduler, "service": service},
        "worker": {"replicas": workers, "spec": worker},
    }
    return _object(cluster, "kubernetes.dask.org/v1", "DaskCluster", name, spec=spec)


def lease(cluster: KubernetesSettings, name: str, seconds: int) -> Manifest:
    """Return a Job that is complete at once, with no pod, and that Kubernetes deletes after `seconds`."""
    pod = {**_pod(cluster, _small_python(cluster, "none", ""), {}), "restartPolicy": "Never"}
    job = {"parallelism": 0, "completions": 0, "ttlSecondsAfterFinished": seconds}
    return _object(cluster, "batch/v1", "Job", name, spec={**job, "template": {"spec": pod}})


def reader(cluster: KubernetesSettings, name: str, claim: str, seconds: int) -> Manifest:
    """Return a pod that only mounts the store's volume, and ends by itself after `seconds`."""
    container = _small_python(cluster, "reader", f"import time; time.sleep({seconds})")
    pod = _pod(cluster, container, {DATA: {"persistentVolumeClaim": {"claimName": claim, "readOnly": True}}})
    return _object(cluster, "v1", "Pod", name, spec={**pod, "restartPolicy": "Never"})


def driver(cluster: KubernetesSettings, name: str, files: Files, arguments: list[str]) -> list[Manifest]:
    """Return the volume claim for the store, the ConfigMap of the study's files, and the Job."""
    own = cluster.driver
    claim: Manifest = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": str(own.storage)}},
    }
    claim |= {"storageClassName": own.storage_class} if own.storage_class else {}
    # The keys of a ConfigMap cannot hold a path.
    contents = {
        f"file-{number}": base64.b64encode(file.content).decode()
        for number, file in enumerate(files.values())
    }
    items = [
        {"key": key, "path": path, "mode": 0o555 if file.executable else 0o444}
        for key, (path, file) in zip(contents, files.items(), strict=True)
    ]
    volumes: dict[str, Manifest] = {
        STUDY: {"configMap": {"name": name, "items": items}},
        DATA: {"persistentVolumeClaim": {"claimName": name}},
    }
    # The libraries would otherwise start a thread for each core of the node.
    threads = {key: str(own.cores) for key in cluster.environment() if key.endswith("_NUM_THREADS")}
    limits = {"cpu": own.cores, "memory": own.memory, "nvidia.com/gpu": own.gpus}
    container = _container(cluster, "run", ["uqdist", *arguments], limits, {**threads, **cluster.env})
    container["env"] += [
        {"name": variable, "valueFrom": {"fieldRef": {"fieldPath": f"metadata.{field}"}}}
        for variable, field in ((POD_NAME, "name"), (POD_UID, "uid"))
    ]
    pod = _pod(cluster, container, volumes)
    pod |= {
        "restartPolicy": "Never",
        "serviceAccountName": "uqdist-driver",
        "automountServiceAccountToken": True,
    }
    job = {
        "backoffLimit": _NO_LIMIT if math.isinf(cluster.retry_limit) else _RESTARTS,
        "podReplacementPolicy": "Failed",
        # A driver that was evicted or killed is started again. One that exits with its own status is not,
        # since it waits out passing faults by itself.
        "podFailurePolicy": {
            "rules": [
                {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
                {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [1, 2, 3]}},
            ]
        },
        "template": {"spec": pod},
    }
    return [
        _object(cluster, "v1", "PersistentVolumeClaim", name, spec=claim),
        _object(cluster, "v1", "ConfigMap", name, binaryData=contents),
        _object(cluster, "batch/v1", "Job", name, spec=job),
    ]
