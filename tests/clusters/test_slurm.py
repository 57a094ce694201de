"""What happens at a site with Slurm, against a real one."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from benchmarks.kills import Audit
from benchmarks.problems import FOUR_BRANCH

pytestmark = [pytest.mark.root, pytest.mark.needs("slurmctld", "munged", "ip", "nsenter")]


def changed(*changes):
    return [f"--set=cluster.{each}" for each in changes]


def start_when_requeued(shell, slurm, job):
    """Slurm would hold a requeued job for two minutes."""
    shell.until(lambda: slurm("squeue", "-h", f"-j{job}", "-o%t").strip() == "PD")
    time.sleep(2)  # Within the second of the requeue, the node refuses the job: "Job credential revoked".
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")


@pytest.mark.timeout(900)
def test_a_submitted_study_survives_a_preemption_an_outage_and_a_full_submit_limit(shell, slurm):
    assert "KillWait                = 30 sec" in slurm("scontrol", "show", "config")
    pace = shell.write("pace", "2")
    audit = Audit(shell.folder, seconds=f"$(cat {pace})")
    audit.family = shell.family

    def more_runs():
        due = audit.solver_calls().total() + 2
        shell.until(lambda: audit.solver_calls().total() >= due, patience=200)

    def shown(text):
        shell.until(lambda: text in (shell.folder / "study.runs/activity.json").read_text(), patience=200)
        shell.until(lambda: text in shell("status", "study.toml").stdout)

    shell("submit", "study.toml", *changed("workers=1", "walltime=60", "driver.walltime=1h"))
    more_runs()
    (job,) = slurm.jobs("driver", running=True)
    slurm("sbatch", "--partition=urgent", "--ntasks=16", "--output=/dev/null", "--wrap=true")
    start_when_requeued(shell, slurm, job)
    more_runs()
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)

    pace.write_text("8")
    (slurm.folder / "down").touch()
    os.kill(int((slurm.folder / "slurmctld.pid").read_text()), signal.SIGTERM)
    time.sleep(65)  # longer than the workers' wall time
    shown("Unable to contact slurm controller")
    pace.write_text("2")
    (slurm.folder / "down").unlink()
    more_runs()

    # The successor starts at a full limit, so it gets no successor of its own, and must be requeued.
    (slurm.folder / "submit-limit").touch()
    slurm("scancel", "--batch", "--signal=USR1", job)  # what Slurm sends before the wall time
    shown("1 worker job not accepted yet (sbatch failed: sbatch: error: QOSMaxSubmitJobPerUserLimit")
    (successor,) = slurm.jobs("driver")
    assert successor != job
    slurm("scancel", "--batch", "--signal=USR1", successor)
    start_when_requeued(shell, slurm, successor)
    pace.write_text("0")
    (slurm.folder / "submit-limit").unlink()
    shell.until(lambda: not slurm.jobs(), patience=300)

    status = shell.json("status", "study.toml")
    assert status["status"] == "converged", slurm.logs()
    assert status["estimate"]["pf"] == pytest.approx(FOUR_BRANCH.truth, rel=0.05)
    audit.check()
    # Only the preempted run was repeated, and perhaps one whose job was over when the controller came back.
    assert audit.solver_calls().total() <= len(audit.recorded) + 2


def test_the_users_scancel_of_the_running_driver_ends_the_chain_and_a_sigterm_does_not(shell, slurm):
    shell.write("solver.sh", "sleep 1000; true")
    shell("submit", "s.toml")
    shell.until(lambda: len(shell.family.members("sleep 1000")) == 2)
    first = slurm.driver()
    first.terminate()  # as a node's shutdown does
    first.wait(60)
    shell.until(lambda: slurm.logs().count("2 running") == 2 and len(slurm.jobs("driver")) == 2)
    slurm.cancel(slurm.jobs("driver", running=True))
    shell.until(lambda: not slurm.jobs())
    assert "The job was cancelled" in slurm.logs()
    assert not shell.family.survivors()


def test_waiting_jobs_show_slurms_reason_everywhere(shell, slurm, browser):
    shell.write("solver.sh", "echo y $1")
    too_long = changed("queue=short", "walltime=2h")
    assert (
        "more than the site allows: PartitionTimeLimit"
        in shell("check", "s.toml", *too_long, status=1).stderr
    )

    shell("submit", "s.toml", *too_long)
    shell.until(lambda: "in the queue (PartitionTimeLimit)" in shell("status", "s.toml").stdout)
    assert "the driver's job" in shell.json("status", "s.toml")["waiting"]
    shell("cancel", "s.toml")

    shell.family.environment["SQUEUE_STATES"] = "RUNNING"  # a user's default, which hides waiting jobs
    driver = shell.start("run", "s.toml", "--json", *too_long)
    waiting = "Waiting: 2 worker jobs in the queue (PartitionTimeLimit)"
    assert any(waiting in line for line in driver.stderr)
    assert waiting in shell("status", "s.toml").stdout
    prefix, shell.prefix = shell.prefix, []
    browser.open(shell.start("watch", "s.toml").stdout.readline().strip())
    assert waiting in browser.page.inner_text("header")
    shell.prefix = prefix
    slurm("scontrol", "update", "PartitionName=short", "MaxTime=3:00:00")
    assert json.loads(driver.communicate()[0])["mean"] == {"y": 1.5}


def test_a_drained_node_is_waited_for_as_long_as_the_user_allows(shell, slurm):
    shell.write("solver.sh", "echo y $1")
    slurm("scontrol", "update", "PartitionName=debug", "State=DRAIN")
    message = shell("run", "s.toml", *changed("retry_for=2s"), status=1).stderr
    assert "inactive or drain" in message
    assert "See cluster.retry_for" in message
    slurm("scontrol", "update", "NodeName=node", "State=DRAIN", "Reason=repair")
    driver = shell.start("run", "s.toml", "--json")
    assert any("Passing fault" in line for line in driver.stderr)
    slurm("scontrol", "update", "PartitionName=debug", "State=UP")
    assert any("in the queue (Nodes required for job are DOWN, DRAINED" in line for line in driver.stderr)
    slurm("scontrol", "update", "NodeName=node", "State=RESUME")
    assert json.loads(driver.communicate()[0])["mean"] == {"y": 1.5}


def test_a_site_that_forbids_mem(shell, slurm):
    (slurm.folder / "no-memory-per-node").touch()
    shell.write("solver.sh", "echo y ${SLURM_MEM_PER_CPU:-0}")
    assert "This site takes no --mem" in shell("run", "s.toml", status=1).stderr
    shell.write("site's files/site.toml", 'kind = "slurm"\ninterface = "lo"\nmemory_per_cpu = "300MB"')
    shell("submit", "s.toml")
    shell.until(lambda: not slurm.jobs())
    assert shell.json("status", "s.toml")["estimate"]["mean"] == {"y": 300}


@pytest.mark.needs("mpirun")
def test_threads_mpi_ranks_and_set_up_lines_reach_the_solver(shell, slurm):
    ranks = "mpirun --allow-run-as-root --bind-to none --mca oob_tcp_if_include lo -n $2"
    shell.write("solver.sh", f"{ranks} sh -c 'echo y $((FROM_SETUP + OMP_NUM_THREADS * $0))' $SLURM_NTASKS")
    changes = changed("ranks=3", "cores=2", "setup=export FROM_SETUP=100", 'interface=["ib9", "lo"]')
    assert shell.json("run", "s.toml", *changes)["mean"] == {"y": 3 * 106}


def test_workers_fill_an_allocation_that_the_user_has(shell, slurm):
    shell.write(
        "solver.sh",
        f"""
        touch {shell.folder}/step-$SLURM_STEP_ID
        until [ $(ls {shell.folder}/step-* | wc -l) = 2 ]; do sleep 0.1; done
        echo y $((SLURM_JOB_ID * 10 + OMP_NUM_THREADS))
        """,
    )
    shell.write("site's files/site.toml", 'kind = "allocation"\ninterface = "lo"\ncores = 2')
    assert "needs a job" in shell("run", "s.toml", status=2).stderr
    command = [
        *shell.prefix,
        "salloc",
        "--ntasks=5",
        sys.executable,
        "-m",
        "uqdist",
        "run",
        "s.toml",
        "--json",
    ]
    printed = subprocess.check_output(command, cwd=shell.folder, env=shell.family.environment)
    assert json.loads(printed)["mean"] == {"y": 12}
    assert not shell.family.survivors()
