"""Random tables in Fortran formats, and whether the reader gives each value exactly or refuses.

python -m benchmarks.fortran_tables [TABLES]
"""

import collections
import io
import math
import random
import sys
from dataclasses import dataclass

from uqdist.models.readers.listing.column import Request, read_column
from uqdist.models.readers.selection import Unreadable

TITLES = ["UX", "UY", "UZ", "S11", "MISES", "TEMP", "RF2", "PEEQ", "FORCE", "T3"]
CAPTIONS = [
    " STATIC ANALYSIS OF THE BRACKET",
    " LOAD STEP=     1  SUBSTEP=     4",
    " results at time 1.5",
    "",
]
FOOTERS = [" END OF LISTING", " ELAPSED TIME  12.5", " 3 warnings", " Job finished in 14 s"]


@dataclass(frozen=True)
class Field:
    """An edit descriptor: Iw, Fw.d, Ew.d, Dw.d or ESw.d, and with `exponent` Ew.dEe."""

    letter: str
    width: int
    decimals: int = 0
    exponent: int = 0

    def __str__(self):
        decimals = f".{self.decimals}" * (self.letter != "I")
        return f"{self.letter}{self.width}{decimals}{f'E{self.exponent}' * bool(self.exponent)}"

    def write(self, value):
        """The field's text, and the number that it states, or None for stars."""
        if self.letter == "I":
            text, stated = str(value), value
        elif self.letter == "F":
            text = f"{value:#.{self.decimals}f}"
            stated = float(text)
        else:
            mantissa, power = f"{abs(value):.{self.decimals - (self.letter != 'ES')}e}".split("e")
            stated, power = math.copysign(float(f"{mantissa}e{power}"), value), int(power)
            if self.letter != "ES":
                mantissa, power = f"0.{mantissa.replace('.', '')}", power + bool(value)
            if abs(power) > 99 and not self.exponent:
                tail = f"{power:+04d}"  # the letter makes room for the third digit
            else:
                tail = f"{self.letter[0]}{power:+0{(self.exponent or 2) + 1}d}"
            text = f"{'-' * (value < 0)}{mantissa}{tail}"
        if len(text) > self.width and self.letter != "ES" and text.lstrip("-").startswith("0."):
            text = text.replace("0.", ".", 1)
        return (text.rjust(self.width), stated) if len(text) <= self.width else ("*" * self.width, None)


def random_column(rng, rows, *, overflows):
    """A field and its values. With no spare width, a negative number touches the one before it."""
    letter, spare = rng.choice(["E", "E", "ES", "ES", "D", "F", "F", "I"]), rng.choice([0, 0, 0, 1, 2, 4])
    signs = rng.choice([[1, -1], [1, -1], [1], [-1]])
    if letter in "FI":
        digits, decimals = rng.randint(1, 5), rng.randint(1, 5) * (letter == "F")
        field = Field(letter, 1 + digits + spare + decimals + bool(decimals), decimals)
        values = []
        for _ in range(rows):
            sign = rng.choice(signs)
            room = digits + (sign > 0 and rng.random() < 0.3)  # a positive one may take the sign's place
            room += (spare + 2) * (overflows and rng.random() < 0.15)
            value = sign * rng.uniform(0, 0.94) * 10 ** rng.randint(max(1, room - 2), room)
            values.append(int(value) if letter == "I" else value)
        return field, values
    decimals, exponent = rng.randint(3, 8), 3 * (letter != "D" and rng.random() < 0.25)
    is_tight = signs == [1] and not spare and rng.random() < 0.5  # no room for a sign
    field = Field(letter, decimals + 5 + (exponent or 2) + spare - is_tight, decimals, exponent)
    reach = rng.choice([3, 12, 12, 150])
    sizes = [
        rng.uniform(1, 10) * 10.0 ** rng.randint(-reach, reach) * (rng.random() > 0.05) for _ in range(rows)
    ]
    return field, [rng.choice(signs) * size if size else 0.0 for size in sizes]


@dataclass
class Listing:
    text: str
    fields: list
    rows: list  # of the numbers that the text states
    titles: list | None
    is_recoverable: bool  # whether the text alone shows where each field ends

    @property
    def is_well_formed(self):
        return self.is_recoverable and all(None not in row for row in self.rows)


def random_listing(rng):
    count, overflows = rng.choice([1, 2, 3, 5, 8, 20, 60]), rng.random() < 0.15
    nodes = sorted(rng.sample(range(1, 10 ** rng.randint(2, 5)), count))
    columns = [(Field("I", rng.choice([5, 6, 8, 10])), nodes)]
    columns += [random_column(rng, count, overflows=overflows) for _ in range(rng.randint(1, 6))]
    fields = [field for field, _ in columns]
    cells = [[field.write(values[row]) for field, values in columns] for row in range(count)]
    lines = ["".join(text for text, _ in row) for row in cells]
    titles = ["NODE", *rng.sample(TITLES, len(fields) - 1)] if rng.random() < 0.75 else None
    if titles and any(
        len(title) + 2 > field.width for title, field in zip(titles[1:], fields[1:], strict=True)
    ):
        titles = None
    align = rng.choice([str.rjust, str.rjust, str.center, lambda title, width: f"  {title}".ljust(width)])
    heading = rng.sample(CAPTIONS, rng.randint(0, 2))
    if titles:
        heading += [
            "",
            "".join(
                align(title, field.width)[-field.width :]
                if field.width < len(title) + 2 and align is str.rjust
                else align(title, field.width)
                for title, field in zip(titles, fields, strict=True)
            ),
        ]
        heading += rng.choice([[], [""], ["-" * len(lines[0])]])
    page, text = rng.choice([count, count, 7]), []
    for start in range(0, count, page):
        text += [f"\f SOLVER 4.2   BRACKET   PAGE {1 + start // page:4d}", ""] * (page < count)
        text += [*heading, *lines[start : start + page]]
    if rng.random() < 0.3:
        text += ["", "TOTAL".ljust(fields[0].width) + lines[-1][fields[0].width :]]
    if rng.random() < 0.3:
        text += ["", " MAXIMUM ABSOLUTE VALUES", f" NODE {nodes[0]:10d}", " VALUE   0.25000E+03"]
    text += ["", rng.choice(FOOTERS)] * (rng.random() < 0.3)
    # Two fields that touch with no sign in every row of a page can be the very bytes of one wider field.
    is_recoverable = all(
        any(row[column][0][0] in " -*" for row in cells[start : start + page])
        for column in range(1, len(fields))
        for start in range(0, count, page)
    )
    rows = [[stated for _, stated in row] for row in cells]
    return Listing("\n".join(text) + "\n", fields, rows, titles, is_recoverable)


def outcome(seed):
    """Of one reader on one table: "exact", "refused" or "wrong"; and the table with the reader."""
    rng = random.Random(seed)
    listing = random_listing(rng)
    column, take = (
        rng.randrange(1, len(listing.fields)),
        rng.choice(["all", "all", "last", "absmax", "first"]),
    )
    named = listing.titles and rng.random() < 0.6
    # Without titles, nothing in such a file shows its fields, so its user must state them.
    needs_widths = not listing.is_recoverable and not listing.titles
    widths = tuple(field.width for field in listing.fields) if needs_widths or rng.random() < 0.1 else ()
    row = rng.choice(listing.rows) if rng.random() < 0.15 else None
    request = Request(listing.titles[column] if named else column + 1, None, row and row[0], widths, take)
    values = [each[column] for each in ([row] if row else listing.rows)]
    values = {"last": values[-1:], "first": values[:1]}.get(take, values)
    try:
        reading = read_column(io.StringIO(listing.text, newline="\n"), request)
    except Unreadable as error:
        return "refused", listing, request, error
    if reading is None:
        return "refused", listing, request, None
    if None in values:
        return "wrong", listing, request, reading
    expected = values if take == "all" else max(map(abs, values)) if take == "absmax" else values[0]
    return "exact" if reading.value == expected else "wrong", listing, request, reading


def count_outcomes(seeds):
    """How often each outcome comes, by the kind of table."""
    counts = collections.defaultdict(collections.Counter)
    for seed in seeds:
        result, listing, *_ = outcome(seed)
        kind = (
            "well-formed"
            if listing.is_well_formed
            else "stars"
            if listing.is_recoverable
            else "always touching"
        )
        counts[kind][result] += 1
    return counts


if __name__ == "__main__":
    for kind, counts in count_outcomes(range(int(sys.argv[1]) if sys.argv[1:] else 10_000)).items():
        print(f"{kind:16} {counts.total():6,} tables: {dict(counts)}")
