import shutil

import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from uqdist.store.records import Status
from uqdist.store.table import Table

STUDY = """
    [inputs]
    r = { distribution = "normal", mean = 7, std = 1 }
    s = { distribution = "normal", mean = 3, std = 1 }
    k = 1
    [model]
    expression = "r - k * s"
    [analysis]
    type = "reliability"
    failure = "y <= 0"
    batch = 3
    [cluster]
    kind = "inline"
"""
SOLVER = """
    [inputs]
    x = { distribution = "uniform", lower = 1, upper = 2 }
    [model]
    command = "sh solver.sh {{ x }}"
    outputs.y = { regex = 'first (\\S+)' }
    [analysis]
    type = "campaign"
    size = 8
    [cluster]
    kind = "inline"
"""


def runner(shell, text):
    shell.write("a/study.toml", text)
    return lambda changes=None, **options: uq.Study.load(shell.folder / "a/study.toml", changes).run(
        **options
    )


@pytest.fixture
def solver(shell):
    shell.write("a/solver.sh", f"echo $1 >> {shell.folder}/calls; echo first $1 second -$1")
    run = runner(shell, SOLVER)
    run.calls = lambda: len((shell.folder / "calls").read_text().split())
    return run


def test_a_changed_question_starts_from_the_stored_runs(shell):
    run = runner(shell, STUDY)
    first = run()
    again = run({"analysis.batch": 5})
    assert (again.runs["new"], again.runs["reused"], again.pf) == (0, first.runs["new"], first.pf)
    for changes, beta in (
        ({"analysis.failure": "y <= 0.3"}, 3.7 / 2**0.5),
        ({"inputs.s.mean": 3.2}, 3.8 / 2**0.5),
    ):
        result = run(changes)
        assert result.pf == pytest.approx(stats.norm.sf(beta), rel=0.02)
        assert result.runs["new"] < first.runs["new"] <= result.runs["reused"]
    assert run().runs["new"] == 0
    other_constant = run({"inputs.k": 2})
    assert other_constant.runs["reused"] >= first.runs["new"]
    assert other_constant.pf == pytest.approx(stats.norm.sf(1 / 5**0.5), rel=0.02)


def test_the_budget_spans_calls_and_can_be_raised(shell):
    run = runner(shell, STUDY)
    assert run({"analysis.max_runs": 8}).runs["new"] == 8
    assert run({"analysis.max_runs": 8, "seed": 4}).runs == {"new": 0, "reused": 8, "failed": 0}
    assert run().status == "converged"


@pytest.mark.parametrize("method", ["monte-carlo", "form", "importance", "subset"])
def test_direct_methods_resume_by_replay(shell, method):
    run = runner(shell, STUDY.replace("y <= 0", "y <= 2"))
    first, again = (run({"analysis.method": method}) for _ in range(2))
    assert (again.runs["new"], again.pf) == (0, first.pf)
    assert first.pf == pytest.approx(stats.norm.sf(2**0.5), rel=0.2)


@pytest.mark.parametrize("design", ["lhs", "sobol", "random"])
def test_a_design_extends_without_changing_its_first_points(solver, design):
    solver({"analysis.design": design})
    assert solver({"analysis.design": design, "analysis.size": 13}).runs == {
        "new": 5,
        "reused": 8,
        "failed": 0,
    }
    assert solver({"analysis.design": design}).runs["new"] == 0


def test_a_moved_study_resumes_and_time_outs_are_no_part_of_the_model(solver, shell):
    solver()
    moved = shutil.move(shell.folder / "a", shell.folder / "b c")
    assert uq.Study.load(moved, {"model.timeout": "1h", "model.retries": 2}).run().runs["new"] == 0


def test_a_changed_model_is_refused_kept_or_set_aside(solver, shell):
    mean = solver().mean["y"]
    shell.write("a/solver.sh", "echo first 7")
    with pytest.raises(uq.StudyError, match=r"model: the file solver.sh changed.*--same-model.*--new-model"):
        solver()
    assert solver(same_model=True).mean["y"] == solver().mean["y"] == mean
    assert solver(new_model=True).mean["y"] == 7
    old = uq.Study.load(shell.folder / "a", {"store": "study.old-1.zarr"}).runs().to_dataframe()
    assert old["y"].mean() == mean
    assert (shell.folder / "a/study.old-1.runs/000007/stdout.txt").exists()
    with pytest.raises(uq.StudyError, match="the study adds z"):
        solver({"inputs.z": 1}, same_model=True)


def test_a_corrected_reader_reads_the_kept_folders_again(solver):
    mean = solver().mean["y"]
    with pytest.raises(uq.StudyError, match="no stored run can be read"):
        solver({"model.outputs.y.regex": r"third (\S+)"})
    assert solver({"model.outputs.y.regex": r"second (\S+)"}).mean == {"y": -mean}
    assert solver({"model.outputs.z": {"regex": r"second (\S+)"}}).mean == {"y": mean, "z": -mean}
    assert solver.calls() == 8


def test_a_reader_that_never_matched_costs_no_run_twice(solver):
    for wrong in (r"frist (\S+)", r"fist (\S+)"):
        with pytest.raises(uq.RunError, match='no match for output "y"'):
            solver({"model.outputs.y.regex": wrong})
    assert solver().runs == {"new": 3, "reused": 5, "failed": 0}
    assert solver.calls() == 8


def test_a_changed_reader_without_folders_is_refused(solver):
    solver({"model.keep": "failed"})
    with pytest.raises(uq.StudyError, match="folders are gone"):
        solver({"model.outputs.y.regex": r"second (\S+)"})


def test_a_run_that_ended_while_the_driver_was_down_is_collected(solver, shell):
    solver({"analysis.size": 4})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "uqdist.store.store.Store.record", lambda *_: (_ for _ in ()).throw(uq.RunError("down"))
        )
        with pytest.raises(uq.RunError, match="down"):
            solver()
    assert solver.calls() > 4
    assert solver().status == "complete"
    assert solver.calls() == 8


def test_a_run_whose_record_was_cut_short_before_its_status_is_collected(solver):
    solver({"analysis.size": 4})
    put = Table.put

    def down_at_the_status(table, name, rows, values):
        if name == "status" and np.any(values == Status.OK):
            raise uq.RunError("down")
        put(table, name, rows, values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Table, "put", down_at_the_status)
        with pytest.raises(uq.RunError):
            solver()
    assert solver.calls() > 4
    assert solver().status == "complete"
    assert solver.calls() == 8


def test_a_new_output_of_the_same_model_is_computed_where_it_is_needed(tmp_path):
    def study(model, failure):
        analysis = uq.Reliability(failure=failure, method="monte-carlo", size=50)
        inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
        return uq.Study(
            inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=tmp_path
        )

    first = study(lambda x: {"a": x}, "a > 0").run()
    second = study(lambda x: {"a": x, "b": -x}, "b < 0")
    assert second.run(same_model=True).pf == first.pf
    assert np.isfinite(second.runs()["b"]).all()
