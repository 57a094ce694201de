"""PBS, Grid Engine and LSF cannot run here: their scripts are checked as text, and run by stand-ins."""

import collections
import os
from pathlib import Path

import numpy as np
import pytest

import uqdist as uq
from uqdist.execution.batch.worker_jobs import worker_script
from uqdist.execution.folders import RunFolders
from uqdist.execution.jobs import Job, ModelRunner
from uqdist.execution.planner import Planner

KEYS = {"cores": 2, "ranks": 4, "memory": "16GB", "walltime": "1-02:00:30", "queue": "long", "account": "p1"}
HEADERS = {
    "slurm": "#SBATCH -p long|#SBATCH -A p1|#SBATCH --cpus-per-task=2|"
    "#SBATCH --mem=16G|#SBATCH -t 26:00:30|#SBATCH --ntasks=4",
    "pbs": "#PBS -q long|#PBS -A p1|#PBS -l select=1:ncpus=8:mem=16384MB:mpiprocs=4:ompthreads=2|"
    "#PBS -l walltime=26:00:30",
    "sge": "#$ -q long|#$ -P p1|#$ -l h_vmem=2048M|#$ -l h_rt=26:00:30|#$ -pe smp 8|#$ -S /bin/bash",
    "lsf": '#BSUB -q long|#BSUB -P "p1"|#BSUB -n 8|#BSUB -W 26:01|#BSUB -R "span[hosts=1]"',
}
# The command that submits, and its answer; the command that lists, and its answer for a queued job 7.
ANSWERS = {
    "pbs": (
        "qsub",
        "%s.head",
        "qstat",
        "7.head   uq-a  me  0 Q long\n6.head  uq-a me 00:01:00 F long\nqstat: Unknown Job Id 8",
    ),
    "sge": (
        "qsub",
        'Your job %s ("a") has been submitted',
        "qstat",
        " 7 0.5 a me qw 12/20/2026\n 6 0.5 a me Eqw 12/20/2026",
    ),
    "lsf": (
        "bsub",
        "Job <%s> is submitted to queue <long>.",
        "bjobs",
        "7 me PEND long\n6 me EXIT long\nJob <8> is not found",
    ),
}


@pytest.mark.parametrize("kind", HEADERS)
def test_job_scripts(kind):
    cluster = uq.Cluster(kind=kind, **KEYS, directives="--own", setup="module load ccx")
    lines = worker_script(
        cluster, cluster.header("a"), "tls://head:1", Path("/a b/$(x)"), Path(".w")
    ).splitlines()
    assert set(HEADERS[kind].split("|")) <= set(lines)
    assert "#SBATCH -n 1" not in lines
    assert lines[lines.index("") - 1].endswith(" --own")
    assert "export OMP_NUM_THREADS=2" in lines
    assert lines[-3] == "module load ccx"
    assert "worker tls://head:1 --keys '/a b/$(x)'" in lines[-1]


@pytest.mark.parametrize("kind", ANSWERS)
def test_a_study_through_stand_ins(kind, shell, monkeypatch):
    submit, accepted, listing, listed = ANSWERS[kind]
    programs = {
        submit: f"cat > job.$$; bash job.$$ > log.$$ 2>&1 & printf '{accepted}\\n' $!",
        listing: f"echo '{listed}'",
        "qdel": 'kill "$@"',
        "bkill": 'kill "$@"',
    }
    for name, body in programs.items():
        shell.write(f"bin/{name}", f"#!/bin/sh\n{body}").chmod(0o755)
    monkeypatch.setenv("PATH", f"{shell.folder}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("UQDIST_TEST_TAG", shell.family.tag)
    cluster = uq.Cluster(kind=kind, workers=1, interface="lo")
    assert cluster.still_queued(["6", "7", "8"]) == {"7"}

    monkeypatch.setattr(type(cluster), "still_queued", lambda _, jobs: set(jobs))
    inputs, campaign = {"x": 1.0}, uq.Campaign(points={"x": [1, 2]})
    study = uq.Study(
        inputs=inputs, model={"expression": "2 * x"}, analysis=campaign, cluster=cluster, folder=shell.folder
    )
    assert study.run().mean == {"y": 3}
    assert not shell.family.survivors()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "a\n#SBATCH --uid=0"}, "queue: should be a name"),
        ({"directives": ["-x\nrm -r ~"]}, "directives: should be one line"),
        ({"memory": 8}, 'memory: should be an amount such as "512MB"'),
        ({"run_time": "2h"}, "run_time: must be shorter than walltime"),
        ({"driver": {"gpu": 1}}, 'driver.gpu: unknown key. Did you mean "gpus"'),
        ({"image": "x"}, 'image: this kind does not use it \\(only "kubernetes"\\)'),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Cluster(kind="slurm", **keys)


def test_the_shipped_site_files_can_be_submitted(shell):
    shell("init", ".")
    deploy = Path(__file__).parents[2] / "deploy"
    script = shell(
        "submit",
        "study.toml",
        "--dry-run",
        "--cluster",
        deploy / "slurm/site.toml",
        "--set",
        "cluster.driver.gpus=1",
    ).stdout
    assert {"#SBATCH -t 24:00:00", "#SBATCH --signal=B:USR1@120", "#SBATCH --gres=gpu:1"} <= set(
        script.splitlines()
    )
    assert (
        "kind: Job"
        in shell("submit", "study.toml", "--dry-run", "--cluster", deploy / "kubernetes/site.toml").stdout
    )
    assert 'submit needs "slurm" or "kubernetes"' in shell("submit", "study.toml", status=2).stderr
    assert not (shell.folder / "study.runs").exists()


def test_lost_workers_are_blamed_on_a_point_only_when_it_is_at_fault(tmp_path):
    box = uq.Model(expression="x").load(tmp_path, ["x"])
    planner = Planner(ModelRunner(box, ["x"], set(), RunFolders(tmp_path)), np.array([40.0, np.nan]), None)
    job = Job(np.array([3]), np.ones((1, 1)))
    assert planner.run_time == 50
    assert [planner.after_loss(job, 0, 80, 1000) for _ in range(10)] == [[]] * 10
    assert planner.run_time == 100
    assert planner.take(collections.deque([3, 4]), 1) == [3]
    assert "whole wall time" in planner.after_loss(job, 0, 950, 1000)[0].no_result[3][0]
