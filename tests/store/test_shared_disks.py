"""A reader on another host, beside a live driver."""

import contextlib
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import uqdist as uq
from uqdist.store import lock, snapshot
from uqdist.store.lock import Lock

EXPORTS = """
    import collections, csv, os, subprocess, sys, time, uqdist
    here, there = (f"{os.environ['G']}/{mount}/s.toml" for mount in "ab")
    open(here, "w").write('''
    inputs.x = { distribution = "uniform", lower = 1, upper = 2 }
    model.command = "sh -c 'sleep 0.3; echo y {{ x }} z {{ x }}'"
    model.outputs = { y = { regex = 'y (\\\\S+)' }, z = { regex = 'z (\\\\S+)' } }
    analysis = { type = "campaign", size = 4000 }
    cluster.workers = 2
    ''')
    driver = subprocess.Popen([sys.executable, "-m", "uqdist", "run", here])
    while not os.path.isdir(there.replace(".toml", ".runs/000003")):
        time.sleep(0.2)
    # A campaign does not write the root again. It is made as old as in a study that has run for hours.
    os.utime(here.replace(".toml", ".zarr/zarr.json"), (0, 0))
    study, seen, exports = uqdist.Study.load(there), set(), 0
    while exports < 200 or len(seen) <= 20:
        study.export("runs.csv")
        exports += 1
        rows = [row for row in csv.DictReader(open("runs.csv")) if row["status"] != "pending"]
        for row in rows:
            assert abs(float(row["y"]) - float(row["x"])) < 1e-9, row
            assert row["z"] == row["y"] and row["seconds"], row
        seen.add(len(rows))
    assert driver.poll() is None
    print("states seen:", len(seen))
"""


@pytest.mark.root
@pytest.mark.needs("glusterd", "ip", "unshare")
@pytest.mark.timeout(900)
def test_200_exports_from_a_second_glusterfs_mount(shell):
    command = [
        "bash",
        Path(__file__).with_name("with-gluster.sh"),
        sys.executable,
        shell.write("e.py", EXPORTS),
    ]
    done = subprocess.run(command, cwd=shell.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert int(done.stdout.rpartition("states seen:")[2]) > 20


def study_of(folder, points):
    def model(x):
        return {"y": x, "v": np.arange(x)} if x != 3 else np.nan

    keys = {"inputs": {"x": 0.5}, "cluster": {"kind": "inline"}, "folder": folder}
    return uq.Study(model=model, analysis=uq.Campaign(points={"x": points}), **keys)


def test_no_old_or_missing_file_reaches_an_export(tmp_path, monkeypatch):
    """Each file in turn is read as it was before the last runs, or not at all, for the first two reads."""
    study_of(tmp_path, [2, 5]).run()
    old = shutil.copytree(tmp_path / "study.zarr", tmp_path / "old")
    (study := study_of(tmp_path, [2, 5, 3, 6])).run()
    expected = study.runs()
    monkeypatch.setattr(snapshot, "_PATIENCE", 60)
    monkeypatch.setattr(snapshot, "_PAUSE", 0)
    read = Path.read_bytes

    def stale():
        raise OSError(errno.ESTALE, "Stale file handle")

    for file in (each for each in study.store.rglob("*") if each.is_file() and "c" in each.parts[-3:]):
        was = old / file.relative_to(study.store)
        answers = [stale, lambda was=was: read(was)]
        monkeypatch.setattr(
            Path, "read_bytes", lambda path, f=file, a=answers: a.pop(0)() if path == f and a else read(path)
        )
        assert study.runs().equals(expected), file


def test_files_that_keep_lagging_beside_a_live_driver_are_not_called_damaged(tmp_path, monkeypatch):
    study_of(tmp_path, [2]).run()
    old = (tmp_path / "study.zarr/output_y/c/0").read_bytes()
    (study := study_of(tmp_path, [2, 4])).run()
    (study.store / "output_y/c/0").write_bytes(old)
    monkeypatch.setattr(snapshot, "_LOCAL_DISKS", set())
    monkeypatch.setattr(snapshot, "SHARED_PATIENCE", 0.2)
    with Lock(study.store).held(), pytest.raises(uq.RunError, match="lag behind each other"):
        study.export(tmp_path / "runs.csv")
    assert not (tmp_path / "runs.csv").exists()


@pytest.mark.parametrize("writer", ["a live driver", "a recent result", "none"])
def test_a_stale_file_is_waited_for_while_the_store_is_written_though_its_root_is_old(
    tmp_path, monkeypatch, writer
):
    (study := study_of(tmp_path, [2])).run()
    for path in study.store.rglob("*"):
        os.utime(path, (0, 0))
    if writer == "a recent result":
        os.utime(study.store / "status/c")
    read, failures = Path.read_bytes, [OSError(errno.ESTALE, "Stale file handle")] * 2

    def stale_at_first(path):
        if path == study.store / "output_y/c/0" and failures:
            raise failures.pop()
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", stale_at_first)
    monkeypatch.setattr(snapshot, "_LOCAL_DISKS", set())
    monkeypatch.setattr(snapshot, "_PATIENCE", 0)
    if writer == "none":
        with pytest.raises(uq.RunError, match="Stale file handle"):
            study.export(tmp_path / "runs.csv")
        return
    with Lock(study.store).held() if writer == "a live driver" else contextlib.nullcontext():
        assert study.export(tmp_path / "runs.csv") == 1
    assert not failures


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EACCES], ids=["NFS", "SMB"])
def test_an_unreadable_lock_file_is_not_another_driver(tmp_path, monkeypatch, number):
    read, pread, failures = Path.read_bytes, lock.os.pread, [number] * (number == errno.ESTALE)

    def by_path(path):
        if path.suffix == ".lock":
            raise OSError(number, "unreadable")
        return read(path)

    def by_descriptor(*arguments):
        with contextlib.suppress(IndexError):
            raise OSError(failures.pop(), "unreadable")
        return pread(*arguments)

    with (held := Lock(tmp_path / "study.zarr")).held():
        monkeypatch.setattr(Path, "read_bytes", by_path)
        monkeypatch.setattr(lock.os, "pread", by_descriptor)
        held.check()
    assert not failures
    assert study_of(tmp_path, [2]).run().runs["new"] == 1
    assert not list(tmp_path.glob("*.lock"))
