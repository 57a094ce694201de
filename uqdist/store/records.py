"""What is recorded about runs. Workers import this module, so it must not import zarr."""

import hashlib
import json
from dataclasses import dataclass, field
from enum import IntEnum

from uqdist.arrays import Floats, Ints

READERS = 2  # the version of the readers and templates; 1 misread some files


class Status(IntEnum):
    PENDING = 0
    OK = 1
    FAILED = 2


@dataclass(frozen=True)
class Finished:
    """Runs that ended together, one entry for each of `rows`."""

    rows: Ints
    outputs: dict[str, Floats]  # NaN for a run without a result
    started: Floats | float  # Unix time
    seconds: Floats | float
    no_result: dict[int, tuple[str, str]] = field(default_factory=dict)  # row: reason, end of the log
    attempt: Ints | int = 1
    worker: str = ""
    remarks: dict[int, tuple[str, str]] = field(default_factory=dict)  # row: warnings, where it was read


@dataclass(frozen=True)
class Identity:
    """Digests, by name, of what determines a model's outputs."""

    inputs: list[str]
    solving: dict[str, str]
    reading: dict[str, str]

    @property
    def key(self) -> str:
        """A digest that is the same for all studies that can share a store."""
        return hashlib.sha256(
            json.dumps([sorted(self.inputs), self.solving, self.reading], sort_keys=True).encode()
        ).hexdigest()[:20]
