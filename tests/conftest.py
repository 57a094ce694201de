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

import uqdist as uq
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
        assert "fault in uqdist" not in stderr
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


class Browser:
    """Headless Chromium. `problems` collects console errors, and requests beyond the page's own origin."""

    def __init__(self, page):
        self.page, self.problems = page, []
        page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        page.on("request", self._requested)
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("dialog", lambda dialog: (self.problems.append(dialog.message), dialog.dismiss()))

    def _requested(self, request):
        if not request.url.startswith(self._allowed):
            self.problems.append(request.url)

    def open(self, address):
        self._allowed = address.partition("?")[0]
        self.page.goto(address)

    def check_report(self, path):
        """Returns the titles of its pictures."""
        self.open(path.absolute().as_uri())
        for width in (1100, 360):
            self.page.set_viewport_size({"width": width, "height": 800})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
            assert self.page.evaluate(_CLIPPED_TEXTS) == []
        assert self.problems == []
        return self.page.locator("figure h2").all_inner_texts()


_CLIPPED_TEXTS = """[...document.querySelectorAll("svg text")].filter(text => {
    const inner = text.getBoundingClientRect(), outer = text.ownerSVGElement.getBoundingClientRect();
    return ["left", "top"].some(side => inner[side] < outer[side] - 2)
        || ["right", "bottom"].some(side => inner[side] > outer[side] + 2);
}).map(text => text.textContent)"""


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        yield Browser(chromium.new_page())
        chromium.close()


@pytest.fixture
def pictures(shell, request):
    """Writes a study's report, checks it in the browser, and gives the titles of its pictures."""

    def of(study=".", changes=None):
        path = uq.Study.load(shell.folder / study, changes).report()
        return request.getfixturevalue("browser").check_report(path)

    return of
