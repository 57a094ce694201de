"""Against a real Slurm, in a network namespace of its own."""

import json
import subprocess
from pathlib import Path

import psutil
import pytest

from benchmarks.kills import Audit
from benchmarks.problems import FOUR_BRANCH

pytestmark = [pytest.mark.root, pytest.mark.needs("slurmctld", "munged", "ip", "nsenter")]

SITE = """
    kind = "slurm"
    workers = 2
    memory = "200MB"
    interface = "lo"
    [driver]
    memory = "1GB"
"""
CAMPAIGN = """
    [inputs]
    x = { distribution = "uniform", lower = 0, upper = 1 }
    [model]
    command = "sh solver.sh {{ x }} {{ ranks }}"
    outputs.y = { regex = 'y (\\S+)', take = "sum" }
    [analysis]
    type = "campaign"
    points = { x = [1, 2] }
"""


@pytest.fixture
def slurm(shell):
    script = Path(__file__).with_name("with-slurm.sh")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["bash", script, "sh", "-c", "echo $SLURM_CONF $$; read -r _"], **pipes) as cluster:
        configuration, pid = cluster.stdout.readline().split()
        shell.prefix = ["nsenter", f"--net=/proc/{pid}/ns/net"]
        site = shell.write("site's files/site.toml", SITE)
        shell.family.environment |= {"SLURM_CONF": configuration, "UQDIST_CLUSTER": str(site)}

        def command(*arguments):
            return subprocess.check_output(
                [*shell.prefix, *arguments], env=shell.family.environment, text=True
            )

        def jobs(kind="", state="all"):
            lines = [
                line.split() for line in command("squeue", "-h", f"-t{state}", "-o%i %j %T").splitlines()
            ]
            live = [(job, name) for job, name, now in lines if now in ("PENDING", "RUNNING", "COMPLETING")]
            return [job for job, name in live if not kind or name.endswith("driver") == (kind == "driver")]

        command.jobs = jobs
        yield command


def logs(shell):
    return "".join(path.read_text() for path in sorted(shell.folder.glob("*.runs/jobs/*")))


def test_a_submitted_study_survives_cancelled_workers_and_the_end_of_its_job(shell, slurm):
    audit = Audit(shell.folder, seconds=0.5)
    audit.family = shell.family
    shell("submit", "study.toml")
    assert "has a driver in the queue" in shell("submit", "study.toml", status=1).stderr
    shell.until(lambda: audit.solver_calls().total() >= 5)
    slurm("scancel", *slurm.jobs("worker"))
    shell.until(lambda: audit.solver_calls().total() >= 16)
    (first,) = slurm.jobs("driver", "RUNNING")
    slurm("scancel", "--batch", "--signal=USR1", first)  # what Slurm sends before the wall time
    shell.until(lambda: audit.solver_calls().total() >= 28)
    (second,) = slurm.jobs("driver", "RUNNING")
    assert second != first
    psutil.Process(shell.json("status", "study.toml")["driver"]["pid"]).kill()
    shell.until(lambda: not slurm.jobs(), patience=200)

    status = shell.json("status", "study.toml")
    assert status["status"] == "converged", logs(shell)
    assert status["estimate"]["pf"] == pytest.approx(FOUR_BRANCH.truth, rel=0.05)
    audit.check()
    assert (
        audit.solver_calls().total() <= len(audit.recorded) + 2
    )  # only the two cancelled runs were repeated
    assert not list(shell.folder.rglob("*.pem"))


def test_a_run_outlives_its_driver_and_is_waited_for(shell, slurm):
    shell.write("s.toml", CAMPAIGN)
    shell.write(
        "solver.sh",
        f"echo >> {shell.folder}/calls; until [ -e {shell.folder}/go$1 ]; do sleep 0.1; done; echo y $1",
    )
    calls = shell.write("calls", "")
    driver = shell.start("run", "s.toml")
    shell.until(lambda: len(calls.read_text()) == 2)
    (key,) = shell.folder.rglob("key.pem")
    assert (key.stat().st_mode & 0o777, key.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    driver.kill()
    shell.write("go1.0", "")
    shell.until(lambda: len(slurm.jobs()) == 1)

    driver = shell.start("run", "s.toml", "--json")
    assert "Collected 1 run" in driver.stderr.readline()
    assert "1 running" in driver.stderr.readline()
    shell.write("go2.0", "")
    assert json.loads(driver.communicate()[0])["runs"] == {"new": 0, "reused": 2, "failed": 0}
    assert len(calls.read_text()) == 2


def test_cancel_ends_the_driver_its_successor_the_workers_and_the_solvers(shell, slurm):
    shell.write("s.toml", CAMPAIGN)
    shell.write("solver.sh", "sleep 1000; true")
    shell("submit", "s.toml", "--set", "cluster.max_running=1")
    shell.until(lambda: shell.family.members("sleep 1000"))
    assert "Stopped 2 driver jobs, 1 worker job" in shell("cancel", "s.toml").stdout
    shell.until(lambda: not slurm.jobs())
    assert not shell.family.survivors()
    assert shell.json("status", "s.toml")["runs"] == {"finished": 0, "failed": 0, "pending": 2}
    assert not list(shell.folder.rglob("*.pem"))


def test_jobs_that_are_refused_or_never_join_give_a_message(shell, slurm):
    shell.write("s.toml", CAMPAIGN)
    shell.write("solver.sh", "echo y 1")
    assert "invalid partition" in shell("run", "s.toml", "--set", "cluster.queue=absent", status=1).stderr
    message = shell("run", "s.toml", "--set", "cluster.setup=module load ccx", status=1).stderr
    assert "end without joining the driver" in message
    assert "module: command not found" in message


@pytest.mark.needs("mpirun")
def test_threads_mpi_ranks_and_set_up_lines_reach_the_solver(shell, slurm):
    shell.write("s.toml", CAMPAIGN)
    ranks = "mpirun --allow-run-as-root --bind-to none --mca oob_tcp_if_include lo -n $2"
    shell.write("solver.sh", f"{ranks} sh -c 'echo y $((FROM_SETUP + OMP_NUM_THREADS * SLURM_NTASKS))'")
    changes = ["cluster.ranks=3", "cluster.cores=2", "cluster.setup=export FROM_SETUP=100"]
    assert shell.json("run", "s.toml", *(f"--set={each}" for each in changes))["mean"] == {"y": 3 * 106}


def test_a_worker_starts_no_run_that_its_wall_time_cannot_hold(shell, slurm):
    shell.write("s.toml", CAMPAIGN)
    shell.write("solver.sh", "sleep 7; echo y $SLURM_JOB_ID")
    changes = ["cluster.workers=1", "cluster.walltime=60", "cluster.run_time=50"]
    assert shell.json("run", "s.toml", *(f"--set={each}" for each in changes))["mean"] == {"y": 1.5}
    assert sorted(path.name for path in shell.folder.glob("s.runs/0*")) == ["000000", "000001"]
