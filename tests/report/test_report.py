import csv
import json
import pickle
import re
import urllib.error
import urllib.request

import matplotlib as mpl
import psutil
import pytest
from matplotlib import pyplot

import uqdist as uq
from benchmarks.problems import distribution

MARKUP = "<img src=x onerror=alert(1)></pre><script>alert(2)</script> $\\frac$"
INPUTS = {"a": distribution("normal", mean=1, std=0.3), "b": distribution("uniform", lower=0, upper=1)}
BOXES = {**INPUTS, "a": distribution("normal", mean={"fuzzy": [0.9, 1, 1.1]}, std=0.3)}


@pytest.fixture
def chromium(lasting_chromium):
    """These tests share one browser, since none starts Dask in this process."""
    return lasting_chromium


def study(shell, inputs=INPUTS, model=None, **analysis):
    keys = {"cluster": {"kind": "inline"}, "folder": shell.folder}
    return uq.Study(inputs=inputs, model=model or {"expression": "a + a * b"}, analysis=analysis, **keys)


@pytest.mark.parametrize(
    ("inputs", "analysis", "first"),
    [
        (INPUTS, {"type": "campaign", "size": 700}, "The output y"),
        (INPUTS, {"type": "reliability", "failure": "y > 2.8", "method": "form"}, "Importance factors"),
        (
            INPUTS,
            {"type": "reliability", "failure": "y > 99", "method": "monte-carlo", "max_runs": 300},
            "Convergence",
        ),
        (
            BOXES,
            {"type": "reliability", "failure": "y > 2", "method": "monte-carlo", "size": 200},
            "Fuzzy Pf",
        ),
        (INPUTS, {"type": "quantile", "levels": 0.99, "batch": 4}, "Convergence"),
        ({"a": {"interval": [0, 1]}, "b": 1}, {"type": "optimize", "maximize": "sin(y)"}, "Convergence"),
        (INPUTS, {"type": "propagate"}, "y: its CDF"),
        (BOXES, {"type": "propagate", "output": ["y", "2 * y"]}, "y: its p-box"),
        (INPUTS, {"type": "sensitivity", "groups": {MARKUP: ["a", "b"]}}, "Sobol' indices"),
        (BOXES, {"type": "sensitivity"}, "Sobol' indices"),
        (INPUTS, {"type": "sensitivity", "method": "morris"}, "Morris screening"),
    ],
    ids=lambda each: each if isinstance(each, str) else each.get("type", ""),
)
def test_every_analysis_has_a_report(shell, browser, inputs, analysis, first):
    result = (this := study(shell, inputs, **analysis)).run()
    assert browser.check_report(this.report())[0] == first
    assert browser.page.locator(".answer").first.inner_text() == result.summary.splitlines()[0]
    told = browser.page.locator("header :is(.answer, .remark, pre)").all_inner_texts()
    assert " ".join(told).split() == result.summary.split()
    listed = browser.page.locator("details :is(dt, dd)").all_text_contents()
    assert {key: json.loads(text) for key, text in zip(listed[::2], listed[1::2], strict=True)} == {
        key: result.to_dict()[key] for key in result.values
    }


def test_a_solvers_words_stay_text(shell, browser):
    def model(a, b):
        if b > 0.8:
            raise ValueError(f"={MARKUP} at {b}")
        return {"history": [a, a * b, b]}

    result = (this := study(shell, model=model, type="propagate", method="monte-carlo", size=40)).run()
    assert browser.check_report(this.report())[0] == "The output: its mean"
    assert browser.page.locator("#status").inner_text() == "Unreliable."
    assert (
        f"{result.runs['failed']} × ValueError: ={MARKUP}" in browser.page.locator(".no-result").inner_text()
    )
    assert browser.page.locator("img, script").count() == 0
    this.export(shell.folder / "runs.csv")
    with (shell.folder / "runs.csv").open() as file:
        assert not any(cell.startswith(("=", "@")) for row in csv.reader(file) for cell in row)


def test_the_report_tells_what_reuse_saved_and_when_it_is_stale(shell):
    study(shell, type="campaign", design="sobol", size=32).run()
    study(shell, type="sensitivity").run()
    page = study(shell, type="sensitivity", tolerance=0.001).report().read_text()
    assert re.search(r"Saved by reusing other runs</td><td>32<", page)
    assert re.search(r"Spent on this question</td><td>0<", page)
    assert "Out of date" in page
    assert "What differs: tolerance." in page


def test_a_result_in_a_notebook(shell):
    mpl.use("agg")
    result = (this := study(shell, type="sensitivity")).run()
    assert pickle.loads(pickle.dumps(result))._repr_html_().count("<svg") == 2
    figure = result.plot()
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
    assert figure.axes[0].get_title("left") == "Sobol' indices"
    runs = this.runs()
    assert (runs.sizes["run"], float(abs(runs.y - runs.a * (1 + runs.b)).max()) < 1e-12) == (
        result.runs["new"],
        True,
    )


SLOW = """
    inputs.x = { distribution = "normal", mean = 0, std = 1 }
    model.python = "model.py:f"
    analysis = { type = "reliability", failure = "y > 2.5", batch = 1 }
    cluster.workers = 1
"""
GATED = """
    import os, time

    def f(x):
        with open("calls", "a") as calls:
            calls.write(".")
        while os.path.getsize("calls") > 3 and not os.path.exists("go"):
            time.sleep(0.05)
        return x + 0.1 * x**2
"""


def test_the_live_page_follows_a_study_and_needs_its_token(shell, browser):
    shell.write("s.toml", SLOW)
    shell.write(
        "model.py",
        GATED.replace('"calls"', repr(str(shell.folder / "calls"))).replace(
            '"go"', repr(str(shell.folder / "go"))
        ),
    )
    watcher = shell.start("watch", "s.toml")
    address = watcher.stdout.readline().strip()
    listening = [
        each.laddr.ip for each in psutil.Process(watcher.pid).net_connections() if each.status == "LISTEN"
    ]
    assert listening == ["127.0.0.1"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for wrong in (
        address.partition("?")[0],
        address[:-1],
        address.replace("/?token=", "/body?x="),
        address + "%C3%A9",
    ):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(wrong)

    def shows(name, text):
        browser.page.locator(name, has_text=re.compile(f"^{text}")).wait_for(timeout=60_000)

    browser.open(address)
    shows("#status", "Not started")
    driver = shell.start("run", "s.toml")
    shows("#finished", "[123]$")
    shows("#status", "Running")
    shell.write("go", "")
    shows("#status", "Converged")
    assert browser.page.locator(".answer").inner_text() in driver.communicate()[0]
    assert browser.problems == []
    watcher.terminate()
    assert (watcher.wait(), "Traceback" in watcher.stderr.read()) == (0, False)
    browser.page.locator("#offline").wait_for()


def test_failure_modes_in_different_units_share_one_picture(shell):
    failure = "y > 2.5 or 1e8 * b > 0.9e8"
    figure = study(shell, type="reliability", failure=failure, method="monte-carlo", size=200).run().plot()
    (panel,) = [axes for axes in figure.axes if axes.get_title(loc="left").startswith("Runs around")]
    low, high = panel.get_ylim()
    assert -5 < low < 0 < high < 5
    pyplot.close(figure)
