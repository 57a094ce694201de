"""Studies side by side, on real worker processes."""

import os
import signal

import pytest
from scipy import stats

import uqdist as uq

pytestmark = pytest.mark.system


def until_waiting(shell, service, count):
    shell.until(lambda: service.metrics()["runs_waiting"] == count)


def test_a_run_in_flight_is_shared_and_outlives_the_cancelling_of_its_study(shell, serve, gated):
    service = serve(workers=3)
    first = gated.submit(service, 1, 2)
    gated.until_calls(2)
    second = gated.submit(service, 2, 3)
    shell.until(lambda: service.client.status(second)["runs"]["pending"] == 2)
    assert service.client.cancel(first)["status"] == "cancelled"
    gated.open(2, 3)
    result = service.client.wait(second)
    assert (result.mean, result.runs) == ({"y": 5}, {"new": 1, "reused": 1, "failed": 0})
    assert sorted(gated.calls) == [1, 2, 3]
    shell.until(lambda: not shell.family.members("solver.sh"))  # Nobody waits for the run at 1.

    gated.open()
    service.client.retry(first)
    assert service.client.wait(first).mean == {"y": 3}
    assert sorted(gated.calls) == [1, 1, 2, 3]
    assert service.client.export(first, shell.folder / "own.csv") == 2
    assert service.client.export(first, shell.folder / "all.csv", all_studies=True) == 3


def test_a_free_worker_goes_by_priority_and_then_to_the_study_that_has_fewest(shell, serve, gated):
    service = serve(workers=4, max_running=2)
    gated.open(0)
    gated.submit(service, *range(20))
    assert sorted(gated.until_calls(3)) == [0, 1, 2]
    gated.submit(service, 100)
    gated.submit(service, 200, 201, priority=1)
    until_waiting(shell, service, 17 + 1 + 2)
    for ended, following in ((1, 200), (2, 201), (200, 100), (201, 3)):
        count = len(gated.calls)
        gated.open(ended)
        calls = gated.until_calls(count + 1)
        # The last two studies hold no worker, and the one that was never served goes first.
        assert calls[count:] == [following]
    assert service.metrics()["workers_connected"] == 2


def test_the_licences_of_one_study_hold_for_all_studies_of_its_model(shell, serve, gated):
    service = serve(workers=2)
    gated.submit(service, 1, 2, changes={"cluster.max_running": 1})
    gated.until_calls(1)
    gated.submit(service, 3)
    other_model = gated.submit(service, 4, changes={"model": {"expression": "3 * x"}})
    assert service.client.wait(other_model).mean == {"y": 12}
    assert gated.calls == [1]


def test_a_study_that_hangs_or_crashes_harms_no_other(shell, serve, gated):
    service = serve(workers=2)
    keys = {"model": {"python": "model.py:f"}, "analysis.points.x": [1, 2, 3]}

    def submit(code):
        shell.write("gated/model.py", f"import os, time\n{code}")
        return service.client.submit(gated.folder, keys)

    hangs = submit("def f(x):\n    while True: pass")
    crashes = submit("def f(x):\n    os.kill(os.getpid(), 11)")
    assert service.client.wait(submit("def f(x):\n    return x + 1")).mean == {"y": 3}
    with pytest.raises(uq.RunError, match="SIGSEGV"):
        service.client.wait(crashes)
    with pytest.raises(uq.StudyError, match=r"could not be loaded.*SIGKILL"):
        submit("os.kill(os.getpid(), 9)")
    assert service.client.status(hangs)["status"] == "running"
    service.client.cancel(hangs)
    shell.until(lambda: not service.metrics()["workers_busy"])


def test_the_runs_of_a_crashed_driver_go_on_and_it_is_started_again(shell, serve, gated):
    service = serve(workers=1)
    study = gated.submit(service, 1, 2)
    gated.until_calls(1)
    os.kill(pid := service.client.status(study)["driver"]["pid"], signal.SIGKILL)
    shell.until(lambda: service.client.status(study)["driver"]["pid"] != pid)
    assert "SIGKILL" in service.client.status(study)["last_fault"]["reason"]
    gated.open()
    assert service.client.wait(study).mean == {"y": 3}
    assert gated.calls == [1, 2]


def test_a_restart_resumes_every_unfinished_study_and_leaves_the_others(shell, serve, gated):
    service = serve("--max-studies=1", workers=1)
    gated.open(0, 1, 3)
    finished = gated.submit(service, 0)
    running, cancelled, queued = (gated.submit(service, *points) for points in ((1, 2), (7,), (3, 4)))
    gated.until_calls(3)
    assert "at most 1 studies" in service.client.status(queued)["waiting"]
    service.client.cancel(cancelled)
    shell.until(lambda: service.client.status(running)["runs"]["finished"])
    before = service.client.status(finished)
    service.kill()
    assert not shell.family.survivors()

    service.start()
    gated.open(2)
    gated.until_calls(6)
    assert service.stop() == 0
    assert not shell.family.survivors()

    gated.open()
    service.start()
    assert [service.client.wait(each).mean["y"] for each in (running, queued)] == [3, 7]
    assert gated.calls == [0, 1, 2, 2, 3, 4, 4]  # Only the runs in progress were lost with their workers.
    assert service.client.status(finished) == before
    assert service.client.status(cancelled)["status"] == "cancelled"


def test_retry_repeats_only_the_study_s_own_runs_without_a_result(shell, serve, gated):
    service = serve(workers=1)
    gated.open()
    first, second = gated.submit(service, 1, -1), gated.submit(service, 2, -2)
    assert [service.client.wait(each).runs["failed"] for each in (first, second)] == [1, 1]
    shell.write("mended", "")
    service.client.retry(second)
    assert service.client.wait(second).runs == {"new": 1, "reused": 1, "failed": 0}
    assert sorted(gated.calls) == [-2, -2, -1, 1, 2]


def test_studies_of_one_model_may_order_their_inputs_differently_and_an_unlisted_file_parts_them(
    shell, serve
):
    service = serve(workers=1)
    shell.write("a/model.py", "def f(r, s):\n    return r - s * float(open('factor.txt').read())")
    r, s = (
        f'inputs.{name} = {{ distribution = "normal", mean = {mean}, std = 1 }}'
        for name, mean in (("r", 5), ("s", 1))
    )
    rest = 'model.python = "model.py:f"\nanalysis = { type = "reliability", failure = "y <= 0" }'

    def result(first, second, factor):
        shell.write("a/factor.txt", str(factor))
        return service.client.wait(
            service.client.submit(shell.write("a/s.toml", f"{first}\n{second}\n{rest}"))
        )

    first, again, swapped, other = result(r, s, 1), result(r, s, 1), result(s, r, 1), result(r, s, 2)
    assert (again.runs["new"], other.runs["reused"]) == (0, 0)
    assert swapped.runs["reused"] == first.runs["new"]
    assert [first.pf, swapped.pf] == pytest.approx([stats.norm.sf(4 / 2**0.5)] * 2, rel=0.05)
    assert other.pf == pytest.approx(stats.norm.sf(3 / 5**0.5), rel=0.05)
    shell.until(lambda: len(shell.family.members()) == 1)  # The idle service has let all its processes go.
