"""The `[cluster]` table: where runs happen."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Protocol

from pydantic import AfterValidator, BeforeValidator

from uqdist.errors import StudyError
from uqdist.models.base import digest
from uqdist.settings import Choice, Count, shown

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
DEFAULT_WORKERS = 4  # a login node's hundred cores are not ours to take


@dataclass(frozen=True)
class Call:
    """A call of `uqdist run` that is to be made elsewhere."""

    study: Path
    store: Path
    options: list[str]


class Submission(Protocol):
    @property
    def text(self) -> str:
        """What would be sent."""

    def check_none_active(self) -> None:
        """Raises `RunError` if a driver of this store has been submitted and has not ended."""

    def send(self) -> str:
        """Returns a message for the user."""


class Cluster(Choice):
    """Where runs happen. The other keys depend on `kind`, which is `local` unless given."""

    chosen_by: ClassVar = "kind"
    variants: ClassVar = {
        "local": "uqdist.execution.clusters:Local",
        "inline": "uqdist.execution.clusters:Inline",
        "slurm": "uqdist.execution.batch.slurm:Slurm",
        "pbs": "uqdist.execution.batch.pbs:Pbs",
        "sge": "uqdist.execution.batch.sge:Sge",
        "lsf": "uqdist.execution.batch.lsf:Lsf",
        "kubernetes": "uqdist.execution.kubernetes.cluster:Kubernetes",
        "existing": "uqdist.execution.existing:Existing",
    }
    paths: ClassVar[tuple[str, ...]] = ()  # the keys that name files

    shares_store: ClassVar[bool] = True  # whether a submitted driver uses the very store seen from here

    kind: str = "local"

    @property
    def is_elastic(self) -> bool:
        """Whether only the running cluster can tell how many workers there are."""
        return False

    def size(self, batch: int | None) -> int:
        """How many runs can be in flight."""
        raise NotImplementedError

    def cancel(self, store: Path) -> list[str]:
        """End what was started on the cluster for this store. Returns what that was."""
        return []


class Inline(Cluster):
    def size(self, batch: int | None) -> int:
        return 1


class OnDask(Cluster):
    workers: Count | None = None
    max_running: Count | None = None  # for licences

    def size(self, batch: int | None) -> int:
        return self.workers or batch or DEFAULT_WORKERS


class Started(OnDask):
    """Workers that uqdist starts. Each makes one run at a time, of `ranks` processes with `cores` threads."""

    cores: Count = 1
    ranks: Count = 1

    def environment(self) -> dict[str, str]:
        threads = dict.fromkeys(_THREAD_VARIABLES, str(self.cores))
        return {**threads, "UQDIST_CORES": str(self.cores), "UQDIST_RANKS": str(self.ranks)}


class Local(Started):
    def size(self, batch: int | None) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return self.workers or min(super().size(batch), max(1, cores // (self.cores * self.ranks)))

    def environment(self) -> dict[str, str]:
        """Variables that the user has exported take precedence, unless the study sets `cores`."""
        exported = {} if "cores" in self.model_fields_set else os.environ
        return {key: exported.get(key, value) for key, value in super().environment().items()}


def job_name(store: Path) -> str:
    """From a store or its folder of runs: a name that schedulers accept, and that no other store has."""
    place = str(store).removesuffix(".zarr").removesuffix(".runs")
    stem = re.sub(r"[^a-z0-9]+", "-", Path(place).name.lower())[:12].strip("-")
    return "-".join(filter(None, ["uq", stem, digest(place)[:6]]))


def _bytes(value: object) -> object:
    amount = (
        re.fullmatch(r"(\d+(?:\.\d+)?) *([KMGT])(?:I?B|I)?", value.strip().upper())
        if isinstance(value, str)
        else None
    )
    if amount is None or not float(amount[1]):
        raise StudyError(f'should be an amount such as "512MB" or "8GB", got {shown(value)}.')
    return int(float(amount[1]) * 1024 ** (1 + "KMGT".index(amount[2])))


def _matching(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise StudyError(f"should be {wanted}, got {shown(text)}.")
        return text

    return AfterValidator(check)


Memory = Annotated[int, BeforeValidator(_bytes)]  # a GB is 1024³ bytes, as batch systems count
Word = Annotated[str, _matching(r"\w[\w.,:@/+-]*", "a name without blanks or quotes")]
Line = Annotated[str, _matching(r"[^\n\r\0]+", "one line of text")]
