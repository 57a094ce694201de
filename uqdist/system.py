"""Series and parallel systems: trees whose leaves each have a limit-state function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from uqdist.arrays import Floats, Ints

Leaf = TypeVar("Leaf")
Other = TypeVar("Other")


@dataclass(frozen=True)
class System(Generic[Leaf]):
    """A series system fails if any member does, so g = min gⱼ. A parallel one has g = max gⱼ."""

    is_series: bool
    members: list["System[Leaf] | Leaf"]

    def map(self, change: Callable[[Leaf], "System[Other] | Other"]) -> "System[Other]":
        """The same tree with each leaf replaced, from left to right."""
        return System(
            self.is_series,
            [each.map(change) if isinstance(each, System) else change(each) for each in self.members],
        )

    def keeping(self, is_kept: Callable[[Leaf], bool]) -> "System[Leaf]":
        """The same tree without the other leaves, and without the branches that this leaves empty."""
        members = [each.keeping(is_kept) if isinstance(each, System) else each for each in self.members]
        return System(
            self.is_series,
            [each for each in members if (each.members if isinstance(each, System) else is_kept(each))],
        )

    def numbered(self) -> tuple["System[int]", list[Leaf]]:
        """The same tree with each leaf replaced by its place in the list of leaves."""
        leaves: list[Leaf] = []

        def number(leaf: Leaf) -> int:
            leaves.append(leaf)
            return len(leaves) - 1

        return self.map(number), leaves

    def deciding(self: "System[int]", g_values: Floats) -> Ints:
        """Which row of (leaves, points) gives the system's g at each point."""
        points = np.arange(g_values.shape[1])
        rows = [
            each.deciding(g_values) if isinstance(each, System) else np.full(len(points), each)
            for each in self.members
        ]
        if len(rows) == 1:
            return rows[0]
        stacked = np.array(rows)
        pick = np.argmin if self.is_series else np.argmax
        return np.asarray(stacked[pick(g_values[stacked, points], axis=0), points])

    def combine(self: "System[int]", g_values: Floats) -> Floats:
        """g of the system, (points,), from that of each leaf, (leaves, points)."""
        if len(g_values) == 1:
            return np.asarray(g_values[0])
        return g_values[self.deciding(g_values), np.arange(g_values.shape[1])]
