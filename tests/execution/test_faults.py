import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import xarray

import uqdist as uq
from benchmarks import problems
from uqdist.active_learning.fitting import Fitter
from uqdist.models import heartbeat

STUDY = """
    store = "disk/runs.zarr"
    [inputs]
    x = { distribution = "uniform", lower = 0, upper = 1 }
    [model]
    command = ["sh", "-c", "head -c 100000 /dev/zero > big && echo y {{ x }}"]
    outputs.y = { regex = 'y (\\S+)' }
    [analysis]
    type = "campaign"
    size = 30
"""


@pytest.mark.root
@pytest.mark.needs("unshare", "nsenter", "mount")
@pytest.mark.parametrize("kind", ["inline", "local"])
def test_a_full_disk_stops_the_study_cleanly_and_resumably(shell, kind):
    shell.write("s.toml", f'{STUDY}[cluster]\nkind = "{kind}"')
    (disk := shell.folder / "disk").mkdir()
    script = f"mount -t tmpfs -o size=2m tmpfs {disk} && echo && read -r _"
    with subprocess.Popen(
        ["unshare", "--mount", "sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        shell.prefix = ["nsenter", f"--mount=/proc/{holder.pid}/ns/mnt", f"--wd=/proc/{holder.pid}/cwd"]
        study = shell.folder / "s.toml"
        assert "No space left on device" in shell("run", study, status=1).stderr
        before = shell.json("status", study)["runs"]
        assert before["finished"] > 5
        assert before["failed"] == 0
        subprocess.run([*shell.prefix, "mount", "-o", "remount,size=20m", disk], check=True)
        result = shell.json("run", study)
    assert result["runs"]["reused"] >= before["finished"]
    assert (result["runs"]["failed"], result["mean"]["y"]) == (0, pytest.approx(0.5, abs=0.01))


def test_no_more_runs_at_once_than_licences(tmp_path):
    def model(x):
        time.sleep(0.4)
        return x

    cluster = {"workers": 3, "max_running": 2}
    uq.Study(
        inputs={"x": 0.0},
        model=model,
        analysis=uq.Campaign(points={"x": range(12)}),
        cluster=cluster,
        folder=tmp_path,
    ).run()
    assert most_at_once(tmp_path) == 2


def most_at_once(folder):
    runs = xarray.open_zarr(folder / "study.zarr", chunks=None)
    start, end = runs.started.values, (runs.started + runs.seconds).values
    return ((start <= start[:, None]) & (start[:, None] < end)).sum(axis=1).max()


def test_learning_goes_on_beside_a_slow_run_and_runs_are_recorded_during_a_fit(tmp_path, monkeypatch, shell):
    release, fits = str(tmp_path / "release"), []

    def model(x1, x2):
        while x1 == x2 == 0 and not Path(release).exists():
            time.sleep(0.05)
        return problems.four_branch(x1, x2)

    def fit(self, criterion, design, **options):
        fits.append(len(design.u))
        if len(design.u) > 25 and not Path(release).exists():
            assert np.isclose(design.in_flight, 0).all(axis=1).any()
            shell.write("release", "")
            shell.until(lambda: study.runs()["status"][0] == "ok")
        return real_fit(self, criterion, design, **options)

    real_fit = Fitter.fit
    monkeypatch.setattr(Fitter, "fit", fit)
    analysis = uq.Reliability(failure="y <= 0")
    study = uq.Study(
        inputs=problems.normals(2), model=model, analysis=analysis, cluster={"workers": 3}, folder=tmp_path
    )
    assert study.run().pf == pytest.approx(problems.FOUR_BRANCH.truth, rel=0.05)
    assert min(fits) < 15


def test_synchronous_batches_are_reproducible(tmp_path):
    analysis = uq.Reliability(failure="y <= 0", enrichment="k-means", batch=4, max_runs=26)
    keys = {
        "inputs": problems.normals(2),
        "model": problems.four_branch,
        "analysis": analysis,
        "folder": tmp_path,
    }
    studies = [
        uq.Study(**keys, cluster=cluster, store=cluster["kind"])
        for cluster in ({"kind": "inline"}, {"kind": "local"})
    ]
    assert studies[0].run().pf == studies[1].run().pf
    assert (studies[0].runs()["x1"] == studies[1].runs()["x1"]).all()


def test_a_run_on_a_dead_node_is_given_up_after_a_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(heartbeat, "TIMEOUT", 0.0)
    monitor = heartbeat.Monitor()
    (tmp_path / heartbeat.FILE).write_text("another-host 1")
    assert not monitor.is_alive(tmp_path)
    monkeypatch.setattr(heartbeat, "TIMEOUT", 1000.0)
    assert monitor.is_alive(tmp_path)
