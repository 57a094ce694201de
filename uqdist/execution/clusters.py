"""The `[cluster]` table: where runs happen."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Protocol

from pydantic import AfterValidator, BeforeValidator, Field

from uqdist.errors import StudyError
from uqdist.models.base import digest
from uqdist.settings import Choice, Count, OneOrMore, as_seconds, shown

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# A small number, so that a study does not occupy all cores of a shared login node. Chosen by judgement.
DEFAULT_WORKERS = 4
# This stands for no limit: the connected workers decide how many runs are in progress.
UNLIMITED_WORKERS = 100_000
# Seconds before its wall time at which a driver hands over, so that it can record what has arrived. Chosen by
# judgement.
_HAND_OVER_TIME = 120.0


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
MemoryOrNone = Annotated[
    int | None, BeforeValidator(lambda value: None if str(value).lower() == "none" else _bytes(value))
]
Word = Annotated[str, _matching(r"\w[\w.,:@/+-]*", "a name without blanks or quotes")]
Line = Annotated[str, _matching(r"[^\n\r\0]+", "one line of text")]


@dataclass(frozen=True)
class Call:
    """A call of `uqdist run` that is to be made elsewhere."""

    study: Path
    store: Path
    options: list[str]


@dataclass(frozen=True)
class Submitted:
    """What a cluster says of the driver that `uqdist submit` gave to it."""

    waiting: str = ""  # why that driver is not running, if it is still to run
    driver: dict[str, Any] | None = None  # its `host` and `pid`, if the store's lock cannot be seen from here
    store: Path | None = None  # a copy of its store, if that cannot be seen from here


class Submission(Protocol):
    @property
    def text(self) -> str:
        """The script or the manifests that would be sent."""

    def check_none_active(self) -> None:
        """Raises `RunError` if a driver of this store has been submitted and has not ended."""

    def send(self) -> str:
        """Submit the job, and return a message for the user."""


class Cluster(Choice):
    """Where the model is run, as in the `[cluster]` table. The other keys depend on `kind`.

    Parameters
    ----------
    kind : {"local", "inline", "existing", "slurm", "pbs", "sge", "lsf", "allocation", "kubernetes"}
        The default, ``"local"``, starts workers on this machine. ``"inline"`` runs the model in the calling
        process, and takes no other key. ``"existing"`` uses a Dask cluster that is already running.
        Slurm, PBS, SGE and LSF are the batch systems. ``"allocation"`` uses the nodes of the job in which the
        driver runs.
    workers : int, optional
        The number of workers. The default is the analysis' `batch`, or else 4. For ``"local"`` that default
        is limited by the cores, and for ``"existing"`` it is the number of connected workers.
    max_running : int, optional
        The most runs at one time, for example the number of licences.
    retry_for : float or str, optional
        How long a passing fault, such as an outage or a full disk, may hold up the study. By default there is
        no limit for batch systems and Kubernetes, and the other kinds stop at once.
    cores, ranks : int, default 1
        The threads of each process, and the MPI processes of each run. Not for ``"existing"``.
    memory : str, default "2GB"
        For batch systems and Kubernetes: the memory of each worker, including its run. With ``"none"``, a
        batch job asks for no memory.
    memory_per_cpu : str, optional
        For batch systems: the memory of each core, in place of `memory`.
    workers_per_job : int, default 1
        For batch systems: the workers that share one job on one node.
    walltime : float or str, default "1h"
        For batch systems: the time limit of a worker's job.
    run_time : float or str, optional
        For batch systems: the time that one run needs. A worker with less time left starts no run.
    queue, account : str, optional
        For batch systems: the queue or partition, and the account to charge.
    setup, directives : list of str, optional
        For batch systems: shell lines to run before the worker starts, and further header lines.
    omit_directives : list of str, optional
        For batch systems: the starts of header lines to leave out, such as ``"--mem"``.
    interface : str or list of str, optional
        For batch systems and ``"allocation"``: the network interface between the driver and the nodes, such
        as ``"ib0"``. From a list, each host takes the first that it has.
    python : str, optional
        For batch systems and ``"allocation"``: the Python on the nodes, if it is not that of the driver.
    key_folder : str, optional
        For batch systems: a folder for the TLS keys that the driver and the nodes share.
    launcher : str, optional
        For ``"allocation"``: a command such as ``"ssh"``, which takes a host and a line for its shell.
    nodes : int, default 1
        For Slurm: the nodes over which the ranks of a run are spread.
    parallel_environment, memory_resource : str
        For SGE: by default ``"smp"`` and ``"h_vmem"``.
    driver : dict, optional
        For batch systems and Kubernetes: the resources of the driver that `uqdist submit` starts.
    image : str
        For Kubernetes, where it is required: the container image that holds uqdist and the solver.
    worker_image : str, optional
        For Kubernetes: the image of the workers and the scheduler, which needs no PyTorch. By default
        `image`.
    image_pull_policy : {"Always", "IfNotPresent", "Never"}, optional
        For Kubernetes: when the nodes pull the images.
    namespace, name, image_pull_secret : str, optional
        For Kubernetes. The namespace is ``"uqdist"`` by default, and the name comes from the store's path.
    env, node_selector : dict, optional
        For Kubernetes: the environment variables of the pods, and the labels of their nodes.
    address, scheduler_file : str
        For ``"existing"``: the scheduler's address, or the file that holds it. Give exactly one.
    keys : str, optional
        For ``"existing"``: the folder of the TLS keys. Without it, Dask's own configuration applies.
    start_timeout : float or str
        How long to wait while there is no worker: by default 10 minutes for ``"existing"``, and 15 for
        Kubernetes.

    Examples
    --------
    >>> import uqdist as uq
    >>> uq.Cluster(workers=2).kind
    'local'
    >>> uq.Cluster(kind="slurm", workers=32, cores=4, memory="8GB", walltime="4h").walltime
    14400.0
    """

    chosen_by: ClassVar = "kind"
    variants: ClassVar = {
        "local": "uqdist.execution.clusters:Local",
        "inline": "uqdist.execution.clusters:Inline",
        "slurm": "uqdist.execution.batch.slurm:Slurm",
        "pbs": "uqdist.execution.batch.pbs:Pbs",
        "sge": "uqdist.execution.batch.sge:Sge",
        "lsf": "uqdist.execution.batch.lsf:Lsf",
        "kubernetes": "uqdist.execution.kubernetes.cluster:Kubernetes",
        "allocation": "uqdist.execution.allocation:Allocation",
        "existing": "uqdist.execution.existing:Existing",
    }
    paths: ClassVar[tuple[str, ...]] = ()  # the keys that name files

    shares_store: ClassVar[bool] = True  # whether a submitted driver uses the very store seen from here
    waits_out_faults: ClassVar[bool] = False  # whether passing faults are retried without limit by default

    kind: str = "local"

    @property
    def retry_limit(self) -> float:
        """The seconds for which passing faults may hold up a study."""
        return 0.0

    @property
    def in_submitted_job(self) -> bool:
        """Whether this process is a driver that `uqdist submit` started with the plain `uqdist run`."""
        return False

    @property
    def is_elastic(self) -> bool:
        """Whether only the running cluster can tell how many workers there are."""
        return False

    def size(self, batch: int | None) -> int:
        """Return the number of runs that can be in progress at one time."""
        raise NotImplementedError

    def cancel(self, store: Path) -> list[str]:
        """End what was started on the cluster for this store, and return a description of each part."""
        return []

    def look_up(self, store: Path) -> Submitted:
        """Ask the cluster about the submitted driver of this store.

        Raise `RunError` if it does not answer.
        """
        return Submitted()


class Inline(Cluster):
    """Runs are made one at a time, in the driver's own process."""

    def size(self, batch: int | None) -> int:
        return 1


class OnDask(Cluster):
    """The keys of every cluster whose runs are made by Dask workers."""

    workers: Count | None = None
    max_running: Count | None = None  # for licences
    retry_for: Annotated[float, Field(ge=0), BeforeValidator(as_seconds)] | None = None

    @property
    def retry_limit(self) -> float:
        return (math.inf if self.waits_out_faults else 0.0) if self.retry_for is None else self.retry_for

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
    """Worker processes on this machine. Each makes one run at a time."""

    def size(self, batch: int | None) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return self.workers or min(super().size(batch), max(1, cores // (self.cores * self.ranks)))

    def environment(self) -> dict[str, str]:
        """Variables that the user has exported take precedence, unless the study sets `cores`."""
        exported = {} if "cores" in self.model_fields_set else os.environ
        return {key: exported.get(key, value) for key, value in super().environment().items()}


class OnNodes(Started):
    """Workers on the compute nodes of a site, which connect to a scheduler in the driver."""

    python: Line | None = None
    interface: Annotated[list[Word], OneOrMore] = []  # noqa: RUF012


def hand_over_time(walltime: float) -> float:
    """The seconds before the end of its job at which a driver stops."""
    return min(_HAND_OVER_TIME, walltime / 4)


def job_name(store: Path) -> str:
    """Return a job name that is unique to the store. `store` may also be its folder of runs."""
    place = str(store).removesuffix(".zarr").removesuffix(".runs")
    stem = re.sub(r"[^a-z0-9]+", "-", Path(place).name.lower())[:12].strip("-")
    return "-".join(filter(None, ["uq", stem, digest(place)[:6]]))
