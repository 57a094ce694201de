"""All that a report shows, as plain data whose size does not grow with the runs."""

from dataclasses import dataclass, field
from typing import Any

from uqdist.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class RunSample:
    """A sample of the finished runs, evenly spaced over all of them."""

    number: Ints
    inputs: dict[str, Any]  # those that vary, each as an array of numbers or of texts
    outputs: dict[str, Floats]  # those that are numbers
    g: Floats | None = None  # the limit-state function, if the study has a failure condition
    fails: Mask | None = None
    is_scaled: bool = False  # whether each comparison in g was divided by its standard deviation


@dataclass(frozen=True)
class Timeline:
    """The runs of the latest period of work. Times are in seconds from its start."""

    worker: Ints
    start: Floats
    seconds: Floats
    ok: Mask
    edges: Floats  # of the bins that are drawn when there are too many runs; the arrays above are then empty
    busy: Floats  # the mean number of runs in progress in each bin


@dataclass(frozen=True)
class NoResultGroup:
    """Runs that gave no result for one reason."""

    reason: str
    count: int
    runs: list[int]  # the first few
    point: dict[str, float | str]  # of the first
    log: str


@dataclass(frozen=True)
class ReportData:
    title: str
    question: str
    status: str
    counts: dict[str, int]  # over the whole store: finished, failed and pending
    summary: str = ""
    method: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    activity: list[str] = field(default_factory=list)  # why a study that has not ended is waiting
    changed: list[str] = field(default_factory=list)  # keys that now differ from those behind the answer
    history: list[Any] = field(default_factory=list)  # of [runs, {label: [value, low, high]}]
    validation: dict[str, Any] | None = None  # label, observed and predicted
    inputs: list[list[str]] = field(default_factory=list)  # a table, with its titles
    input_notes: list[str] = field(default_factory=list)
    input_boxes: dict[str, tuple[Floats, Floats, Floats]] = field(default_factory=dict)  # level, least, most
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # of each unknown, as `load.mean`
    sample: RunSample | None = None
    timeline: Timeline | None = None
    no_result: list[NoResultGroup] = field(default_factory=list)
    # Runs and seconds: of this question ("own"), reused from others ("borrowed"), and in the store ("all").
    cost: dict[str, tuple[int, float]] = field(default_factory=dict)
    provenance: dict[str, str] = field(default_factory=dict)
    study_text: str = ""
