"""Stores that the first release filled, with readers and templates that were wrong for some files."""

import shutil
from pathlib import Path

import pytest
import xarray

import uqdist as uq


@pytest.fixture
def released(shell):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/readers-1", shell.folder, dirs_exist_ok=True)
    return lambda name, changes=None: uq.Study.load(shell.folder / f"{name}.toml", changes)


def test_a_misread_value_is_corrected_and_the_old_one_kept(released, shell):
    study = released("misread")
    assert study.runs().y.values.tolist() == [0.02, 5e-4]
    assert "misread some listings" in study.status()["warnings"][0]
    assert "misread some listings" in study.report().read_text()
    result = study.run()
    assert result.runs["new"] == 0
    assert 'Output "y" changed in 1 of 2 runs, as in run 1 from 0.0005 to -0.03' in result.warnings[0]
    stored = xarray.open_zarr(shell.folder / "misread.zarr", chunks=None)
    assert stored.output_y.values.tolist() == [0.02, -0.03]
    assert stored.earlier_y.values.tolist() == [0.02, 5e-4]
    assert study.run().warnings == study.status()["warnings"] == []


def test_outputs_whose_files_are_gone_stay_in_doubt(released):
    study = released("pruned")
    assert study.run().runs["new"] == 0
    assert study.runs().printed.values.tolist() == [0.02, -0.03]
    (warning,) = study.run().warnings
    assert 'Output "y" is in doubt' in warning


def test_runs_from_a_deck_that_would_now_differ_are_not_mixed_with_new_ones(released, shell):
    assert "y may be wrong" in released("deck").status()["warnings"][0]
    with pytest.raises(uq.StudyError, match=r'deck.j2 now gives "y = 0.9996.* where it gave "y = 1.0004'):
        released("deck").run()
    assert released("deck").run(new_model=True).mean["y"] == pytest.approx(1 - 6.5e-4)
    assert (shell.folder / "deck.old-1.zarr").is_dir()


def test_a_store_that_is_not_affected_resumes_silently(released):
    result = released("sound").run()
    assert (result.runs, result.warnings) == ({"new": 0, "reused": 2, "failed": 0}, [])


def test_a_reader_that_now_refuses_every_run_costs_no_run(released, shell):
    for out in shell.folder.glob("misread.runs/*/out"):
        out.write_text(f"{out.read_text()}       3 did not converge\n")
    with pytest.raises(uq.StudyError, match="none can be read now"):
        released("misread").run()
    assert released("misread", {"model.outputs.y.row": 2}).run().runs["new"] == 0
    assert released("misread").runs().y.values.tolist() == [0.02, -0.03]
