"""A result that has left its process. The commands read it without importing any analysis."""

from dataclasses import dataclass
from typing import Any

NOT_VALUES = ("analysis", "method", "status", "runs", "warnings")  # among the keys of `result`


@dataclass(frozen=True)
class Outcome:
    """What `uqdist run` prints, with `--json` and without."""

    result: dict[str, Any]
    text: str
