import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import uqdist as uq
from uqdist.store import table
from uqdist.study.repairing import repair

FIXTURES = Path(__file__).parents[1] / "fixtures"
SOLVER = {
    "command": ["sh", "-c", "echo >> ../../calls; test {{ x }} != 3.0 && echo y {{ x }} v 1 v {{ x }}"],
    "outputs": {"y": {"regex": r"y (\S+)"}, "v": {"regex": r"v (\S+)", "take": "all"}},
}
DAMAGES = [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])]


def campaign(folder, model=SOLVER):
    analysis, cluster = uq.Campaign(points={"x": [1, 2, 3, 4, 5]}), {"kind": "inline"}
    return uq.Study(inputs={"x": 0.5}, model=model, analysis=analysis, cluster=cluster, folder=folder)


def each_damage(study, damages=DAMAGES):
    """Damage one file after the other, each time in a sound copy of the store."""
    sound = shutil.copytree(study.store, study.store.with_name("sound"))
    for file in sorted(path.relative_to(sound) for path in sound.rglob("*") if path.is_file()):
        for damage in damages:
            shutil.rmtree(study.store)
            shutil.copytree(sound, study.store)
            damage(study.store / file)
            yield str(file)


@pytest.mark.system
@pytest.mark.parametrize("damage", DAMAGES, ids=["deleted", "cut short"])
def test_any_one_file_is_restored_from_the_run_folders(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(table, "_CHUNK_ROWS", 3)
    study = campaign(tmp_path)
    expected, before = study.run(), study.runs()
    for file in each_damage(study, [damage]):
        message = repair(study)
        result = study.run()
        assert (result.mean, result.runs) == (expected.mean, {"new": 0, "reused": 5, "failed": 1}), file
        xarray.testing.assert_equal(study.runs().drop_vars("seconds"), before.drop_vars("seconds"))
        assert xarray.open_zarr(study.store, chunks=None, consolidated=False).load().sizes["run"] == 5
        assert file in message or file.startswith(("worker/", "size/", "reason/", "log/", table.ROOT_COPY))
    assert (tmp_path / "calls").read_text() == "\n" * 5


@pytest.mark.system
def test_a_finished_learning_study_keeps_its_answer(shell):
    shell.write(
        "study.toml",
        """
        inputs.x = { distribution = "normal", mean = 0, std = 1 }
        model.command = ["awk", "BEGIN { print 3 - ({{ x }}) }"]
        model.outputs.y = { regex = '(\\S+)' }
        analysis = { type = "reliability", failure = "y <= 0" }
        cluster.kind = "inline"
        """,
    )
    study = uq.Study.load(shell.folder)
    expected = study.run()
    for file in each_damage(study, DAMAGES[1:]):
        repair(study)
        result = study.run()
        assert (result.pf, result.runs["new"]) == (expected.pf, 0), file


def test_the_user_is_led_to_repair_and_nothing_is_deleted(shell):
    shell.write("study.toml", "inputs.x = 1\nmodel.expression = '2 * x'\ncluster.kind = 'inline'")
    analysis = "--set=analysis={type = 'campaign', points = {x = [1, 2]}}"
    assert "nothing to repair" in shell("repair", ".", analysis, status=2).stderr
    study = uq.Study.load(shell.folder, {"analysis": {"type": "campaign", "points": {"x": [1, 2]}}})
    study.run()
    assert "is sound" in repair(study)
    (study.store / "zarr.json").unlink()
    with pytest.raises(uq.RunError, match=r"is damaged.*`uqdist repair`"):
        study.run()
    assert "study.damaged-1.zarr" in shell("repair", ".", analysis).stdout
    assert (shell.folder / "study.damaged-1.zarr/output_y/c/0").exists()
    assert study.run().runs["new"] == 0


@pytest.mark.parametrize(
    ("chunk", "new"), [("output_y/c/0", 2), ("inputs/c/0/0", 3), ("status/c/0", 0), ("reason/c/0", 0)]
)
def test_without_folders_only_the_runs_of_the_damaged_chunk_are_made_again(tmp_path, monkeypatch, chunk, new):
    monkeypatch.setattr(table, "_CHUNK_ROWS", 3)
    study = campaign(tmp_path, lambda x: np.nan if x == 3 else x)
    study.run()
    (study.store / chunk).unlink()
    repair(study)
    result = study.run()
    assert (result.mean, result.runs) == ({"y": 3}, {"new": new, "reused": 5 - new, "failed": 1})


def test_folders_follow_their_rows_when_some_inputs_are_lost(tmp_path):
    study = campaign(tmp_path)
    study.run()
    shutil.rmtree(study.store)
    (tmp_path / "study.runs/000001/uqdist-run.json").unlink()
    assert "The inputs of 1 run are lost" in repair(study)
    assert (tmp_path / "study.runs/000003/stdout.txt").read_text().startswith("y 5")
    assert (tmp_path / "study.damaged-1.runs/000001").is_dir()
    assert study.run().runs == {"new": 1, "reused": 4, "failed": 1}


def test_logs_alone_restore_the_outputs_that_they_hold(tmp_path):
    study = campaign(tmp_path, SOLVER | {"keep": "logs"})
    study.run()
    (study.store / "output_y/c/0").unlink()
    repair(study)
    assert study.run().runs["new"] == 0


def test_other_readers_are_refused(tmp_path):
    campaign(tmp_path).run()
    (tmp_path / "study.zarr/output_y/c/0").unlink()
    with pytest.raises(uq.StudyError, match="with the study as it was"):
        repair(campaign(tmp_path, SOLVER | {"outputs": {"y": {"regex": r"v (\S+)"}}}))


def test_a_store_of_the_first_release_has_no_copy_of_its_root(tmp_path):
    shutil.copytree(FIXTURES / "format-1", tmp_path, dirs_exist_ok=True)
    study = uq.Study.load(tmp_path)
    before = study.runs()
    DAMAGES[1](study.store / "zarr.json")
    assert "fingerprint is lost" in repair(study)
    xarray.testing.assert_equal(study.runs()[list(before)], before)
