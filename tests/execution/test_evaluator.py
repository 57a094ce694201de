"""One contract for every place where runs happen."""

import math
import os
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import uqdist as uq
from benchmarks.harness import columns

UNIFORM = {"x": uq.Distribution("uniform", lower=0, upper=1)}
ECHO = {"y": {"regex": r"y (\S+)"}}


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(params=["inline", "local", "client"])
def run(request, tmp_path):
    def run(model, analysis, inputs=UNIFORM, **options):
        cluster = {"kind": "local", "workers": 2} if request.param == "local" else {"kind": "inline"}
        study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=tmp_path)
        client = request.getfixturevalue("client") if request.param == "client" else None
        return study.run(client=client, **options), columns(study)

    run.kind = request.param
    return run


def test_1000_quick_runs_are_all_accounted_for_and_never_repeated(run, tmp_path):
    calls = str(tmp_path / "calls")

    def model(x, n):
        with open(calls, "a") as file:  # noqa: PTH123
            print(x, file=file)
        if x > 0.95:
            raise ValueError("too large")
        return {"y": math.nan if x < 0.05 else x * len(range(n)), "pid": os.getpid()}

    inputs = {**UNIFORM, "n": 2}
    result, runs = run(model, uq.Campaign(size=1000), inputs)
    assert result.runs == {"new": 1000, "reused": 0, "failed": 100}
    assert (result.mean["y"], result.std["y"]) == pytest.approx((1, 1.8 / 12**0.5), abs=1e-3)
    ok = runs["status"] == "ok"
    assert (runs["y"][ok] == 2 * runs["x"][ok]).all()
    assert set(runs["reason"][~ok]) == {"ValueError: too large", 'output "y" is nan.'}
    assert (os.getpid() in runs["pid"]) == (run.kind == "inline")
    assert run(model, uq.Campaign(size=1000), inputs)[0].runs == {"new": 0, "reused": 1000, "failed": 100}
    assert len((tmp_path / "calls").read_text().split()) == 1000


def test_a_vectorised_model_loses_only_the_points_without_a_result(run):
    def model(x):
        if (x > 0.99).any():
            raise ValueError("too large")
        return np.where(x < 0.01, np.inf, x)

    result, runs = run(uq.Model(python=model, vectorized=True), uq.Campaign(size=2000))
    assert result.runs["failed"] == 40
    assert ((runs["status"] == "failed") == ((runs["x"] > 0.99) | (runs["x"] < 0.01))).all()


def test_a_solver_that_crashes_hangs_or_says_nothing_gives_no_result(run, shell):
    shell.write("solver.sh", f"""
        case $1 in
          1.0) echo boom >&2; exit 3;;
          2.0) sleep 1000;;
          3.0) echo y NaN;;
          4.0) ;;
          5.0) test -e stale && exit 9; touch stale; mkdir {shell.folder}/once && exit 1; echo y 5;;
          *) echo y $1;;
        esac
    """)  # fmt: skip
    model = uq.Model(command="sh solver.sh {{ x }}", outputs=ECHO, timeout=2, retries=1)
    result, runs = run(model, uq.Campaign(points={"x": range(7)}))
    assert result.status == "complete"
    assert runs["status"].tolist() == ["ok", "failed", "failed", "failed", "failed", "ok", "ok"]
    for reason, part in zip(runs["reason"][1:5], ["status 3", "timed out", "NaN", "no match"], strict=True):
        assert part in reason
    assert [
        (shell.folder / f"study.runs/{name}/stderr.txt").read_text() for name in ("000001", "000001.2")
    ] == ["boom\n"] * 2


def test_first_runs_without_a_result_stop_the_study_and_are_sent_again_later(run, shell):
    model = uq.Model(command=["sh", "-c", f"cat {shell.folder}/licence && echo y {{{{ x }}}}"], outputs=ECHO)
    with pytest.raises(
        uq.RunError, match=r"(?s)first \d runs gave no result.*stderr.txt.*licence: No such file"
    ):
        run(model, uq.Campaign(size=40))
    assert len(list(shell.folder.glob("study.runs/0*"))) < 10
    shell.write("licence", "")
    assert run(model, uq.Campaign(size=40))[0].runs == {"new": 40, "reused": 0, "failed": 0}


def test_retry_sends_only_the_runs_without_a_result(run, shell):
    model = uq.Model(
        command=["sh", "-c", f"test {{{{ x }}}} = 1.0 -o -e {shell.folder}/up && echo y 1"], outputs=ECHO
    )
    campaign = uq.Campaign(points={"x": [1, 2, 3]})
    assert run(model, campaign)[0].runs["failed"] == 2
    shell.write("up", "")
    result, runs = run(model, campaign, retry_failed=True)
    assert result.runs == {"new": 2, "reused": 1, "failed": 0}
    assert runs["reason"].tolist() == ["", "", ""]


def test_a_point_that_kills_workers_is_set_aside_and_its_neighbours_are_not(tmp_path):
    def model(x):
        if x == 30:
            os.abort()
        return {"y": x, "torch": "torch" in sys.modules}

    analysis = uq.Campaign(points={"x": range(40)})
    study = uq.Study(inputs=UNIFORM, model=model, analysis=analysis, cluster={"workers": 2}, folder=tmp_path)
    result = study.run()
    assert result.runs["failed"] == 1
    assert study.runs()["reason"][30] == "3 workers died while running this point."
    assert result.mean["torch"] == 0


@pytest.mark.parametrize(("keep", "left"), [("logs", {"stdout.txt", "stderr.txt"}), ("failed", set())])
def test_which_folders_are_kept(tmp_path, keep, left):
    model = uq.Model(
        command=["sh", "-c", "touch big; test {{ x }} = 1.0 && echo y 1"], outputs=ECHO, keep=keep
    )
    uq.Study(
        inputs=UNIFORM,
        model=model,
        analysis=uq.Campaign(points={"x": [1, 2]}),
        cluster={"kind": "inline"},
        folder=tmp_path,
    ).run()
    assert {path.name for path in tmp_path.glob("study.runs/000000/*")} == left
    assert (tmp_path / "study.runs/000001/big").exists()
