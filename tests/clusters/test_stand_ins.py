"""Job scripts as text, and PBS and LSF, which cannot run here, through stand-ins for their commands."""

import collections
import os
import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

import uqdist as uq
from benchmarks.kills import Audit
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
# One program stands in for all commands. A job is a process, and its id is the process id.
STAND_IN = r"""#!/bin/bash
cd "$(dirname "$0")/../jobs"
alive() { grep -qs '^State:.[^Z]' /proc/$1/status; }
line() {
  state=$(test -e $1.started && echo RUN || echo PEND)
  case ${0##*/} in
    qstat) alive $1 && echo "$1.he*  uq-a  me  0 ${state:0:1} long" | tr P H || echo "Unknown Job Id $1" ;;
    bjobs) alive $1 && echo "$1  me  $state  long" || echo "Job <$1> is not found" ;;
  esac
}
named() { for file in $(grep -slE -- "-[NJ] $1$" *.job); do echo ${file%.job}; done; }
case ${0##*/} in
  qsub | bsub)
    script=$(mktemp -p .); cat > $script; after=$(grep -oE '[0-9]+' <<< "$*")
    (
      id=$BASHPID; ln $script $id.job; touch $id.log
      while [ "$after" ] && alive $after; do sleep 0.1; done
      touch $id.started; PBS_JOBID=$id.head LSB_JOBID=$id exec bash $id.job >> $id.log 2>&1
    ) < /dev/null > /dev/null 2>&1 &
    [ ${0##*/} = qsub ] && echo $!.head || echo "Job <$!> is submitted to queue <long>." ;;
  qselect) named $4 | sed 's/$/.head/' ;;
  qstat) [ $1 = -f ] || for job; do [ $job != ${job%.head} ] && line ${job%.head}; done ;;
  bjobs) for job in $([ $1 = -J ] && named $2 || echo "${@#-p}"); do line $job; done ;;
  qdel) for job; do [ $job != ${job%.head} ] && kill ${job%.head} 2>/dev/null; done ;;
  bkill) kill "$@" 2>/dev/null ;;
esac
exit 0
"""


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


@pytest.mark.parametrize(
    ("keys", "written", "absent"),
    [
        ({"kind": "slurm", "memory": "none"}, "-t ", "--mem"),
        ({"kind": "slurm", "memory_per_cpu": "1GB"}, "--mem-per-cpu=", "--mem="),
        ({"kind": "slurm", "directives": "--mem-per-cpu=1G"}, "--mem-per-cpu=", "--mem="),
        ({"kind": "slurm", "omit_directives": ["--time", "#SBATCH --cpus-per-task"]}, "--mem=", "-t |--cpus"),
        ({"kind": "pbs", "memory": "none"}, "ncpus=", "mem="),
        ({"kind": "sge", "memory": "none"}, "h_rt=", "h_vmem"),
        ({"kind": "lsf", "memory": "none"}, "-W ", "-M "),
    ],
)
def test_a_sites_rules_hold_for_the_workers_and_for_the_driver(keys, written, absent):
    for job in (cluster := uq.Cluster(**keys), cluster.as_driver()):
        assert written in job.header("a")
        assert not re.search(absent, job.header("a"))


def test_a_job_of_several_workers_asks_for_what_all_need():
    keys = {"cores": 4, "workers_per_job": 8, "memory": "1GB"}
    assert "--cpus-per-task=32\n#SBATCH --mem=8G" in uq.Cluster(kind="slurm", **keys).header("a")
    assert "select=1:ncpus=32:mem=8192MB" in uq.Cluster(kind="pbs", **keys).header("a")


@pytest.fixture
def programs(shell, monkeypatch):
    """Puts a program on the path."""
    monkeypatch.setenv("PATH", f"{shell.folder}/bin:{os.environ['PATH']}")
    shell.family.environment["PATH"] = os.environ["PATH"]
    return lambda name, text: shell.write(f"bin/{name}", text).chmod(0o755)


def test_slurms_commands_reach_the_cluster_of_the_directives(shell, programs, monkeypatch):
    record = f'#!/bin/sh\necho "$* $SLURM_CONF_SERVER$SLURM_JWT$SLURM_JOB_ID" >> {shell.folder}/calls'
    programs("squeue", f"{record}\nprintf 'CLUSTER: far\\n7 PD Priority\\n8 CG None\\n'")
    programs("scancel", record)
    for name in ("SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_JOB_ID"):
        monkeypatch.setenv(name, name[6])
    cluster = uq.Cluster(kind="slurm", directives="--clusters=far")
    assert cluster.states(["7", "8"]) == {"7": "waiting"}
    cluster.cancel_jobs(["7"])
    assert re.fullmatch(r"(--clusters=far .* CJ\n){2}", (shell.folder / "calls").read_text())


@pytest.mark.parametrize(
    ("kind", "program", "answer"),
    [
        (
            "pbs",
            "qstat",
            "Job Id: 7.head\n    comment = Not Running: Insufficient amount of reso\n\turce: ncpus\n",
        ),
        (
            "lsf",
            "bjobs",
            "JOBID USER STAT\n7 me PEND long\n Not Running: Insufficient amount of resource: ncpus\n",
        ),
    ],
)
def test_reasons_for_waiting(programs, kind, program, answer):
    programs(program, f"#!/bin/sh\nprintf %b {shlex.quote(repr(answer)[1:-1])}")
    assert uq.Cluster(kind=kind).reason("7") == "Not Running: Insufficient amount of resource: ncpus"


@pytest.mark.parametrize("kind", ["pbs", "lsf"])
def test_a_study_through_stand_ins(kind, shell, programs):
    for name in ("qsub", "qstat", "qselect", "qdel", "bsub", "bjobs", "bkill"):
        programs(name, STAND_IN)
    (shell.folder / "jobs").mkdir()
    audit = Audit(shell.folder, campaign=8, seconds=1)
    audit.family = shell.family
    shell("submit", "study.toml", f"--set=cluster={{kind = '{kind}', workers = 1, interface = 'lo'}}")
    shell.until(lambda: audit.solver_calls().total() >= 2)
    os.kill(uq.Study.load(shell.folder).status()["driver"]["pid"], signal.SIGTERM)
    assert not shell.family.survivors(patience=120)
    assert shell.json("status", "study.toml")["status"] == "complete"
    audit.check()
    assert audit.solver_calls().total() == 8


@pytest.mark.parametrize(
    ("variables", "launcher"),
    [
        ({"PE_HOSTFILE": "a 4 all.q@a UNDEFINED\nb 3 all.q@b UNDEFINED"}, ["qrsh", "-inherit"]),
        ({"PBS_NODEFILE": "a\na\na\na\nb\nb\nb"}, ["pbs_tmrsh"]),
        ({"LSB_MCPU_HOSTS": "a 4 b 3"}, ["blaunch"]),
    ],
)
def test_the_hosts_of_an_allocation(shell, monkeypatch, variables, launcher):
    for name, text in variables.items():
        monkeypatch.setenv(name, str(shell.write("hosts", text)) if name.endswith("FILE") else text)
    cluster = uq.Cluster(kind="allocation", cores=2)
    assert cluster.hosts() == ["a", "b", "a"]
    assert cluster.on_host("b", ["/my python", "-P"]) == [*launcher, "b", "'/my python' -P"]
    with pytest.raises(uq.StudyError, match="needs 5 cores, and this job has 4"):
        uq.Cluster(kind="allocation", cores=5).hosts()


def test_an_interface_that_the_driver_lacks_is_named(tmp_path):
    keys = {"analysis": uq.Campaign(points={"x": [1]}), "cluster": {"kind": "slurm", "interface": "ib9"}}
    with pytest.raises(uq.StudyError, match=r"cluster\.interface: .* has no ib9, only .*lo"):
        uq.Study(inputs={"x": 0.5}, model={"expression": "x"}, folder=tmp_path, **keys).run()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "a\n#SBATCH --uid=0"}, "queue: should be a name"),
        ({"directives": ["-x\nrm -r ~"]}, "directives: should be one line"),
        ({"memory": 8}, 'memory: should be an amount such as "512MB"'),
        ({"memory": "1GB", "memory_per_cpu": "1GB"}, "give either memory or memory_per_cpu"),
        ({"nodes": 2, "workers_per_job": 2}, "workers_per_job: the workers of a job share one node"),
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
