import contextlib

import psutil
import pytest

from benchmarks.service_process import Service

# A run at x waits until the file `open` or `open-x` exists. Negative x gives no result until `mended` exists.
SOLVER = """
    x=${{1%.*}}
    echo $x >> {folder}/calls
    until [ -e {folder}/open ] || [ -e {folder}/open-$x ]; do sleep 0.05; done
    [ $x -ge 0 ] || [ -e {folder}/mended ] || exit 1
    echo "y = $((2 * x))"
"""
STUDY = """
    inputs.x = { distribution = "uniform", lower = 0, upper = 9 }
    model = { command = "sh solver.sh {{ x }}", outputs.y = { regex = 'y = (\\S+)' } }
    analysis = { type = "campaign", points = { x = [1, 2] } }
"""


class Gated:
    """A study in the folder `gated`, whose runs the test lets end one by one."""

    def __init__(self, shell):
        self.shell, self.folder = shell, shell.write("gated/study.toml", STUDY).parent
        shell.write("gated/solver.sh", SOLVER.format(folder=shell.folder))
        shell.write("calls", "")

    def submit(self, service, *points, changes=None, **keys):
        return service.client.submit(
            self.folder, {"analysis.points.x": list(points), **(changes or {})}, **keys
        )

    def open(self, *points):
        for name in [f"open-{x}" for x in points] or ["open"]:
            self.shell.write(name, "")

    @property
    def calls(self):
        return list(map(int, (self.shell.folder / "calls").read_text().split()))

    def until_calls(self, count):
        self.shell.until(lambda: len(self.calls) >= count)
        return self.calls


@pytest.fixture
def gated(shell):
    return Gated(shell)


@pytest.fixture
def serve(shell):
    """Starts a service with these keys of its pool. The shell's commands then have its token."""
    started = []

    def start(*options, **pool):
        options = [*options, *(f"--set=cluster.{key}={value}" for key, value in pool.items())]
        started.append(service := Service(shell.folder, *options, family=shell.family, prefix=shell.prefix))
        shell.family.environment["UQDIST_TOKEN"] = service.token
        return service

    yield start
    for service in started:
        assert "Traceback" not in service.log()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """One service for the tests of a file that make few runs."""
    service = Service(tmp_path_factory.mktemp("service"), "--set=cluster.workers=1")
    yield service
    for process in service.family.members():
        with contextlib.suppress(psutil.Error):
            process.kill()
    assert "Traceback" not in service.log()
