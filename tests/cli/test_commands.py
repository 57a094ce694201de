import csv
import json
import os
import pty
import signal
import socket
import ssl

import psutil
import pytest
from distributed import LocalCluster

from benchmarks.kills import Audit
from benchmarks.problems import FOUR_BRANCH

CAMPAIGN = """
    [inputs]
    x = { distribution = "lognormal", mean = 120, std = 12 }
    L = 4.0
    [model]
    python = "model.py:f"
    [analysis]
    type = "campaign"
    points = "points.csv"
    [cluster]
    kind = "inline"
"""
HANGING = """
    [inputs]
    x = { distribution = "uniform", lower = 0, upper = 1 }
    [model]
    command = "sh solver.sh {{ x }}"
    outputs.y = { regex = 'y (\\S+)' }
    [analysis]
    type = "campaign"
    points = { x = [1, 2, 3] }
"""


@pytest.fixture
def campaign(shell):
    shell.write("points.csv", "x\n100\n0.1\n-1")
    shell.write("model.py", """
        import os
        print("importing")
        def f(x, L):
            os.system("echo from a child")
            if x < 0:
                raise type("=Error", (Exception,), {})("no")
            return {"y": x / L, "u": [x, 1]}
    """)  # fmt: skip
    return shell.write("s.toml", CAMPAIGN)


def test_run_status_and_export(shell, campaign):
    assert shell.json("status", campaign)["status"] == "not-started"
    result = shell.json("run", campaign, cwd="/")
    assert result["runs"] == {"new": 3, "reused": 0, "failed": 1}
    assert (result["status"], result["mean"]["y"]) == ("complete", pytest.approx(12.5125))
    status = shell.json("status", campaign)
    assert (status["status"], status["runs"]) == ("complete", {"finished": 2, "failed": 1, "pending": 0})
    assert status["estimate"]["mean"] == result["mean"]
    shell("export", campaign, "--to", "runs.csv")
    rows = list(csv.DictReader((shell.folder / "runs.csv").read_text().splitlines()))
    assert list(rows[0])[:6] == ["x", "L", "y", "u[0]", "u[1]", "status"]
    assert [(row["y"], row["status"]) for row in rows] == [("25.0", "ok"), ("0.025", "ok"), ("", "failed")]
    assert rows[2]["reason"] == "'=Error: no"


def test_check_shows_the_inputs_and_its_run_is_kept(shell, campaign):
    lines = shell("check", campaign).stdout
    assert "119.4" in lines
    assert "y = 29.85" in lines
    assert shell.json("status", campaign)["runs"]["finished"] == 1


def test_exit_statuses(shell, campaign):
    assert (
        "s.toml: inputs.x.std: must be positive"
        in shell("run", "s.toml", "--set", "inputs.x.std=-1", status=2).stderr
    )
    assert 'Did you mean "s.toml"' in shell("status", "ss.toml", status=2).stderr
    assert "already holds model.py" in shell("init", ".", "--example", "four-branch", status=2).stderr
    assert (
        shell.json("run", "s.toml", "--set", "analysis.max_runs=1", status=3)["status"] == "budget-exhausted"
    )
    shell.write("h.toml", HANGING)
    shell.write("solver.sh", "echo no licence; exit 1")
    assert "no licence" in shell("check", "h.toml", "--set", "cluster.kind=inline", status=1).stderr
    assert '"ccy" was not found' in shell("run", "h.toml", "--set", "model.command=ccy", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [(["--help"], "numpy"), (["status", "a/study.toml"], "torch")]
)
def test_light_commands_stay_light(shell, arguments, unwanted):
    shell("init", "a")
    imported = shell(*arguments, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "| click\n" in imported.replace("  ", "").replace("|click", "| click")
    assert f" {unwanted}\n" not in imported


def test_a_terminal_gets_a_live_display_and_a_log_plain_lines(shell, campaign):
    ours, terminal = pty.openpty()
    with shell.start("run", campaign, stderr=terminal, env={**os.environ, "TERM": "xterm"}) as driver:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while True:
                shown += os.read(ours, 4096)
    assert driver.returncode == 0
    assert b"\x1b[" in shown
    assert b"2 done, 0 running, 1 without a result" in shown
    log = shell("run", campaign, "--new-model").stderr
    assert "2 done, 0 running, 1 without a result" in log
    assert "\x1b" not in log
    assert ".old-2.zarr" in shell("check", campaign, "--new-model", "--set=cluster.kind=inline").stdout


def hanging_study(shell, *options):
    shell.write("s.toml", HANGING)
    shell.write("solver.sh", f"test $1 = 1.0 -o -e {shell.folder}/go || (sleep 1000; true); echo y $1")
    driver = shell.start("run", "s.toml", *options)
    shell.until(
        lambda: shell.family.members("sleep 1000") and shell.json("status", "s.toml")["runs"]["finished"]
    )
    return driver


@pytest.mark.parametrize(
    ("number", "status", "kind"),
    [
        (signal.SIGINT, 130, "local"),
        (signal.SIGTERM, 143, "inline"),
        (signal.SIGKILL, -9, "local"),
        (signal.SIGKILL, -9, "inline"),
    ],
)
def test_a_stopped_driver_leaves_no_process_and_resumes(shell, number, status, kind):
    driver = hanging_study(shell, "--set", f"cluster.kind={kind}")
    driver.send_signal(number)
    assert "Traceback" not in driver.communicate()[1]
    assert driver.returncode == status
    assert not shell.family.survivors()
    now = shell.json("status", "s.toml")
    assert (now["status"], now["runs"]) == ("interrupted", {"finished": 1, "failed": 0, "pending": 2})
    shell.write("go", "")
    assert shell.json("run", "s.toml", "--set", "cluster.kind=inline")["runs"] == {
        "new": 2,
        "reused": 1,
        "failed": 0,
    }


def greeting(address, *, tls):
    """What a Dask server tells a client that has no keys. An open one starts its handshake at once."""
    keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
    with socket.create_connection(address, timeout=2) as plain:
        try:
            with keyless.wrap_socket(plain) if tls else plain as connection:
                return connection.recv(64)
        except OSError:
            return b""


def test_check_sees_a_vector_where_a_number_is_needed(shell):
    shell.write("model.py", "def f(x):\n    return [x, 2 * x]\n")
    shell.write("X.csv", "1\n2\n4\n")
    lines = ['inputs.x = { distribution = "normal", data = "x.csv" }', 'model.python = "model.py:f"']
    shell.write("s.toml", "\n".join([*lines, 'analysis.type = "sensitivity"', 'cluster.kind = "inline"']))
    assert 'x.csv does not exist. Did you mean "X.csv"' in shell("check", "s.toml", status=2).stderr
    assert '"y" is a vector' in shell("check", "s.toml", "--set", "inputs.x.data=X.csv", status=2).stderr


def test_an_open_scheduler_would_greet_anyone():
    with LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address=None) as cluster:
        assert greeting(("127.0.0.1", cluster.scheduler.port), tls=False)


def test_a_live_driver_is_private_and_outlives_its_workers(shell):
    driver = hanging_study(shell)
    assert shell.json("status", "s.toml")["driver"]["pid"] == driver.pid
    assert "in use by another driver" in shell("run", "s.toml", status=1).stderr

    def listening(process):
        return [each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN]

    assert {address.ip for process in shell.family.members() for address in listening(process)} == {
        "127.0.0.1"
    }
    for address in listening(psutil.Process(driver.pid)):
        assert greeting(address, tls=False) == greeting(address, tls=True) == b""

    shell.write("go", "")
    for worker in shell.family.workers():
        worker.kill()
    assert "3 new, 0 reused, 0 without a result" in driver.communicate()[0]
    assert not shell.family.survivors()


def test_sigkill_in_the_middle_of_learning(tmp_path):
    audit = Audit(tmp_path, seconds=0.05)
    for calls in (3, 12, 8):
        driver = audit.start()
        audit.wait_for_calls(driver, calls)
        driver.kill()
        driver.communicate()
        audit.check()
    assert len(audit.recorded) > 10
    result = json.loads(audit.start().communicate()[0])
    audit.check()
    assert result["pf"] == pytest.approx(FOUR_BRANCH.truth, rel=0.05)
