"""What CalculiX calls its results, and one table of them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from uqdist.models.readers.selection import Line

# Our name: the deck's key, the heading in a .dat file, and the name in a .frd file.
_QUANTITIES = {
    "displacement": ("u", "displacements", "disp"),
    "velocity": ("v", "velocities", "velo"),
    "force": ("rf", "forces", "forc", "reaction", "reactions"),
    "stress": ("s", "stresses"),
    "strain": ("e", "strains", "tostrain"),
    "mechanical strain": ("me", "mechanical strains", "mestrain"),
    "plastic strain": ("peeq", "equivalent plastic strain", "pe"),
    "temperature": ("nt", "temperatures", "ndtemp"),
    "energy density": ("ener", "internal energy density"),
    "frequency": ("frequencies", "eigenfrequency"),
    "buckling factor": ("buckling factors",),
}
BY_MODE = ("frequency", "buckling factor")


def quantity_named(name: str) -> str:
    """Any other result goes by its heading, such as "total force" or "volume"."""
    name = re.sub(r"[\s_-]+", " ", name.strip().lower())
    return next((ours for ours, theirs in _QUANTITIES.items() if name in theirs), name)


@dataclass
class Results:
    """One quantity at one time. `rows` gives each line with its node or element and its values."""

    quantity: str
    components: list[str]
    heading: Line
    rows: Iterator[tuple[Line, int | None, list[float]]]
    time: float = 0.0
    set: str = ""
    mode: int | None = None  # of a mode shape, whose size means nothing
