"""What the readers said about the runs that have a result."""

import re

import numpy as np

from uqdist.arrays import Ints
from uqdist.errors import counted
from uqdist.store.records import Status
from uqdist.store.store import Store

# This keeps the warnings of a result short enough to read. Chosen by judgement.
_MOST_WARNINGS = 20


def without_numbers(warning: str) -> str:
    """Return a key that is the same for warnings that differ only in their numbers."""
    return re.sub(r"\s+|[-+]?\b\d[\d.,]*([eEdD][-+]?\d+)?|\(In .*\)$", "", warning)


def reader_warnings(store: Store, rows: Ints) -> list[str]:
    """Return each kind of warning once, with the number of runs that have it."""
    reasons = store.column("reason", rows)
    warned = np.flatnonzero((reasons != "") & (store.column("status", rows) == Status.OK))
    alike: dict[str, tuple[str, list[int]]] = {}
    for row, reason in zip(rows[warned].tolist(), reasons[warned].tolist(), strict=True):
        for warning in reason.split("\n"):
            alike.setdefault(without_numbers(warning), (warning, []))[1].append(row)
    return [
        f"{warning} (In {counted(len(runs), 'run')}, such as run {runs[0]}.)" if len(rows) > 1 else warning
        for warning, runs in list(alike.values())[:_MOST_WARNINGS]
    ]


def sources(store: Store, row: int) -> dict[str, str]:
    """Where each output of a run was read."""
    lines = str(store.column("log", np.array([row]))[0]).splitlines()
    return {line.partition(": ")[0]: line.partition(": ")[2] for line in lines}
