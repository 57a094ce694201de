"""The driver as a Kubernetes Job."""

import os
from pathlib import Path

import yaml

from uqdist.errors import RunError, StudyError
from uqdist.execution.clusters import Call
from uqdist.execution.kubernetes import manifests
from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.models.files import File, Files
from uqdist.settings import as_toml

_MOST_BYTES = 1_000_000  # a ConfigMap holds 1 MiB


class DriverSubmission:
    def __init__(self, cluster: Kubernetes, call: Call) -> None:
        self._cluster, self._name = cluster, cluster.name_for(call.store)
        arguments = [
            *("run", f"{manifests.STUDY}/{call.study.name}"),
            *_without_cluster(call.options),
            *("--set", f"cluster={as_toml(self._keys_for_the_pod())}"),
            *("--set", f"store={as_toml(f'{manifests.DATA}/{call.store.name}')}"),
        ]
        self._manifests = manifests.driver(cluster, self._name, _study_files(call.study.parent), arguments)

    def _keys_for_the_pod(self) -> dict[str, object]:
        keys = self._cluster.model_dump(exclude={"driver"}, exclude_defaults=True)
        return {**keys, "name": self._name, "memory": f"{self._cluster.memory / 1024:f}KB"}

    @property
    def text(self) -> str:
        return str(yaml.safe_dump_all(self._manifests, sort_keys=False))

    def check_none_active(self) -> None:
        from uqdist.execution.kubernetes.api import Api

        earlier = Api(self._cluster.namespace).get("Job", self._name)
        if earlier and not any(
            each["type"] in ("Complete", "Failed") for each in earlier.get("status", {}).get("conditions", [])
        ):
            raise RunError(f"the Job {self._name} is still active. `uqdist cancel` stops it.")

    def send(self) -> str:
        from uqdist.execution.kubernetes.api import Api

        api, namespace = Api(self._cluster.namespace), self._cluster.namespace
        claim, *rest = self._manifests
        api.create(claim, keep_existing=True)
        for manifest in rest:
            api.delete(manifest["kind"], self._name)
            api.create(manifest)
        return (
            f"Submitted the driver as the Job {self._name}, with a volume of that name. To follow it:\n"
            f"  kubectl logs --follow --namespace {namespace} job/{self._name}"
        )


def _without_cluster(options: list[str]) -> list[str]:
    """Drop the cluster options. The pod gets all cluster keys, since it may not have the site's file."""
    return [
        each for each in options if not each.startswith(("--cluster=", "--set=cluster.", "--set=cluster="))
    ]


def _is_report(folder: str, name: str) -> bool:
    return name.endswith(".html") and Path(folder, name).with_suffix(".toml").exists()


def _study_files(folder: Path) -> Files:
    files: Files = {}
    room = _MOST_BYTES
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__")) and not name.endswith((".zarr", ".runs"))
        )
        for path in (
            Path(parent, name)
            for name in sorted(names)
            if not name.startswith(".") and not _is_report(parent, name)
        ):
            if (room := room - path.stat().st_size) < 0:
                raise StudyError(
                    f"the study's folder is sent whole, and may hold 1 MB; {path.name} is past that. "
                    "Put large files in the image, and name them by their full path."
                )
            files[str(path.relative_to(folder))] = File.read(path)
    return files
