"""What passes between the process that holds the pool and the process of one study."""

from dataclasses import dataclass
from pathlib import Path

from uqdist.execution.dispatcher import Counts

# In the folder where the service keeps a study.
REPORT_BODY, ROWS, LOG = "report-body.html", "rows.npy", "driver.log"
ROWS_TO_RETRY = "rows-to-retry.npy"  # It is there until those without a result are pending again.


@dataclass(frozen=True)
class StudyCall:
    """`file` starts from `cwd`, and `changes` are as for `--set`.

    A study of the service has a `folder` for its report and its log, since it is one of many in its store.
    """

    cwd: Path
    file: Path
    changes: list[str]
    store: Path = Path()
    folder: Path | None = None
    retry_failed: bool = False
    same_model: bool = False


@dataclass(frozen=True)
class Needs:
    """What a study asks of the pool. `runner` is its pickled `ModelRunner`."""

    runner: bytes
    batch: int | None
    max_running: int | None
    run_time: float | None


@dataclass(frozen=True)
class Update:
    """The answer to a wait for runs. `reasons` describe the new runs without a result."""

    is_over: bool
    counts: Counts
    reasons: list[str]


@dataclass(frozen=True)
class Checked:
    """What the check of a submitted study found. Studies with the same `model` share a store."""

    changes: list[str]
    model: str
    question: str
    learns: bool
    warnings: list[str]
