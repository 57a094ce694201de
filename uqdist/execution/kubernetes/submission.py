"""The driver as a Kubernetes Job."""

import functools
from typing import TYPE_CHECKING

import yaml

from uqdist.errors import RunError, listing
from uqdist.execution.clusters import Call
from uqdist.execution.kubernetes import manifests
from uqdist.execution.kubernetes.cluster import Kubernetes
from uqdist.execution.kubernetes.mirror import submitter
from uqdist.execution.study_files import StudyFiles
from uqdist.settings import as_toml

_MOST_BYTES = 1_000_000  # a ConfigMap holds 1 MiB
_TOO_LARGE = (
    "the study's folder is sent whole, with the files that the study names, and may hold 1 MB; {} is past "
    "that. Move a large file out of the folder and into the image of the workers. Then write its full path "
    "in the template or the command, and leave it out of `files`."
)

if TYPE_CHECKING:
    from uqdist.execution.kubernetes.submitted import SubmittedStudy


class DriverSubmission:
    def __init__(self, cluster: Kubernetes, call: Call) -> None:
        self._cluster, self._store, self._name = cluster, call.store, cluster.name_for(call.store)
        changes = [each.removeprefix("--set=") for each in call.options if each.startswith("--set=")]
        self._files = StudyFiles(call.study, changes, most_bytes=_MOST_BYTES, too_large=_TOO_LARGE)
        arguments = [
            *("run", f"{manifests.STUDY}/{self._files.study}"),
            *_without_cluster(call.options),
            *("--set", f"cluster={as_toml(self._keys_for_the_pod())}"),
            *("--set", f"store={as_toml(f'{manifests.DATA}/{call.store.name}')}"),
        ]
        self._manifests = manifests.driver(cluster, self._name, self._files.files, arguments)
        self._manifests[0]["metadata"]["annotations"] = {manifests.SUBMITTER: submitter()}

    def _keys_for_the_pod(self) -> dict[str, object]:
        keys = self._cluster.model_dump(exclude={"driver"}, exclude_defaults=True)
        return {**keys, "name": self._name, "memory": f"{self._cluster.memory / 1024:f}KB"}

    @property
    def text(self) -> str:
        return str(yaml.safe_dump_all(self._manifests, sort_keys=False))

    @functools.cached_property
    def _earlier(self) -> "SubmittedStudy":
        from uqdist.execution.kubernetes.submitted import SubmittedStudy  # A dry run needs no client.

        return SubmittedStudy(self._cluster, self._store)

    def check_none_active(self) -> None:
        self._earlier.check_is_own()
        if self._earlier.is_active:
            raise RunError(f"the Job {self._name} is still active. `uqdist cancel` stops it.")
        if self._earlier.claim and "deletionTimestamp" in self._earlier.claim["metadata"]:
            raise RunError(f"the volume claim {self._name} is being deleted. Submit again when it is gone.")

    def send(self) -> str:
        earlier, (claim, *rest) = self._earlier, self._manifests
        if earlier.claim is None:
            earlier.api.create(claim)
        earlier.remove_dask_clusters()
        for manifest in rest:
            earlier.api.delete(manifest["kind"], self._name)
            earlier.api.create(manifest)
        earlier.record_submission()
        unsent = listing(self._files.unsent)
        return (
            f"Warning: these were not sent, so the driver finds them only if the image has them: {unsent}.\n"
            * bool(unsent)
            + f"Submitted the driver as the Job {self._name}, with a volume of that name.\n"
            "`uqdist status`, with the same options, shows how far it is. To follow its log:\n"
            f"  kubectl logs --follow --namespace {self._cluster.namespace} job/{self._name}"
        )


def _without_cluster(options: list[str]) -> list[str]:
    """Drop the cluster options. The pod gets all cluster keys, since it may not have the site's file."""
    return [
        each for each in options if not each.startswith(("--cluster=", "--set=cluster.", "--set=cluster="))
    ]
