"""Results of real CalculiX runs. A bar in uniform tension has them in closed form."""

import shutil
import subprocess

import numpy as np
import pytest

import uqdist as uq
from uqdist.models.outputs import NoResult
from uqdist.models.readers.reader import Reader
from uqdist.models.readers.run_folder import RunFolder

pytestmark = pytest.mark.needs("ccx")

# 50 x 4 x 5 mm, with E = 2e5 and nu = 0.25. It is pulled by 2000 N, so the stress is 100.
MESH = """*NODE, NSET=NALL
1,0,0,0\n2,50,0,0\n3,50,4,0\n4,0,4,0\n5,0,0,5\n6,50,0,5\n7,50,4,5\n8,0,4,5
*ELEMENT, TYPE=C3D8I, ELSET=EALL\n1,1,2,3,4,5,6,7,8
*NSET, NSET=ROOT\n1,4,5,8
*NSET, NSET=LOW, GENERATE\n2,3
*NSET, NSET=Tip\nLOW,6,7
"""
DECK = """*INCLUDE, INPUT=mesh.inp
*MATERIAL, NAME=STEEL\n*ELASTIC\n2e5,0.25\n*PLASTIC\n500,0\n*DENSITY\n8e-9
*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL
*BOUNDARY\nROOT,1,1\n1,2,3\n4,3,3
*STEP\n*STATIC, DIRECT\n0.5,1\n*CLOAD\nTIP,1,500
*NODE PRINT, NSET=TIP\nU\n*NODE PRINT, NSET=ROOT, TOTALS=YES\nU,RF\n*EL PRINT, ELSET=EALL\nS,PEEQ
*NODE FILE\nU\n*EL FILE\nS
*END STEP
*STEP\n*FREQUENCY\n2\n*END STEP
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("bar")
    (path / "mesh.inp").write_text(MESH)
    (path / "bar.inp").write_text(DECK)
    subprocess.run(["ccx", "-i", "bar"], cwd=path, check=True, capture_output=True)
    return path


def read(folder, suffix, **keys):
    return Reader(file=f"bar.{suffix}", **keys).read(RunFolder(folder), "y")


@pytest.mark.parametrize("suffix", ["dat", "frd"])
@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"quantity": "displacement", "component": "x", "set": "tip", "take": "min"}, 0.025),
        ({"quantity": "U", "component": "U3", "set": "TIP", "row": 7}, -6.25e-4),
        ({"quantity": "U", "component": 1, "set": "TIP", "row": 2, "time": 0.5}, 0.0125),
        (
            {"quantity": "U", "component": "x", "set": "TIP", "row": 2, "time": "all", "take": "all"},
            [0.0125, 0.025],
        ),
        (
            {"quantity": "U", "component": "magnitude", "set": "TIP", "take": "max"},
            np.linalg.norm([0.025, 5e-4, 6.25e-4]),
        ),
        ({"quantity": "stress", "component": "SXX", "take": "min"}, 100),
        ({"quantity": "stress", "component": "von Mises", "take": "max"}, 100),
        ({"quantity": "S", "component": "max-principal", "take": "max"}, 100),
    ],
)
def test_both_files_give_the_closed_form_and_no_mode_shape(folder, suffix, keys, value):
    reading = read(folder, suffix, **keys)
    assert (reading.value, reading.warnings) == (pytest.approx(value, rel=1e-4), [])


def test_totals_and_frequencies(folder):
    assert read(folder, "dat", quantity="total force", component="x").value == pytest.approx(-2000)
    assert read(folder, "dat", quantity="force", component="x", take="sum").value == pytest.approx(-2000)
    assert read(folder, "dat", quantity="PEEQ", take="max").value == 0
    in_frd = [line[12:24] for line in (folder / "bar.frd").read_text().splitlines() if "MODAL" in line][-1]
    assert read(folder, "dat", quantity="frequency", mode=2).value == pytest.approx(float(in_frd), rel=1e-6)
    shapes = [
        read(folder, each, quantity="U", component="y", set="TIP", row=7, mode=1) for each in ("dat", "frd")
    ]
    assert shapes[0].value == pytest.approx(shapes[1].value, rel=1e-5)


@pytest.mark.parametrize(
    ("suffix", "keys", "message"),
    [
        ("dat", {"quantity": "U", "component": "x", "take": "max"}, "sets TIP, ROOT"),
        ("dat", {"quantity": "U", "component": "x", "set": "TIP"}, "has 4 values"),
        ("dat", {"quantity": "U", "set": "TIP", "row": 7}, "needs a `component`"),
        ("dat", {"quantity": "U", "component": "mises", "set": "TIP", "row": 7}, "no component"),
        ("dat", {"quantity": "U", "component": "x", "set": "TIP", "row": 1}, "no row 1"),
        ("dat", {"quantity": "U", "component": "x", "set": "TIP", "time": 0.7}, "it has 0.5, 1"),
        ("dat", {"quantity": "temperature"}, "it has displacement, force"),
        ("frd", {"quantity": "U", "component": "x", "set": "TOP"}, 'Did you mean "TIP"'),
    ],
)
def test_what_is_not_there_is_named(folder, suffix, keys, message):
    with pytest.raises(NoResult, match=message):
        read(folder, suffix, **keys)


@pytest.mark.parametrize("suffix", ["dat", "frd"])
def test_a_file_cut_in_a_row_gives_no_earlier_value(folder, tmp_path, suffix):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    text = (folder / f"bar.{suffix}").read_text()
    (tmp_path / f"bar.{suffix}").write_text(text[: text.index("2.50000") + 5])
    with pytest.raises(NoResult, match=r"cut short|not a node"):
        read(tmp_path, suffix, quantity="U", component="x", set="TIP", take="max")


def test_column_reads_a_real_frd_and_warns_of_a_second_table_in_a_dat(folder):
    assert read(folder, "frd", column=3, after="DISP", row=1).value == 0
    assert "different tables" in read(folder, "dat", column=2, take="first").warnings[0]


@pytest.mark.parametrize(
    ("right", "wrong", "quoted"),
    [
        ("", "", None),
        ("*PLASTIC", "*PLASTIK", "*PLASTIK"),
        ("*STEP\n*STAT", "*STEP, NLGOEM\n*STAT", "NLGOEM"),
    ],
)
def test_what_calculix_skips_in_a_deck_gives_a_warning(tmp_path, right, wrong, quoted):
    (tmp_path / "mesh.inp").write_text(MESH)
    (tmp_path / "bar.j2").write_text(DECK.replace(right, wrong).replace("TIP,1,500", "TIP,1,{{ F }}"))
    model = {
        "command": "ccx -i bar",
        "templates": {"bar.inp": "bar.j2"},
        "files": ["mesh.inp"],
        "outputs": {"s": {"file": "bar.dat", "quantity": "stress", "component": "xx", "take": "max"}},
    }
    keys = {"inputs": {"F": 1.0}, "cluster": {"kind": "inline"}, "folder": tmp_path}
    result = uq.Study(model=model, analysis=uq.Campaign(points={"F": [500]}), **keys).run()
    assert [each.split('"')[1] for each in result.warnings] == [quoted] * bool(quoted)
