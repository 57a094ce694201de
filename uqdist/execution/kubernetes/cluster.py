"""The `kubernetes` cluster. Its client and zarr are imported only when they are used."""

import os
from pathlib import Path
from typing import ClassVar

from uqdist.errors import RunError, StudyError
from uqdist.execution.clusters import Submitted
from uqdist.execution.kubernetes.manifests import POD_UID
from uqdist.execution.kubernetes.settings import KubernetesSettings


class Kubernetes(KubernetesSettings):
    """Workers in pods of the Dask operator.

    `image` holds uqdist and the solver; `memory` is for one worker.
    """

    shares_store: ClassVar = False
    waits_out_faults: ClassVar = True

    @property
    def in_submitted_job(self) -> bool:
        return POD_UID in os.environ

    def cancel(self, store: Path) -> list[str]:
        from uqdist.execution.kubernetes.submitted import SubmittedStudy

        return SubmittedStudy(self, store).cancel()

    def look_up(self, store: Path) -> Submitted:
        from uqdist.execution.kubernetes.mirror import Mirror

        mirror = Mirror(store)
        if mirror.has_later_local_study() and not mirror.submitter:
            return Submitted()
        try:
            from uqdist.execution.kubernetes.submitted import SubmittedStudy
        except StudyError as error:  # A store on this machine can be read without the client.
            raise RunError(str(error)) from None
        return SubmittedStudy(self, store).look_up()
