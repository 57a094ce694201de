"""No Docker engine runs here. The files are validated, and Compose's commands run in network namespaces."""

import os
import re
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import uqdist as uq
from benchmarks.harness import columns

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
WITHOUT_TORCH = "import sys; sys.modules.update(torch=None, gpytorch=None)"


@pytest.mark.needs("docker-compose")
def test_the_compose_file_validates_and_only_the_service_publishes_a_port_on_loopback():
    done = subprocess.run(["docker-compose", "config"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    services = COMPOSE["services"]
    assert {name: each["ports"] for name, each in services.items() if "ports" in each} == {
        "service": ["127.0.0.1:8750:8750"]
    }
    # The command without a profile starts what it always did.
    assert {name for name, each in services.items() if "profiles" not in each} == {
        "scheduler",
        "worker",
        "driver",
    }


def test_the_dockerfile_passes_hadolint():
    done = subprocess.run([BIN / "hadolint", ROOT / "deploy/Dockerfile"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def installed_with(requirements):
    """The names of these packages and of all that they need."""
    names, waiting = set(), list(requirements)
    while waiting:
        wanted = Requirement(waiting.pop())
        if wanted.name not in names and (not wanted.marker or wanted.marker.evaluate({"extra": ""})):
            names.add(wanted.name)
            waiting += metadata.requires(wanted.name) or []
    return names


def test_the_image_of_workers_gets_no_torch():
    stages = re.split(r"^FROM .* AS (\w+)$", (ROOT / "deploy/Dockerfile").read_text(), flags=re.MULTILINE)
    text = dict(zip(stages[1::2], stages[2::2], strict=True))
    assert list(text) == ["base", "worker", "driver"]
    assert re.findall(r"pip install .*", text["worker"]) == ["pip install --no-cache-dir --no-deps ."]
    (code,) = re.findall(r'python -c "(.*?)" > worker.txt', text["base"].replace("\\\n", ""))
    listed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).splitlines()
    assert {"distributed", "numpy"} <= (names := installed_with(listed))
    assert not [name for name in names if "torch" in name]
    targets = {name: service["build"]["target"] for name, service in COMPOSE["services"].items()}
    assert targets == {"scheduler": "worker", "worker": "worker", "driver": "driver", "service": "driver"}


class Network:
    """Hosts on one bridge, each with its own network and mounts. They vanish with their processes."""

    def __init__(self, shell):
        self.shell, self.count = shell, 0
        self.environment = {**shell.family.environment, "PATH": f"{BIN}:{os.environ['PATH']}"}
        self.environment["DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP"] = "11s"
        self.hosts = shell.write("hosts", "127.0.0.1 localhost\n192.0.2.1 scheduler\n192.0.2.3 service")
        self.folders = {name: shell.folder / name for name in ("keys", "study", "data")}
        self.switch, self.hosts_of = self._namespace(), {}
        self.run(self.switch, "ip link add bridge type bridge && ip link set bridge up")

    def _namespace(self):
        command = ["unshare", "--net", "--mount", "sh", "-c", "echo; exec sleep 1000"]
        holder = subprocess.Popen(command, env=self.environment, stdout=subprocess.PIPE)
        holder.stdout.readline()
        return holder.pid

    def enter(self, host):
        return ["nsenter", "--net", "--mount", f"--target={host}"]

    def run(self, host, script):
        subprocess.run([*self.enter(host), "sh", "-ec", script], check=True)

    def host(self, volumes):
        """A new host, which sees only these of the volumes."""
        self.count += 1
        host = self._namespace()
        self.run(
            self.switch,
            f"ip link add port{self.count} up master bridge type veth peer name eth0 netns {host}",
        )
        self.run(
            host, f"ip link set lo up; ip address add 192.0.2.{self.count}/24 dev eth0; ip link set eth0 up"
        )
        self.run(host, f"mount --bind {self.hosts} /etc/hosts")
        for name, folder in self.folders.items():
            folder.mkdir(exist_ok=True)
            if not any(volume.startswith(f"{name}:") for volume in volumes):
                self.run(host, f"mount -t tmpfs tmpfs {folder}")
        return host

    def start(self, service):
        self.hosts_of[service] = host = self.host(COMPOSE["services"][service]["volumes"])
        words = COMPOSE["services"][service]["command"]
        # Docker mounts a tmpfs with noexec unless the options say otherwise.
        (options,) = (each.partition(":")[2] for each in COMPOSE["services"][service]["tmpfs"])
        (scratch := self.shell.folder / "tmp").mkdir(exist_ok=True)
        self.run(host, f"mount -t tmpfs -o noexec,{options} tmpfs {scratch}")
        environment = {**self.environment, "TMPDIR": str(scratch)}
        if COMPOSE["services"][service]["build"].get("target") == "worker":
            site = self.shell.write("worker-image/sitecustomize.py", WITHOUT_TORCH).parent
            environment["PYTHONPATH"] = str(site)
        command = [
            re.sub(r'(?<![^\s"])/(keys|study|data)', lambda name: str(self.folders[name[1]]), word)
            for word in words
        ]
        with (self.shell.folder / f"{service}-{self.count}.log").open("w") as log:
            return subprocess.Popen([*self.enter(host), *command], env=environment, stdout=log, stderr=log)


@pytest.mark.root
@pytest.mark.needs("ccx", "ip", "unshare", "nsenter")
def test_the_compose_services_finish_calculix_though_a_worker_is_cut_off(shell):
    network = Network(shell)
    *_, driver = (network.start(service) for service in ("scheduler", "worker", "worker", "driver"))
    shell.until(lambda: len(list(shell.folder.glob("study/study.runs/0*"))) >= 8 or driver.poll() is not None)
    network.run(network.switch, "ip link set port2 down")
    assert driver.wait() == 0, (shell.folder / "driver-4.log").read_text()

    study = uq.Study.load(shell.folder / "study")
    runs = columns(study)
    assert set(runs["status"]) == {"ok"}
    assert all((shell.folder / f"study/study.runs/{row:06}/bar.dat").exists() for row in runs["run"])
    alone = uq.Study.load(shell.folder / "study", {"cluster.kind": "inline", "store": "alone.zarr"}).run()
    printed = float(re.findall(r"^Pf = (\S+)", (shell.folder / "driver-4.log").read_text(), re.MULTILINE)[0])
    assert printed == pytest.approx(alone.pf, rel=0.06)


@pytest.mark.root
@pytest.mark.needs("ip", "unshare", "nsenter")
def test_a_compose_worker_can_start_a_script_of_the_study(shell):
    shell.write("study/solve.sh", "#!/bin/sh\necho 7").chmod(0o755)
    shell.write("study/study.toml", """
        inputs.x = { distribution = "normal", mean = 0, std = 1 }
        model = { command = "./solve.sh {{ x }}", outputs.y = { regex = '(\\d+)' } }
        analysis = { type = "campaign", size = 2 }
    """)  # fmt: skip
    network = Network(shell)
    *_, driver = (network.start(service) for service in ("scheduler", "worker", "driver"))
    assert driver.wait() == 0, (shell.folder / "driver-3.log").read_text()
    assert list(columns(uq.Study.load(shell.folder / "study"))["y"]) == [7, 7]


@pytest.mark.root
@pytest.mark.needs("ccx", "ip", "unshare", "nsenter")
def test_a_client_with_no_shared_disk_has_the_compose_service_run_calculix(shell):
    network = Network(shell)
    for service in ("scheduler", "worker", "service"):
        network.start(service)
    health = [
        *network.enter(network.hosts_of["service"]),
        *COMPOSE["services"]["service"]["healthcheck"]["test"][1:],
    ]
    shell.until(lambda: not subprocess.run(health, env=network.environment, capture_output=True).returncode)
    token = (shell.folder / "data/token").read_text()
    shell.family.environment |= {
        "UQDIST_SERVER": "http://service:8750",
        "UQDIST_TOKEN": token,
        "no_proxy": "service",
    }
    # The client's study lies on a disk of its own, and the service's folder is hidden from it.
    shell.prefix = [*network.enter(network.host([])), f"--wdns={shell.folder}"]
    shell("init", "study/bar", "--example", "calculix")
    study = shell.json("submit", "study/bar")["id"]
    shell.until(lambda: shell.json("status", study)["ended"] or time.sleep(2), patience=240)
    result = shell.json("status", study)["result"]
    shell("report", study, "--to", "report.html")

    assert not list((shell.folder / "study").iterdir())
    alone = shell.json("run", "study/bar", "--set=cluster.kind=inline")
    assert (result["status"], result["pf"]) == ("converged", pytest.approx(alone["pf"], rel=0.06))
    assert f"Pf = {result['pf']:.3e}" in (shell.folder / "report.html").read_text()
    assert len(list(shell.folder.glob("data/stores/*.runs/0*/bar.dat"))) == result["runs"]["new"]
