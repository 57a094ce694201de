"""Real batch systems, each in namespaces of its own."""

import contextlib
import re
import subprocess
from pathlib import Path

import psutil
import pytest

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
# It answers from a cache that is 10 s old, as large sites do.
LAGGING_QSTAT = """
    #!/bin/sh
    case "$1" in
      record) while sleep 0.5; do
        for o in "" -r; do /usr/bin/qstat $o > "$0.new"; mv "$0.new" "$0$o.$(date +%s)"; done
      done ;;
      -j) exec /usr/bin/qstat "$@" ;;
    esac
    for age in 10 11 12 13 14 15; do cat "$0$1.$(( $(date +%s) - age ))" 2>/dev/null && break; done; true
"""


class Site:
    """Calling it runs a command beside the batch system."""

    def __init__(self, shell, kind, keys):
        self.shell, self.kind = shell, kind
        site = shell.write(
            "site's files/site.toml", f'kind = "{kind}"\nworkers = 2\ninterface = "lo"\n{keys}'
        )
        shell.family.environment["UQDIST_CLUSTER"] = str(site)
        shell.write("s.toml", CAMPAIGN)

    def __call__(self, *arguments):
        return subprocess.check_output(
            [*self.shell.prefix, *arguments], env=self.shell.family.environment, text=True
        )

    def jobs(self, kind="", *, running=False):
        """The ids of the driver's jobs, of the workers', or of all."""
        if self.kind == "slurm":
            listed = [line.split() for line in self("squeue", "-h", "-o%i %t %j").splitlines()]
        else:
            listed = re.findall(
                r"(?m)^ *(\d+) +(?:\S+ +){3}(\S+).*\n +Full jobname: +(\S+)", self("/usr/bin/qstat", "-r")
            )
        return [
            job
            for job, state, name in listed
            if (not kind or name.endswith("driver") == (kind == "driver")) and (not running or state in "Rr")
        ]

    def cancel(self, jobs):
        self("scancel" if self.kind == "slurm" else "qdel", *jobs)

    def driver(self):
        (process,) = self.shell.until(
            lambda: [each for each in self.shell.family.members() if {"drive", "run"} & _words(each)]
        )
        return process

    def logs(self):
        return "".join(path.read_text() for path in sorted(self.shell.folder.glob("*.runs/jobs/uq-*")))


def _words(process):
    with contextlib.suppress(psutil.Error):
        return set(process.cmdline()[:5]) if "python" in process.cmdline()[0] else set()
    return set()


@contextlib.contextmanager
def _beside(script, words):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = ["bash", Path(__file__).with_name(script), "sh", "-c", f"echo {words}; read -r _"]
    with subprocess.Popen(command, **pipes) as cluster:
        yield cluster, cluster.stdout.readline().split()


@pytest.fixture
def slurm(shell):
    with _beside("with-slurm.sh", "$SLURM_CONF $$") as (_, (configuration, pid)):
        shell.prefix = ["nsenter", f"--net=/proc/{pid}/ns/net"]
        shell.family.environment["SLURM_CONF"] = configuration
        site = Site(shell, "slurm", 'memory = "200MB"\ndriver.memory = "1GB"')
        site.folder = Path(configuration).parent
        yield site
        (site.folder / "down").unlink(missing_ok=True)


@pytest.fixture
def sge(shell):
    with _beside("with-sge.sh", "$SGE_ROOT") as (cluster, (root,)):
        (first,) = psutil.Process(cluster.pid).children()
        shell.prefix = [
            "nsenter",
            f"--target={first.pid}",
            "--net",
            "--mount",
            "--uts",
            "--pid",
            f"--wdns={shell.folder}",
        ]
        shell.family.environment |= {"SGE_ROOT": root, "SGE_CELL": "default"}
        yield Site(shell, "sge", 'directives = "-V"\ndriver.directives = "-V"')


@pytest.fixture
def lagging_sge(shell, sge):
    (qstat := shell.write("bin/qstat", LAGGING_QSTAT)).chmod(0o755)
    subprocess.Popen([*shell.prefix, qstat, "record"], env={"SGE_ROOT": shell.family.environment["SGE_ROOT"]})
    shell.family.environment["PATH"] = f"{qstat.parent}:{shell.family.environment['PATH']}"
    with open(shell.family.environment["UQDIST_CLUSTER"], "a") as site:  # noqa: PTH123
        site.write(f"\nsetup = 'export PATH={qstat.parent}:$PATH'")
    return sge


_NEEDS = {"slurm": ("slurmctld", "munged"), "sge": ("qconf",), "lagging_sge": ("qconf",)}


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.needs(*each)) for name, each in _NEEDS.items()])
def site(request):
    return request.getfixturevalue(request.param)
