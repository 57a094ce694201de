"""What an unfinished loop keeps in the store, so that a new process continues it with the same checks.

A study that is run by ask and tell starts a new process for every step. Without a checkpoint, no rule that
compares steps could ever hold. Surrogates are not stored: they are fitted again to the latest designs.
"""

import hashlib
import json
from typing import Any

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.context import Context
from uqdist.settings import Settings

# How many recent runs judge a surrogate by how well it predicted them.
RECENT_RUNS = 6


class Checkpoint:
    """`state` is what an earlier call saved last, or None. Other settings or another seed start afresh."""

    def __init__(self, context: Context, name: str, settings: Settings) -> None:
        self._evaluator, self._key = context.evaluator, f"checkpoint of the {name}"
        keys = settings.model_dump_json(exclude={"batch", "device", "max_runs"})
        self._stamp = hashlib.sha256(f"{keys} {context.seed}".encode()).hexdigest()[:20]
        saved = json.loads(self._evaluator.recall(self._key) or "{}")
        saved = saved if saved.get("stamp") == self._stamp else {}
        self.state: Any = saved.get("state")
        self._sizes: list[int] = saved.get("sizes", [])

    def save(self, state: Any, design: ExperimentalDesign | None = None) -> None:
        """`design` is the one that this step has fitted."""
        if design is not None:
            self._sizes = [*self._sizes_before(len(design.u)), len(design.u)]
        # As text, since the store's JSON has no infinity and gives each number a line of its own.
        saved = {"stamp": self._stamp, "state": state, "sizes": self._sizes}
        self._evaluator.remember(self._key, json.dumps(saved, separators=(",", ":")))

    def clear(self) -> None:
        """The loop has ended. A later call starts from the runs alone."""
        if self._evaluator.recall(self._key):
            self._evaluator.remember(self._key, None)

    def earlier_designs(self, design: ExperimentalDesign) -> list[ExperimentalDesign]:
        """The designs of the steps that predicted the recent runs of `design`, the oldest first."""
        return [design[:size] for size in self._sizes_before(len(design.u))]

    def _sizes_before(self, runs: int) -> list[int]:
        sizes = [size for size in self._sizes if size < runs]
        return sizes[max(0, sum(size <= runs - RECENT_RUNS for size in sizes) - 1) :]
