"""The keys of the `kubernetes` cluster."""

import re
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from uqdist.errors import StudyError
from uqdist.execution.clusters import Memory, Started, Word, job_name
from uqdist.settings import Count, Duration, Settings, shown


def _label(most: int) -> AfterValidator:
    def check(name: str) -> str:
        if len(name) > most or not re.fullmatch(r"[a-z]([-a-z0-9]*[a-z0-9])?", name):
            raise StudyError(
                f"should be at most {most} lower-case letters, digits and hyphens, got {shown(name)}."
            )
        return name

    return AfterValidator(check)


class DriverPod(Settings):
    """The `[cluster.driver]` table."""

    cores: Count = 2
    memory: Memory = 4 * 1024**3
    gpus: int = Field(default=0, ge=0)
    storage: Memory = 10 * 1024**3
    storage_class: Word | None = None


class Kubernetes(Started):
    """Workers in pods of the Dask operator.

    `image` holds uqdist and the solver; `memory` is for one worker.
    """

    shares_store: ClassVar = False

    image: Word
    namespace: Annotated[str, _label(63)] = "uqdist"
    name: Annotated[str, _label(30)] | None = None  # the operator adds 26 characters for a worker
    memory: Memory = 2 * 1024**3
    env: dict[str, str] = {}  # noqa: RUF012
    node_selector: dict[str, str] = {}  # noqa: RUF012
    image_pull_secret: Word | None = None
    start_timeout: Duration = 900.0
    driver: Annotated[DriverPod, BeforeValidator(DriverPod.of)] = DriverPod()

    def name_for(self, store: Path) -> str:
        return self.name or job_name(store)

    def cancel(self, store: Path) -> list[str]:
        from uqdist.execution.kubernetes.api import Api

        api, name = Api(self.namespace), self.name_for(store)
        return [
            f"the {kind} {name}"
            for kind in ("Job", "DaskCluster", "Secret", "ConfigMap")
            if api.delete(kind, name)
        ]
