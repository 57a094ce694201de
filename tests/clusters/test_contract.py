"""What every batch system must do: on a real Slurm, on a real Grid Engine, and on one whose listing lags."""

import json
import re
import signal

import pytest

from benchmarks.kills import Audit

pytestmark = [pytest.mark.root, pytest.mark.needs("ip", "nsenter")]

# It returns only when three processes have called it: two workers, and one that replaces the first.
CRASHES_ONCE = """
    import os, pathlib, signal, time

    def f(x):
        folder = pathlib.Path(FOLDER)
        (folder / f"{os.getpid()}.worker").touch()
        if x == 1 and not (folder / "crashed").exists():
            while len(list(folder.glob("*.worker"))) < 2:  # A job with no connected worker is replaced whole.
                time.sleep(0.1)
            (folder / "crashed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        while len(list(folder.glob("*.worker"))) < 3:
            time.sleep(0.1)
        job = os.environ.get("SLURM_JOB_ID") or os.environ["JOB_ID"]
        return int(job) * int(os.environ["OMP_NUM_THREADS"])
"""


def test_a_submitted_study_survives_cancelled_workers_the_end_of_its_job_and_a_kill(shell, site):
    pace = shell.write("pace", "2")
    audit = Audit(shell.folder, campaign=40, seconds=f"$(cat {pace})")
    audit.family = shell.family
    shell("submit", "study.toml")
    assert "has a driver in the queue" in shell("submit", "study.toml", status=1).stderr
    for event in (
        lambda: site.cancel(site.jobs("worker")),
        lambda: site.driver().send_signal(signal.SIGUSR1),
        lambda: site.driver().kill(),
    ):
        due = audit.solver_calls().total() + 4
        shell.until(lambda due=due: audit.solver_calls().total() >= due)
        event()
    pace.write_text("0")
    shell.until(lambda: not site.jobs(), patience=200)

    assert shell.json("status", "study.toml")["status"] == "complete", site.logs()
    assert site.logs().count("Handing over") == 1
    audit.check()
    assert audit.solver_calls().total() <= 40 + 2  # only the two cancelled runs were repeated
    assert not list(shell.folder.rglob("*.pem"))


def test_a_run_outlives_its_driver_and_is_waited_for(shell, site):
    shell.write(
        "solver.sh",
        f"echo >> {shell.folder}/calls; until [ -e {shell.folder}/go$1 ]; do sleep 0.1; done; echo y $1",
    )
    calls = shell.write("calls", "")
    shell.start("run", "s.toml")
    shell.until(lambda: len(calls.read_text()) == 2)
    (key,) = shell.folder.rglob("key.pem")
    assert (key.stat().st_mode & 0o777, key.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    site.driver().kill()
    shell.write("go1.0", "")
    shell.until(lambda: len(site.jobs()) == 1)

    driver = shell.start("run", "s.toml", "--json")
    assert "Collected 1 run" in driver.stderr.readline()
    assert "1 running" in driver.stderr.readline()
    shell.write("go2.0", "")
    assert json.loads(driver.communicate()[0])["runs"] == {"new": 0, "reused": 2, "failed": 0}
    assert len(calls.read_text()) == 2


def test_cancel_ends_the_driver_its_successor_the_workers_and_the_solvers(shell, site):
    shell.write("solver.sh", "sleep 1000; true")
    shell("submit", "s.toml", "--set", "cluster.max_running=1")
    shell.until(lambda: shell.family.members("sleep 1000"))
    del shell.family.environment["UQDIST_CLUSTER"]  # the submission is on record
    assert re.search("Stopped . driver job", shell("cancel", "s.toml").stdout)
    shell.until(lambda: not site.jobs())
    assert not shell.family.survivors()
    status = shell.json("status", "s.toml")
    assert (status["runs"], status["waiting"]) == ({"finished": 0, "failed": 0, "pending": 2}, None)
    assert not list(shell.folder.rglob("*.pem"))


def test_jobs_that_are_refused_or_never_join_give_a_message(shell, site):
    shell.write("solver.sh", "echo y 1")
    refusal = shell("run", "s.toml", "--set", "cluster.queue=absent", status=1).stderr
    assert re.search("invalid partition|unknown queue", refusal)
    message = shell("run", "s.toml", "--set", "cluster.setup=module load ccx", status=1).stderr
    assert "end without joining the driver" in message
    assert "module: command not found" in message
    shell.until(lambda: not site.jobs())


def test_check_sends_one_job_and_reports_each_stage(shell, site):
    shell.write("solver.sh", "echo y 1")
    for _ in range(2):  # the second time, the run is in the store
        printed = shell("check", "s.toml").stdout
        stages = re.findall(r"\] (submitted|started|connected|solver found)", printed)
        assert stages == ["submitted", "started", "connected", "solver found"]
    absent = ["--set=model.command=absent-solver {{ x }}", "--set=store=other.zarr"]
    done = shell("check", "s.toml", *absent, status=2)
    assert "connected" in done.stdout
    assert 'the program "absent-solver" was not found' in done.stderr
    shell.until(lambda: not site.jobs())


def test_several_workers_share_a_job_and_a_crashed_one_is_replaced(shell, site):
    shell.write("m.py", CRASHES_ONCE.replace("FOLDER", repr(str(shell.folder))))
    changes = ["model={python = 'm.py:f'}", "cluster.workers_per_job=2", "cluster.cores=3"]
    assert shell.json("run", "s.toml", *(f"--set={each}" for each in changes))["mean"] == {"y": 1 * 3}


def test_a_worker_starts_no_run_that_its_wall_time_cannot_hold(shell, site):
    shell.write("solver.sh", "sleep 7; echo y $SLURM_JOB_ID$JOB_ID")
    changes = ["cluster.workers=1", "cluster.walltime=60", "cluster.run_time=50"]
    assert shell.json("run", "s.toml", *(f"--set={each}" for each in changes))["mean"] == {"y": 1.5}
    assert sorted(path.name for path in shell.folder.glob("s.runs/0*")) == ["000000", "000001"]
