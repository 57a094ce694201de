import pytest

from benchmarks.ask_tell import by_ask_and_tell
from benchmarks.problems import FOUR_BRANCH

STUDY = """
    [inputs]
    x1 = { distribution = "normal", mean = 0, std = 1 }
    x2 = { distribution = "normal", mean = 0, std = 1 }

    [model]
    external = true
    outputs = ["y"]

    [analysis]
"""


@pytest.mark.system
def test_four_branch_in_batches_of_6_through_a_table_with_8_digits(tmp_path):
    result, sizes, _ = by_ask_and_tell(FOUR_BRANCH.with_(batch=6), 0, tmp_path)
    assert (result.status, result.pf) == ("converged", pytest.approx(FOUR_BRANCH.truth, rel=0.05))
    assert (max(sizes), result.runs["reused"]) == (6, sum(sizes))
    assert sum(sizes) <= 80


def test_a_new_user_is_led_to_ask_and_tell_and_loses_no_results(shell):
    shell.write("study.toml", STUDY + '    type = "campaign"\n    points = { x1 = [1.5], x2 = [2] }')
    assert "uqdist ask" in shell("check", "study.toml").stdout
    assert "waits for 1 run" in shell("run", "study.toml", status=2).stderr
    entered = shell.write("points.csv", "x1,x2,y\n1.5,2,7\n").read_text()
    assert "It is now points.untold-1.csv" in shell("ask", "study.toml", "--to", "points.csv").stderr
    assert (shell.folder / "points.csv").read_text() == "x1,x2\n1.5,2.0\n"
    assert (shell.folder / "points.untold-1.csv").read_text() == entered
    assert "Stored 1 run." in shell("tell", "study.toml", "points.untold-1.csv").stdout
    assert "y = 7" in shell("ask", "study.toml", "--to", "points.csv").stdout
