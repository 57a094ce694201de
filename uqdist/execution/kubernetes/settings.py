"""The keys of the `kubernetes` cluster."""

import re
from pathlib import Path
from typing import Annotated, Literal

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


class KubernetesSettings(Started):
    """`image` holds uqdist and the solver; `memory` is for one worker."""

    image: Word
    worker_image: Word | None = None
    image_pull_policy: Literal["Always", "IfNotPresent", "Never"] | None = None
    namespace: Annotated[str, _label(63)] = "uqdist"
    # Of the 63 characters of a name, a Dask cluster takes 7 more, and the operator adds 26 for a worker.
    name: Annotated[str, _label(30)] | None = None
    memory: Memory = 2 * 1024**3
    env: dict[str, str] = {}  # noqa: RUF012
    node_selector: dict[str, str] = {}  # noqa: RUF012
    image_pull_secret: Word | None = None
    start_timeout: Duration = 900.0
    driver: Annotated[DriverPod, BeforeValidator(DriverPod.of)] = DriverPod()

    def name_for(self, store: Path) -> str:
        return self.name or job_name(store)
