import contextlib
import io
import stat
import tarfile
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqdist as uq
from uqdist.service import uploads
from uqdist.service.packing import pack

PARTS = st.sampled_from(["..", ".", "", "a", "b", "C:", "é", "a" * 300])
NAMES = st.builds(str.join, st.sampled_from("/\\"), st.lists(PARTS, min_size=1, max_size=4)).filter(bool)


def archive_of(kind, files):
    content = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in files.items():
                archive.writestr(name, data)
    else:
        with tarfile.open(fileobj=content, mode=kind) as archive:
            for name, data in files.items():
                (member := tarfile.TarInfo(name)).size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def unpacked(content, folder):
    (archive := folder / "upload").write_bytes(content)
    (target := folder / "x/y/files").mkdir(parents=True)
    uploads.unpack(archive, target)
    return target


@given(st.sampled_from(["zip", "w", "w:gz"]), st.lists(NAMES, min_size=1, max_size=3))
def test_no_name_leads_out_of_the_folder(kind, names):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # An absolute name starts in this test's own folder.
        files = {f"{folder}/{name}" if name[0] in "/\\" else name: b"x" for name in names}
        with contextlib.suppress(uq.StudyError):
            unpacked(archive_of(kind, files), folder)
        outside = {path for path in folder.rglob("*") if not path.is_relative_to(folder / "x/y/files")}
        assert outside == {folder / "upload", folder / "x", folder / "x/y"}


@given(st.sampled_from(["zip", "w", "w:gz", "w:xz", "w:bz2"]), st.floats(0, 0.999), st.booleans())
def test_a_damaged_archive_is_refused_or_gives_the_right_content(kind, place, is_cut):
    files = {"study.toml": b"seed = 1\n" * 50, "mesh.inp": bytes(range(256)) * 8}
    content = bytearray(archive_of(kind, files))
    if is_cut:
        del content[int(place * len(content)) :]
    elif kind != "w":  # A plain tar archive has no checksum of its contents.
        content[int(place * len(content))] ^= 0x55
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(uq.StudyError):
        found = {path.name: path.read_bytes() for path in unpacked(content, Path(folder)).iterdir()}
        assert found.items() <= files.items()


def test_links_are_refused(tmp_path):
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        (member := zipfile.ZipInfo("link")).external_attr = (stat.S_IFLNK | 0o777) << 16
        archive.writestr(member, "..")
    contents = [zipped.getvalue()]
    for kind in (tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE):
        with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
            member = tarfile.TarInfo("link")
            member.type, member.linkname = kind, ".."
            archive.addfile(member)
        contents.append(content.getvalue())
    for number, content in enumerate(contents):
        (folder := tmp_path / str(number)).mkdir()
        with pytest.raises(uq.StudyError, match="is a link or a device"):
            unpacked(content, folder)


def test_too_many_files_and_a_huge_header_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(uploads, "MOST_FILES", 3)
    for name, files, said in (
        ("a", dict.fromkeys("abcd", b""), "more than 3 files"),
        ("b", {"n" * 10**6: b""}, "header"),
    ):
        (tmp_path / name).mkdir()
        with pytest.raises(uq.StudyError, match=said):
            unpacked(archive_of("w:gz", files), tmp_path / name)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["study.toml", "site.toml"], "study.toml"),
        (["beam/a.toml", "__MACOSX/beam/._a.toml", ".DS_Store", "beam/._a.toml"], "beam/a.toml"),
        (["beam\\a.toml", "beam\\mesh\\a.inp"], "beam/a.toml"),
    ],
)
def test_the_study_file_is_found_in_archives_from_any_system(tmp_path, names, expected):
    folder = unpacked(archive_of("zip", dict.fromkeys(names, b"")), tmp_path)
    assert str(uploads.find_study(folder, None)) == expected


def test_a_packed_study_keeps_its_scripts_and_leaves_its_runs(shell):
    file = shell.write("beam/a.toml", 'model = { command = "./solve", files = "../common/mesh.inp" }')
    shell.write("beam/solve", "x").chmod(0o755)
    for name in ("common/mesh.inp", "common/other.inp", "beam/a.runs/000000/job.dat"):
        shell.write(name, "x")
    content, inside = pack(file, [])
    folder = unpacked(content, shell.folder)
    found = {
        str(path.relative_to(folder)): path.stat().st_mode & 0o100
        for path in folder.rglob("*")
        if path.is_file()
    }
    assert (inside, found) == ("beam/a.toml", {"beam/a.toml": 0, "beam/solve": 0o100, "common/mesh.inp": 0})
