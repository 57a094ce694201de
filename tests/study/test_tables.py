import datetime
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqdist import StudyError
from uqdist.study.tables.table import Table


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


VALUES = [4.02, 4.125, 5.5, 1234.5]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        "4.02\n4.125\n5.5\n1234.5",
        "4,02\r\n4,125\r\n\r\n5,5\r\n1.234,5\r\n",
        "Tests of 2024\n\nStrength\n[MPa]\n 4.02 \n4.125\n5.5\n1234.5",
        "No.;Strength (MPa);Remark\n1;4,02;\n2;4,125;wet, cold\n3;;broke\n4;5,5;\n5;1234,5;\n",
        "strength,\n4.02,\n4.125,\n5.5,\n1234.5,\n",
        "no,strength\n1,4.02\n2,4.125\n3,5.5\n4,1234.5\n",
        "Series 7\nspecimen strength\nA 4.02\nB 4.125\nC 5.5\nD 1234.5\n",
    ],
)
def test_the_only_column_of_measurements_needs_no_name(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    assert list(Table(tmp_path / "t.csv").measurements([]).values()) == [VALUES]


@pytest.mark.parametrize("first", ["about 4.02", "#DIV/0!", "n/a"])
def test_a_bad_first_value_is_not_taken_for_the_header(tmp_path, first):
    (tmp_path / "t.csv").write_text(f"strength\n{first}\n4.1\n4.2\n4.3\n")
    with pytest.raises(StudyError, match='line 2, column "strength"'):
        Table(tmp_path / "t.csv").measurements([])


def test_a_workbook(tmp_path):
    rows = [
        ["Tests"],
        [],
        [None, "no", " Strength "],
        *([None, i, x] for i, x in enumerate([*VALUES[:2], "5,5", VALUES[3]])),
    ]
    path = workbook(tmp_path / "t.xlsx", Notes=[["strength"], ["see the next sheet"]], Data=rows)
    assert Table(path, ["strength"]).measurements(["strength"]) == {"strength": VALUES}
    assert list(Table(path).measurements([]).values()) == [VALUES]
    workbook(path, A=rows, B=[["strength"], [7]])
    assert Table(tmp_path / "t.xlsx#b", ["strength"]).measurements(["strength"]) == {"strength": [7]}
    with pytest.raises(StudyError, match=r'sheets A, B. Write "t.xlsx#A"'):
        Table(path, ["strength"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["c", datetime.date(2024, 2, 4)], 'row 4, column "x": "the date'),
        (["c", "=B2*2"], '"=B2\\*2" is no number'),
        (["c", "1.234"], "may have a decimal mark"),
        (["Mean:", 1.5], 'row 4: "Mean:" looks like a summary'),
    ],
)
def test_a_workbook_is_never_misread(tmp_path, row, message):
    path = workbook(tmp_path / "t.xlsx", Data=[["name", "x"], ["a", 1], ["b", 2], row])
    with pytest.raises(StudyError, match=message):
        Table(path, ["x"]).measurements(["x"])


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 60_000_000)
    with pytest.raises(StudyError, match="limit of 50 MB"):
        Table(tmp_path / "t.xlsx")
