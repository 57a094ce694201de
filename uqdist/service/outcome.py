"""A result that has left its process. The commands read it without importing any analysis."""

from dataclasses import dataclass
from typing import Any

NOT_VALUES = ("analysis", "method", "status", "runs", "warnings")  # among the keys of `result`


@dataclass(frozen=True)
class Outcome:
    """What `uqdist run` prints, with `--json` and without."""

    result: dict[str, Any]
    text: str


def values_in(result: dict[str, Any]) -> dict[str, Any]:
    """The keys that depend on the analysis."""
    return {key: value for key, value in result.items() if key not in NOT_VALUES}
