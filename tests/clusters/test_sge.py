"""What happens at a site with Grid Engine, against a real one."""

import json
import signal

import pytest

pytestmark = [pytest.mark.root, pytest.mark.needs("qconf", "ip", "nsenter")]


def configure(shell, sge, key, value):
    lines = [line for line in sge("qconf", "-sconf").splitlines()[1:] if not line.startswith(key)]
    sge("qconf", "-Mconf", shell.write("global", "\n".join([*lines, f"{key} {value}\n"])))


def test_jobs_in_error_are_removed_and_their_reason_is_shown(shell, sge):
    shell.write("solver.sh", "echo y $1")
    message = shell("run", "s.toml", "--set=cluster.directives=-o /absent/log", status=1).stderr
    assert "can't open output file" in message
    assert not sge.jobs()


def test_a_disabled_queue_is_the_reason_for_waiting(shell, sge):
    shell.write("solver.sh", "echo y $1")
    sge("qmod", "-d", "all.q")
    driver = shell.start("run", "s.toml", "--json")
    assert any("in the queue" in line and "disabled" in line for line in driver.stderr)
    sge("qmod", "-e", "all.q")
    assert json.loads(driver.communicate()[0])["mean"] == {"y": 1.5}


def test_a_driver_that_gets_no_successor_at_the_submit_limit_is_started_again(shell, sge):
    shell.write("solver.sh", "echo y $1")
    configure(shell, sge, "max_u_jobs", 1)
    shell("submit", "s.toml")
    shell.until(lambda: "not accepted yet" in sge.logs())
    assert "jobs are allowed per user" in shell.json("status", "s.toml")["waiting"]
    first = sge.driver()
    first.send_signal(signal.SIGUSR1)
    first.wait(60)
    configure(shell, sge, "max_u_jobs", 0)
    shell.until(lambda: not sge.jobs())
    assert shell.json("status", "s.toml")["estimate"]["mean"] == {"y": 1.5}


def test_a_driver_hands_over_before_its_wall_time_and_a_failed_set_up_is_tried_again(shell, sge):
    shell.write("solver.sh", f"until [ -e {shell.folder}/go ]; do sleep 0.1; done; echo y $1")
    setup = f"--set=cluster.setup=if rm {shell.folder}/broken; then echo No modules; false; fi"
    shell("submit", "s.toml", "--set=cluster.driver.walltime=40", setup)
    shell.until(lambda: len(list(shell.folder.glob("s.runs/0*"))) == 2)
    shell.write("broken", "")
    shell.until(lambda: "No modules" in sge.logs())
    shell.write("go", "")
    shell.until(lambda: shell.json("status", "s.toml")["status"] == "complete")
    assert "Handing over" in sge.logs()
    assert len(list(shell.folder.glob("s.runs/0*"))) == 2
