"""What users' programs and stores rely on. Add to these lists; never take away."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import uqdist as uq
from benchmarks.service_process import Service
from uqdist.cli.main import main
from uqdist.study.schema import study_schema

FIXTURES = Path(__file__).parent / "fixtures"


def public_names():
    """One line for each name, argument, flag and key."""
    names = {f"python {name}" for name in uq.__all__}
    for owner in (uq.Study, uq.Result, uq.Client):
        for name, member in inspect.getmembers(owner, inspect.isroutine):
            if not name.startswith("_") or (name == "__init__" and owner is not uq.Result):
                keys = [key for key in inspect.signature(member).parameters if key != "self"]
                names |= {
                    f"python {owner.__name__}.{name}",
                    *(f"python {owner.__name__}.{name} {key}" for key in keys),
                }
    for name, command in main.commands.items():
        names |= {f"command {name} {option}" for each in command.params for option in each.opts} | {
            f"command {name}"
        }
    for table, schema in study_schema()["properties"].items():
        entries = schema.get("additionalProperties") or schema
        for form in entries.get("anyOf", [entries]):
            keys = form.get("properties", {})
            chosen = [
                keys[key]["enum"][0] for key in ("type", "kind", "method") if "enum" in keys.get(key, {})
            ]
            for key, value in keys.items():
                path = " ".join(["key", table, *chosen, key])
                names |= {path, *(f"{path} = {each}" for each in value.get("enum", []))}
        names.add(f"key {table}")
    return names


def test_the_public_names_are_the_pinned_ones():
    pinned, found = set((FIXTURES / "public-names.txt").read_text().splitlines()), public_names()
    assert pinned - found == set(), "programs rely on these"
    assert found - pinned == set(), "add these to public-names.txt, once they are meant to stay"


def test_a_store_of_format_1_opens_whole_and_resumes(shell):
    """It holds a campaign with a vector and a run without a result, and a killed reliability study."""
    shutil.copytree(FIXTURES / "format-1", shell.folder, dirs_exist_ok=True)
    before = xarray.open_zarr(shell.folder / "study.zarr", chunks=None).load()
    study = uq.Study.load(shell.folder)
    status = study.status()
    assert (status["status"], status["runs"]) == ("interrupted", {"finished": 15, "failed": 1, "pending": 1})
    assert "no convergence" in study.report().read_text()
    campaign = uq.Study.load(shell.folder, {"analysis": {"type": "campaign", "size": 10}}).run()
    assert campaign.runs == {"new": 0, "reused": 10, "failed": 1}

    result = study.run()
    assert (result.status, result.runs["reused"]) == ("converged", 16)
    assert result.pf == pytest.approx(0.00344, rel=0.05)
    after, done = study.runs().isel(run=slice(17)), before.status.values == 1
    assert np.array_equal(after.history.values[done], before.output_history.values[done])
    assert "pending" not in after.status


def test_a_service_folder_of_format_1_opens_whole_and_resumes(shell):
    """It holds a finished campaign of 2x at 1 and 2, and one at 2 and 3 that a kill interrupted."""
    shutil.copytree(FIXTURES / "service-1", shell.folder / "data")
    service = Service(shell.folder, "--set=cluster.workers=1", family=shell.family)
    interrupted, finished = service.client.studies()
    assert (finished["status"], service.client.result(finished["id"]).mean) == ("complete", {"y": 3})
    assert "Complete" in service.client.report(finished["id"], shell.folder / "report.html").read_text()
    result = service.client.wait(interrupted["id"])
    assert (result.mean, result.runs) == ({"y": 5}, {"new": 1, "reused": 1, "failed": 0})
    assert service.client.export(finished["id"], shell.folder / "runs.csv") == 2
    assert service.stop() == 0
