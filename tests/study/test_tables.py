import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqdist import StudyError
from uqdist.study.tables import Table


def read(content, names=("E", "t")):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        table = Table(Path(folder, "p.csv"), names)
        return table.numbers({name: table.column(name, names) for name in names})


@given(
    st.lists(st.tuples(st.floats(-1e12, 1e12), st.floats(0, 1)), min_size=1, max_size=5),
    st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("   ", "."), (" , ", ".")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([[], ["Prüfung of E and t, 2024"], ["", "# note"]]),
)
def test_a_table_as_people_save_it(rows, marks, encoding, newline, title):
    separator, decimal = marks
    lines = [*title, separator.join(["no", "e", "T"])]
    lines += [separator.join(["1", repr(a), repr(b)]).replace(".", decimal) for a, b in rows]
    assert read(newline.join(lines).encode(encoding)) == {
        "E": [a for a, _ in rows],
        "t": [b for _, b in rows],
    }


@pytest.mark.parametrize(
    "content",
    [
        'E,t\n"1,234.5",-2\n',
        "E [MPa];t (mm);\n1.234,5;−2;\n;;\n",
        "sep=;\nE;t\n1 234,5;-2\n",
        '"E","t"\n"1234,5","-2"\n',
        "# E t\n1234.5 -2",
    ],
)
def test_grouping_units_and_quotes(content):
    assert read(content) == {"E": [1234.5], "t": [-2]}


def test_one_column_with_decimal_commas():
    assert read("E\n1,5\n2,25\n", ["E"]) == {"E": [1.5, 2.25]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("E;t\n1,234;2\n", 'line 2, column "E": 1,234 may have a decimal mark or a thousands mark'),
        ("E;t\n1.234;2\n", "may have a decimal mark"),
        ("E,t\n1,5,2,5\n", "line 2: 4 cells under 2 titles"),
        ("E,t\n1,2\n3,\n", 'line 3, column "t": the cell is empty'),
        ("E,t\n1,2\nmean,2\n", 'line 3, column "E": "mean" is no number'),
        ("E,t\n1,nan\n", "no number"),
        ("E,t\n#DIV/0!,1\n1,2\n", 'line 2, column "E"'),
        ("E,tt\n1,2\n", 'no column for t. Did you mean "tt"'),
        ("E,t,t\n1,2,3\n", '2 columns for "t"'),
        ("E,t\n", "no rows"),
        ("", "no column for E, t"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_refuses(content, message):
    with pytest.raises(StudyError, match=message):
        read(content)
