import h5py
import meshio
import numpy as np
import pytest

from uqdist.models.outputs import NoResult
from uqdist.models.readers.reader import Reader
from uqdist.models.readers.run_folder import RunFolder

U = np.array([[0.0, 0, 0], [3, -4, 0], [1, 2, -7], [0, 1, 0]])
# Tension of 90, pure shear of 10, a pressure alone, and nothing.
STRESS = np.array([[90.0, 0, 0, 0, 0, 0], [0, 0, 0, 10, 0, 0], [5, 5, 5, 0, 0, 0], [0, 0, 0, 0, 0, 0]])
FILES = ["a.h5", "a.npz", "a.vtu", "a.vtk"]


@pytest.fixture
def read(tmp_path):
    arrays = {"u": U, "stress": STRESS, "bad": np.array([1, np.nan, 2, 3])}
    np.savez(tmp_path / "a.npz", **arrays, objects=np.array([{}]))
    np.save(tmp_path / "a.npy", U)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
        file["steps/last/peak"] = 2.5
        file["table"] = np.array([(1, 0.5), (2, -0.7)], dtype=[("ID", int), ("Z", float)])
    for name in FILES[2:]:
        meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])], arrays, {"damage": [[0.25]]}).write(
            tmp_path / name
        )
    for name in FILES:
        (tmp_path / f"cut{name}").write_bytes((tmp_path / name).read_bytes()[:150])
    return lambda file, **keys: Reader(file=file, **keys).read(RunFolder(tmp_path), "y").value


@pytest.mark.parametrize("file", FILES)
def test_every_format_gives_the_same(read, file):
    assert read(file, array="u", component="y") == [0, -4, 2, 1]
    assert read(file, array="u[-2, 2]") == -7
    assert read(file, array="u", take="absmax") == 7
    assert read(file, array="u[1]", component="magnitude") == 5
    assert read(file, array="stress", component="mises") == pytest.approx([90, 10 * 3**0.5, 0, 0])
    for keys, message in (
        ({"array": "u"}, r"shape \(4, 3\)"),
        ({"array": "stres"}, 'Did you mean "stress"'),
        ({"array": "u[9]"}, "no such index"),
        ({"array": "bad", "take": "max"}, "has nan"),
    ):
        with pytest.raises(NoResult, match=message):
            read(file, **keys)
    with pytest.raises(NoResult, match="cannot be read"):
        read(f"cut{file}", array="u")


def test_what_only_one_format_has(read):
    assert read("a.h5", array="/steps/last/peak") == 2.5
    assert read("a.h5", array="table/Z", take="min") == -0.7
    assert read("a.vtu", array="damage") == 0.25
    assert read("a.npy", array="u[:, 0]", take="sum") == 4
    with pytest.raises(NoResult, match="allow_pickle"):
        read("a.npz", array="objects")
