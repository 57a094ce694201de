"""What uqdist asks Kubernetes for. Every pod meets the restricted Pod Security Standard."""

import base64
from typing import Any

from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.models.files import Files

Manifest = dict[str, Any]
PORT = 8786
USER = 1000  # as in deploy/Dockerfile
STUDY, DATA, _KEYS = "/study", "/data", "/keys"


def _object(cluster: Kubernetes, version: str, kind: str, name: str, **body: Any) -> Manifest:
    labels = {"app.kubernetes.io/managed-by": "uqdist"}
    metadata = {"name": name, "namespace": cluster.namespace, "labels": labels}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}


def _pod(
    cluster: Kubernetes,
    arguments: list[str],
    limits: dict[str, int],
    volumes: dict[str, Manifest],
    env: dict[str, str],
) -> Manifest:
    volumes = {"/tmp": {"emptyDir": {}}, **volumes}
    amounts = {key: str(amount) for key, amount in limits.items() if amount}
    container = {
        "name": arguments[0],
        "image": cluster.image,
        "command": ["uqdist"],
        "args": [argument.replace("$", "$$") for argument in arguments],  # Kubernetes expands $(NAME)
        "env": [{"name": key, "value": value} for key, value in {"HOME": "/tmp", **env}.items()],
        "resources": {"requests": amounts, "limits": dict(amounts)},
        "volumeMounts": [{"name": path[1:], "mountPath": path} for path in volumes],
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }
    identity = dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), USER)
    return {
        "containers": [container],
        "volumes": [{"name": path[1:], **source} for path, source in volumes.items()],
        "automountServiceAccountToken": False,
        "securityContext": {"runAsNonRoot": True, **identity, "seccompProfile": {"type": "RuntimeDefault"}},
        "nodeSelector": dict(cluster.node_selector),
        "imagePullSecrets": [{"name": cluster.image_pull_secret}] if cluster.image_pull_secret else [],
    }


def scheduler_address(cluster: Kubernetes, name: str) -> str:
    return f"tls://{name}-scheduler.{cluster.namespace}.svc:{PORT}"


def secret(cluster: Kubernetes, name: str, keys: dict[str, str]) -> Manifest:
    return _object(cluster, "v1", "Secret", name, stringData=keys)


def dask_cluster(cluster: Kubernetes, name: str, workers: int) -> Manifest:
    """Return the DaskCluster. The operator makes its pods and replaces lost ones.

    The pods run uqdist's own commands, which set up mutual TLS.
    """

    def keys() -> dict[str, Manifest]:
        return {_KEYS: {"secret": {"secretName": name, "defaultMode": 0o440}}}

    listening = ["scheduler", "--keys", _KEYS, "--host", "0.0.0.0", "--port", str(PORT)]
    scheduler = _pod(cluster, listening, {"cpu": 1, "memory": 2 * 1024**3}, keys(), {})
    scheduler["containers"][0]["ports"] = [{"name": "tls-comm", "containerPort": PORT, "protocol": "TCP"}]
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": "tls-comm", "protocol": "TCP", "port": PORT, "targetPort": "tls-comm"}],
    }
    worker = _pod(
        cluster,
        ["worker", scheduler_address(cluster, name), "--keys", _KEYS],
        {"cpu": cluster.cores * cluster.ranks, "memory": cluster.memory},
        keys(),
        {**cluster.environment(), **cluster.env},
    )
    spec = {
        "scheduler": {"spec": scheduler, "service": service},
        "worker": {"replicas": workers, "spec": worker},
    }
    return _object(cluster, "kubernetes.dask.org/v1", "DaskCluster", name, spec=spec)


def driver(cluster: Kubernetes, name: str, files: Files, arguments: list[str]) -> list[Manifest]:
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
    pod = _pod(
        cluster,
        arguments,
        {"cpu": own.cores, "memory": own.memory, "nvidia.com/gpu": own.gpus},
        volumes,
        cluster.env,
    )
    pod |= {
        "restartPolicy": "Never",
        "serviceAccountName": "uqdist-driver",
        "automountServiceAccountToken": True,
    }
    job = {
        "backoffLimit": 20,
        "podReplacementPolicy": "Failed",
        # An evicted driver is started again and resumes. One that exited with its own status is not.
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
