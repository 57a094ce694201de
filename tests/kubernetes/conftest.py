import csv
import json

import pytest

from tests.kubernetes.api_server import DEPLOY, ApiServer
from tests.kubernetes.control_plane import ControlPlane

POINTS = [1, 2, 3, 4]


class Site:
    """A stand-in cluster, and a study in `a` whose solver doubles x. Runs from x = 3 on wait for `open()`."""

    def __init__(self, shell, server, plane):
        self.shell, self.server, self.plane = shell, server, plane
        shell.write("a/study.toml", f"""
            inputs.x = {{ distribution = "uniform", lower = 0, upper = 9 }}
            analysis = {{ type = "campaign", points = {{ x = {POINTS} }} }}
            [model]
            command = "sh solve.sh {{{{ x }}}}"
            outputs.y = {{ regex = 'y = (\\S+)' }}
        """)  # fmt: skip
        shell.write("a/solve.sh", f"""
            x=${{1%.*}}
            case $1 in 3|3.0|4|4.0) until [ -e {shell.folder}/open ]; do sleep 0.1; done;; esac
            echo "y = $((2 * x))"
        """)  # fmt: skip

    def open(self):
        self.shell.write("open", "")

    def uqdist(self, command, *options, **keywords):
        return self.shell(command, "a/study.toml", "--set=cluster.workers=1", *options, **keywords)

    def start(self, command, *options):
        return self.shell.start(command, "a/study.toml", "--set=cluster.workers=1", *options)

    def status(self, *options):
        return json.loads(self.uqdist("status", "--json", *options).stdout)

    def exported(self):
        self.uqdist("export", "--to", "runs.csv")
        with (self.shell.folder / "runs.csv").open() as file:
            return {float(row["x"]): float(row["y"]) for row in csv.DictReader(file) if row["status"] == "ok"}

    def on_volume(self, pattern):
        return list(self.plane.node.folder.glob(f"volumes/*/{pattern}"))

    def until(self, condition):
        """Wait, but not beyond the end of the Job."""
        self.shell.until(lambda: condition() or self.ending())
        assert not self.ending(), self.logs()

    def until_held(self):
        """Wait until two runs have ended, and the third waits."""
        self.until(lambda: self.on_volume("study.runs/000002*") and "2 done" in self.logs())

    def ending(self):
        drivers = (job for job in self.plane.all("jobs") if job["spec"].get("completions") != 0)
        return [each["type"] for job in drivers for each in job["status"].get("conditions", [])]

    def logs(self):
        return "\n".join(map(self.plane.node.log, self.plane.all("pods")))

    def finish(self):
        self.open()
        assert self.shell.until(self.ending) == ["Complete"], self.logs()

    def until_only(self, *resources):
        self.shell.until(lambda: {resource for resource, _ in self.plane.objects.copy()} == set(resources))


@pytest.fixture
def site(shell):
    server = ApiServer()

    def environment(role, **more):
        configuration = shell.write(role, server.configuration(role))
        return {**shell.family.environment, "KUBECONFIG": str(configuration), **more}

    plane = ControlPlane(
        shell.folder / "node", environment("uqdist-driver", KUBERNETES_SERVICE_HOST="127.0.0.1")
    )
    shell.family.environment = environment("uqdist-user", UQDIST_CLUSTER=str(DEPLOY / "site.toml"))
    shell.family.environment.pop("KUBERNETES_SERVICE_HOST", None)
    with server.serving(plane):
        yield Site(shell, server, plane)
