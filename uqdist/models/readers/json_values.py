"""Values in a JSON file."""

import json
import re

from uqdist.errors import listing
from uqdist.models.readers.selection import Line, Reading, Selection, Take, Unreadable


def read_json(text: str, path: str, take: Take | None) -> Reading | None:
    """`path` is written as in `nodes[3].u`. Without `take`, a list is a vector."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"is no valid JSON ({error})") from None
    for step in [path] if isinstance(value, dict) and path in value else re.findall(r"[^.\[\]]+", path):
        try:
            value = value[int(step)] if isinstance(value, list) else value[step]
        except (LookupError, TypeError, ValueError):
            present = f" (it has {listing(value)})" if isinstance(value, dict) else ""
            raise Unreadable(f'has no "{step}"{present}') from None
    items = value if isinstance(value, list) else [value]
    selection = Selection(take or ("all" if len(items) > 1 else "last"))
    for item in items:
        selection.add(str(int(item) if isinstance(item, bool) else item), Line(0, ""))
    return Reading(selection.reading().value, path) if items else None
