import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from uqdist.study.importing import import_runs


def history(x, n):
    return {"u": x * np.sin(np.linspace(0, np.pi, n + 2 * (x > 0))), "mass": 1.0}


def study(folder, store="study.zarr", model=history, analysis=None):
    inputs = {"x": uq.Distribution("normal", mean=0, std=1), "n": 5}
    analysis = analysis or uq.Reliability(failure="max(u) > 2.5")
    return uq.Study(
        inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=folder, store=store
    )


def test_a_history_is_learned_from_exported_and_imported(tmp_path):
    first, second = study(tmp_path), study(tmp_path, "second.zarr")
    result = first.run()
    assert result.pf == pytest.approx(stats.norm.sf(2.5), rel=0.03)
    count = first.export(tmp_path / "runs.csv")
    assert import_runs(second, tmp_path / "runs.csv") == f"Imported {count} runs with u, mass."
    assert f"{count} were stored already" in import_runs(second, tmp_path / "runs.csv")
    assert np.array_equal(first.runs()["u"], second.runs()["u"], equal_nan=True)
    again = second.run()
    assert again.pf == pytest.approx(result.pf, rel=0.03)
    assert again.runs["reused"] == count > again.runs["new"]


def test_a_table_that_contradicts_the_store_is_refused(shell):
    doubled = study(shell.folder, model={"expression": "2 * x"}, analysis=uq.Campaign(points={"x": [1]}))
    doubled.run()
    with pytest.raises(uq.StudyError, match="line 3: y is 2000, but the stored run there has 2"):
        import_runs(doubled, shell.write("mm.csv", "x,y\n3,6000\n1,2000"))
    assert len(doubled.runs()["y"]) == 1


def test_a_whole_vector_in_a_condition_is_refused(tmp_path):
    with pytest.raises(uq.StudyError, match=r"compares a vector. Reduce it"):
        study(tmp_path, analysis=uq.Reliability(failure="u > 1")).run()


def test_a_spreadsheet_with_runs_without_a_result_and_gaps(shell):
    (shell.folder / "old.csv").write_text(
        "Runs of May\nX;Y;Status\n1,5;3;OK\n2;;failed\n3;;\n1,5;3;ok\n", encoding="utf-16"
    )
    shell.write(
        "s.toml",
        '[inputs]\nx = 1.0\n[model]\nexpression = "2 * x"\n[analysis]\n'
        'type = "campaign"\npoints.x = [1.5, 2, 3]',
    )
    assert "Imported 2 runs with y." in shell("import", "s.toml", "old.csv").stdout
    assert shell.json("run", "s.toml", "--set=cluster.kind=inline")["runs"] == {
        "new": 1,
        "reused": 2,
        "failed": 1,
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n1,3\n", "lines 2 and 3: the same inputs have different outputs"),
        ("x,z\n1,2\n", 'no column for the output "y"'),
        ("x,y\n1,2\n2,#DIV/0!\n", 'line 3, column "y"'),
        ("x,y,status\n1,2,diverged\n", 'line 2: status is "diverged"'),
    ],
)
def test_a_wrong_table_stores_nothing(shell, content, message):
    wrong = study(shell.folder, model={"expression": "x"}, analysis=uq.Campaign(size=2))
    with pytest.raises(uq.StudyError, match=message):
        import_runs(wrong, shell.write("old.csv", content))
    assert not wrong.store.exists()
