"""`uqdist run` with several studies."""

import shutil

import pytest


@pytest.fixture
def cases(shell, gated):
    gated.open()
    text = (gated.folder / "study.toml").read_text()
    shell.write("gated/a.toml", text)
    shell.write("gated/b.toml", text.replace("[1, 2]", "[2, 3]").replace("upper = 9", "upper = 8"))
    return "gated/a.toml", "gated/b.toml"


def test_studies_of_one_model_share_a_store_and_keep_it(shell, gated, cases):
    other = shell.write(
        "gated/c.toml", (gated.folder / "a.toml").read_text().replace("{{ x }}", "{{ x + 4 }}")
    )
    results = shell.json("run", *cases, other)
    assert [each["mean"]["y"] for each in results.values()] == [3, 5, 11]
    assert sorted(gated.calls) == [1, 2, 3, 5, 6]
    assert sorted(path.name for path in gated.folder.glob("*.zarr")) == ["a.zarr", "c.zarr"]
    assert not shell.family.survivors()

    shutil.move(gated.folder, shell.folder / "moved")
    assert shell.json("status", "moved/b.toml")["status"] == "complete"
    assert shell.json("run", "moved/b.toml")["runs"]["new"] == 0
    assert "Delete b.store" in shell("run", "moved/b.toml", "--new-model", status=2).stderr


def test_a_wrong_study_stops_all_before_any_run(shell, gated, cases):
    shell.write("gated/c.toml", (gated.folder / "a.toml").read_text().replace("{{ x }}", "{{ z }}"))
    assert shell("run", *cases, "gated/c.toml", status=2).stderr.startswith("gated/c.toml: model")
    shell.write("gated/c.toml", (gated.folder / "a.toml").read_text().replace("{{ x }}", "{{ x }} 1"))
    said = shell("run", "gated/a.toml", "gated/c.toml", "--set=store=one.zarr", status=2).stderr
    assert "for another model" in said
    assert gated.calls == []


def test_a_study_that_cannot_go_on_leaves_the_results_of_the_others(shell, gated, cases):
    shell.write("gated/c.toml", (gated.folder / "a.toml").read_text().replace("{{ x }}", "{{ -x }}"))
    results = shell.json("run", "gated/c.toml", "gated/a.toml", status=1)
    assert [each["status"] for each in results.values()] == ["error", "complete"]
    assert "gave no result" in results["gated/c.toml"]["error"]


def test_a_model_that_uqdist_cannot_start_is_refused(shell, gated, cases, service):
    external = "--set=model={external = true}"
    assert "uqdist ask" in shell("run", *cases, external, status=2).stderr
    shell.family.environment["UQDIST_TOKEN"] = service.token
    assert "uqdist ask" in shell("submit", cases[0], external, "--server", service.address, status=2).stderr
