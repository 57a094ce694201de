import contextlib
import fnmatch
import json
import os
import shutil
import subprocess
import sys
import textwrap
import time

import psutil
import pytest
from click.testing import CliRunner
from hypothesis import settings

import uqdist as uq
from benchmarks.processes import Family
from uqdist.cli.main import main
from uqdist.garbage import collect_less_often

collect_less_often()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


# Tests that need no system package, but take too long for `make test`. Each is a pattern of test ids.
SLOW = [
    "analyses/test_ak_mcs.py::test_the_problems_of_the_papers",
    "analyses/test_ak_mcs.py::test_the_settings_of_the_papers",
    "analyses/test_ak_mcs.py::test_traps",
    "analyses/test_bounds.py::test_every_kind_of_input_with_a_copula",
    "analyses/test_bounds.py::test_free_bounds_enclose_parametric_bounds_*",
    "analyses/test_bounds.py::test_fuzzy_levels_share_their_runs",
    "analyses/test_calibrate.py::test_a_ridge_is_kept_to_its_tips",
    "analyses/test_calibrate.py::test_back_propagation_as_in_the_thesis",
    "analyses/test_collapse.py::test_a_quantile_*",
    "analyses/test_collapse.py::test_a_user_is_led_*",
    "analyses/test_collapse.py::test_bounds_*",
    "analyses/test_collapse.py::test_direct_*",
    "analyses/test_optimize.py::test_optima",
    "analyses/test_propagate.py::test_runs_near_a_limit_state_*",
    "analyses/test_quantile.py::test_the_problems_of_the_papers",
    "analyses/test_rough_responses.py::test_a_flag_that_is_partly_chance_*",
    "analyses/test_rough_responses.py::test_scatter_*",
    "analyses/test_rough_responses.py::test_problems_of_solvers",
    "analyses/test_second_level.py::test_second_level_kriging_gives_*",
    "analyses/test_sensitivity.py::test_p_boxes",
    "analyses/test_sensitivity.py::test_ten_of_78_inputs_are_found",
    "cli/test_commands.py::test_a_live_driver_is_private_and_outlives_its_workers",
    "cli/test_commands.py::test_a_stopped_driver_leaves_no_process_and_resumes",
    "cli/test_commands.py::test_sigkill_in_the_middle_of_learning",
    "clusters/test_stand_ins.py::test_a_study_through_stand_ins",
    "execution/test_existing.py::*",
    "execution/test_faults.py::test_learning_goes_on_beside_a_slow_run_*",
    "execution/test_faults.py::test_synchronous_batches_are_reproducible",
    "test_docs.py::test_the_first_study",
    "test_docs.py::test_the_imprecise_study_runs",
    "test_docs.py::test_the_study_and_the_script_run",
    "test_examples.py::*",
]


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        name = item.nodeid.removeprefix("tests/").partition("[")[0]
        if (
            item.get_closest_marker("needs")
            or item.get_closest_marker("root")
            or {"browser", "pictures"} & set(item.fixturenames)
            or any(fnmatch.fnmatchcase(name, pattern) for pattern in SLOW)
        ):
            item.add_marker(pytest.mark.system)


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
        self.is_in_process = False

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
        ended, stdout, stderr = (self._in_process if self.is_in_process else self._as_process)(
            arguments, **options
        )
        assert ended == status, stderr
        assert "Traceback" not in stderr
        assert "fault in uqdist" not in stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def _as_process(self, arguments, **options):
        process = self.start(*arguments, **options)
        stdout, stderr = process.communicate()
        return process.returncode, stdout, stderr

    def _in_process(self, arguments):
        with contextlib.chdir(self.folder):
            runner = CliRunner(env=self.family.environment, catch_exceptions=False)
            done = runner.invoke(main, list(map(str, arguments)), prog_name="uqdist")
        return done.exit_code, done.stdout, done.stderr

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


@pytest.fixture
def in_process(shell):
    """The shell's commands run in the test's process, which saves each the seconds to import PyTorch."""
    shell.is_in_process = True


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


@contextlib.contextmanager
def running_chromium():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        yield chromium
        chromium.close()


@pytest.fixture
def chromium():
    """It ends with the test, since Playwright keeps an event loop in this thread, where Dask wants none."""
    with running_chromium() as chromium:
        yield chromium


@pytest.fixture(scope="module")
def lasting_chromium():
    with running_chromium() as chromium:
        yield chromium


@pytest.fixture
def browser(chromium):
    with chromium.new_context() as context:
        yield Browser(context.new_page())


@pytest.fixture
def pictures(shell, request):
    """Writes a study's report, checks it in the browser, and gives the titles of its pictures."""

    def of(study=".", changes=None):
        path = uq.Study.load(shell.folder / study, changes).report()
        return request.getfixturevalue("browser").check_report(path)

    return of
