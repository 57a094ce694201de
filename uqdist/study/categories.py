"""Converts between the codes of categories, which the store holds, and their texts, which users see."""

import functools
from collections.abc import Callable
from typing import Any

from uqdist.arrays import Floats
from uqdist.inputs.distributions.discrete import Discrete, as_texts, code_of
from uqdist.inputs.joint import Inputs
from uqdist.store.store import Store
from uqdist.study.tables.cells import Exact, cleaned

_NOTES = "categories"  # They are kept as the notes of a question of this name.


def keep_texts(store: Store, inputs: Inputs) -> None:
    """A run can then be shown after its category has left the study."""
    for name, texts in inputs.categories.items():
        if not set(texts.values()) <= set(kept := store.recall(_NOTES, f"of {name}") or []):
            store.remember(_NOTES, f"of {name}", sorted({*kept, *texts.values()}))


def with_texts(store: Store, inputs: Inputs, points: Floats) -> dict[str, Any]:
    """Return a column for each input of these stored points, with texts in place of codes."""
    columns: dict[str, Any] = dict(zip(store.names, points.T, strict=True))
    for name, column in columns.items():
        kept = {code_of(text): text for text in store.recall(_NOTES, f"of {name}") or []}
        if texts := kept | inputs.categories.get(name, {}):
            # An input that has held both numbers and categories shows each as it was.
            numbers = {x: repr(x) for x in set(column.tolist()) - texts.keys()}
            columns[name] = (
                column if len(numbers) == len(set(column)) > 0 else as_texts(column, texts | numbers)
            )
    return columns


def code_readers(inputs: Inputs) -> dict[str, Callable[[str], float]]:
    """For each input that is text, a function from a table's cell to the code."""
    readers = {}
    for name, texts in inputs.categories.items():
        # Reading a table normalises its cells, and writing one marks text that looks like a formula.
        spellings = {"".join(cleaned([mark + text])): text for mark in ("'", "") for text in texts.values()}
        readers[name] = functools.partial(_code, inputs.discrete[name], spellings)
    return dict(readers)


def _code(categories: Discrete, spellings: dict[str, str], cell: str) -> float:
    text = cell.removesuffix(".0") if isinstance(cell, Exact) and cell not in spellings else cell
    return categories.code(spellings.get(text, text))
