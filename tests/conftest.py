import contextlib
import json
import os
import shutil
import subprocess
import sys
import textwrap
import time

import psutil
import pytest
from hypothesis import settings

from benchmarks.processes import Family

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and os.geteuid():
        pytest.skip("needs root, for namespaces and mounts")
    for marker in item.iter_markers("needs"):
        if absent := [program for program in marker.args if not shutil.which(program)]:
            pytest.skip(f"needs {', '.join(absent)}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("UQDIST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"no test may be skipped here: {report.longrepr}"
    return report


class Shell:
    """A user's folder and terminal."""

    def __init__(self, folder):
        self.folder, self.family = folder, Family()
        self.prefix = []  # to enter another network namespace

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        return path

    def start(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        options = {"cwd": self.folder, "env": self.family.environment, **pipes, **options}
        return subprocess.Popen(
            [*self.prefix, sys.executable, "-m", "uqdist", *map(str, arguments)], **options
        )

    def __call__(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        stdout, stderr = process.communicate()
        assert process.returncode == status, stderr
        assert "Traceback" not in stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def json(self, *arguments, **options):
        def refuse(constant):
            raise AssertionError(f"{constant} is no strict JSON")

        return json.loads(self(*arguments, "--json", **options).stdout, parse_constant=refuse)

    @staticmethod
    def until(condition, patience=120):
        deadline = time.monotonic() + patience
        while not (met := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)
        return met


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    for process in shell.family.members():
        with contextlib.suppress(psutil.Error):
            process.kill()
