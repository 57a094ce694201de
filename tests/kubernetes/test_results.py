"""The user reads a submitted study from their own machine."""

import io
import tarfile

import numpy as np
import pytest

from uqdist.errors import RunError
from uqdist.execution.clusters import job_name
from uqdist.execution.kubernetes import archive
from uqdist.execution.kubernetes.mirror import Mirror
from uqdist.store import layout
from uqdist.store.lock import Lock
from uqdist.store.records import Finished, Identity
from uqdist.store.store import Store


@pytest.mark.system
def test_results_are_read_during_and_after_a_study_and_cancel_keeps_them(site, shell):
    assert "kubectl logs" in site.uqdist("submit").stdout
    assert "still active" in site.uqdist("submit", status=1).stderr
    site.until_held()
    (driver,) = site.plane.pods("run")
    now = site.status()
    assert (now["status"], now["driver"]["host"]) == ("running", driver["metadata"]["name"])
    assert site.exported() == {1: 2, 2: 4}
    assert {pod["spec"]["containers"][0]["image"] for pod in site.plane.pods("worker")} == {"uqdist-worker:1"}
    site.finish()
    assert site.uqdist("cancel").stdout == "Nothing was running.\n"
    assert site.ending() == ["Complete"]
    now = site.status()
    assert (now["status"], now["driver"], now["waiting"]) == ("complete", None, None)
    site.plane.holds["reader"] = {"reason": "ContainerCreating"}  # The store is copied only once now.
    assert site.exported() == {1: 2, 2: 4, 3: 6, 4: 8}
    site.uqdist("report")
    assert now["summary"].splitlines()[0] in (shell.folder / "a/study.html").read_text()
    site.until_only("persistentvolumeclaims", "configmaps", "jobs", "pods")
    assert site.plane.all("pods") == [driver]
    assert not (shell.folder / "a/study.zarr").exists()
    assert not shell.family.survivors()


@pytest.mark.system
def test_cancel_keeps_a_finished_job_and_its_log(site):
    site.uqdist("submit")
    site.finish()
    site.uqdist("cancel")
    assert site.ending() == ["Complete"]
    assert "y: mean 5" in site.logs()


@pytest.mark.system
def test_a_study_of_the_first_release_is_cancelled_read_and_resumed_under_its_name(site, shell):
    site.uqdist("submit")
    site.until_held()
    # The first release recorded no submitter, and named the Dask cluster like the Job, with no owner.
    name = job_name(shell.folder / "a/study.zarr")
    del site.plane.objects["persistentvolumeclaims", name]["metadata"]["annotations"]
    next(shell.folder.glob("a/.*/submitted.json")).unlink()
    spec = site.plane.all("daskclusters")[0]["spec"]
    site.plane.holds = {role: {"reason": "ContainerCreating"} for role in ("scheduler", "worker")}
    site.plane.add("daskclusters", {"metadata": {"name": name}, "spec": spec})
    assert f"Stopped the Job {name}, the DaskCluster {name}" in site.uqdist("cancel").stdout
    site.until_only("persistentvolumeclaims")
    now = site.status()
    assert (now["status"], now["runs"]["finished"]) == ("interrupted", 2)
    site.plane.holds.clear()
    site.uqdist("submit")
    site.finish()
    assert site.exported() == {1: 2, 2: 4, 3: 6, 4: 8}
    assert len(site.on_volume("study.runs/000000*")) == 1


@pytest.mark.system
def test_status_tells_why_a_job_failed(site, shell):
    mesh = shell.write("only-here.inp", "")
    assert str(mesh) in site.uqdist("submit", f"--set=model.files={mesh}").stdout
    mesh.unlink()
    assert shell.until(site.ending) == ["Failed"]
    assert "only-here.inp does not exist" in site.status()["waiting"]


def tar_of(files):
    def write(output):
        with tarfile.open(fileobj=output, mode="w|") as stream:
            for member, content in files:
                member.size = len(content)
                stream.addfile(member, io.BytesIO(content))

    return write


@pytest.mark.parametrize("commit_at", range(1, 40, 2))
def test_a_copy_is_consistent_whenever_the_driver_commits(tmp_path, monkeypatch, commit_at):
    path, reads, read = tmp_path / "study.zarr", [], archive._read
    layout.create(path, Identity(["x"], {}, {}))

    def finish(rows):
        x = store.points(rows)[:, 0]
        store.record([Finished(rows=rows, outputs={"y": 2 * x}, started=1.0, seconds=1.0)])

    def read_beside_a_driver(paths):
        for each in read(paths):
            yield each
            reads.append(each)
            if len(reads) == commit_at:
                finish(first)
                finish(store.add(np.array([[3.0]]), "q"))

    with (lock := Lock(path)).held():
        store = Store(path, lock)
        first = store.add(np.array([[1.0], [2.0]]), "q")
        monkeypatch.setattr(archive, "_read", read_beside_a_driver)
        files = [(tarfile.TarInfo(str(x.relative_to(tmp_path))), y) for x, y in archive.store_files(path)]
        store.close()
    copy = Store(Mirror(path).fetch(tar_of(files)))
    runs = copy.runs(np.arange(len(copy)))
    assert len(copy) >= 2
    assert list(runs.outputs.get("y", np.zeros(len(copy)))[runs.ok]) == list(2 * runs.points[runs.ok, 0])
    copy.close()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("study.zarr/../../../../outside", tarfile.REGTYPE),
        ("{folder}/outside", tarfile.REGTYPE),
        ("stamp", tarfile.REGTYPE),
        ("study.zarr/link", tarfile.SYMTYPE),
        ("study.zarr/link", tarfile.LNKTYPE),
        ("study.zarr/pipe", tarfile.FIFOTYPE),
    ],
)
def test_an_archive_may_hold_only_plain_files_of_the_store(tmp_path, name, kind):
    member, mirror = tarfile.TarInfo(name.format(folder=tmp_path)), Mirror(tmp_path / "study.zarr")
    member.type, member.linkname = kind, str(tmp_path / "outside")
    with pytest.raises(RunError, match="no plain file of the store"):
        mirror.fetch(tar_of([(member, b"")]))
    assert [path.name for path in tmp_path.rglob("*")] == [".study.zarr.kubernetes"]
