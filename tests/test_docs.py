import ast
import doctest
import importlib
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import uqdist as uq
from uqdist.analyses.base import Analysis
from uqdist.cli.main import main
from uqdist.inputs.joint import Inputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_commands(shell, page, part=slice(None)):
    lines = [line for block in blocks(page, "console") for line in block.splitlines()]
    return [shell(*shlex.split(line)[1:]).stdout for line in lines[part]]


def pf_in(printed):
    return float(re.search(r"Pf = (\S+)", printed)[1])


def write_first_study(shell):
    for name, language in (("rod.py", "python"), ("rod.inp.j2", "jinja"), ("study.toml", "toml")):
        shell.write(name, *blocks("docs/tutorials/first-study.md", language))


def test_the_study_and_the_script_run(shell):
    assert (
        uq.Study.load(shell.write("s.toml", blocks("docs/study-file.md", "toml")[0])).run().status
        == "converged"
    )
    script = shell.write("script.py", blocks("docs/python.md", "python")[0])
    assert subprocess.check_output([sys.executable, script], cwd=shell.folder).startswith(b"converged")


@pytest.mark.usefixtures("in_process")
def test_the_first_study(shell):
    write_first_study(shell)
    printed = run_commands(shell, "docs/tutorials/first-study.md")
    assert pf_in(printed[1]) == pytest.approx(2.63e-3, rel=0.05)  # by quadrature
    assert ["Upper bound" in printed[4], "F matters most" in printed[5]] == [True, True]


@pytest.mark.system
@pytest.mark.usefixtures("in_process")
def test_the_how_to_pages_on_the_first_study(shell):
    write_first_study(shell)
    *_, verified, by_lines = run_commands(shell, "docs/how-to/check-a-result.md")
    assert "Verification" in verified
    assert pf_in(by_lines) == pytest.approx(pf_in(verified), rel=0.1)
    run_commands(shell, "docs/how-to/runs-without-a-result.md")


def test_the_page_on_ask_and_tell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(*blocks("docs/how-to/ask-and-tell.md", "toml"))
    exec(*blocks("docs/how-to/ask-and-tell.md", "python"), names := {})
    assert names["result"].pf == pytest.approx(2.34e-3, rel=0.05)  # Φ(−4 / √2)


def test_the_calculix_tutorial_quotes_its_example():
    for language, name in (("toml", "study.toml"), ("jinja", "strip.inp.j2")):
        for block in blocks("docs/tutorials/calculix.md", language):
            assert block in (ROOT / "examples/plastic-strip" / name).read_text()


def test_the_inputs_from_data_and_the_field(shell):
    for name in ("measured", "footing"):
        shell("init", name, "--example", name)
    shell.write("footing/cpt.csv", "x,y,E\n0,-1,18000\n")
    for name, block in zip(("measured", "measured", "footing"), blocks("docs/data.md", "toml"), strict=True):
        keys = {"model": {"expression": "1"}, "analysis": uq.Campaign(size=1), "folder": shell.folder / name}
        assert uq.Study(**tomllib.loads(block), **keys).inputs.dimension


def test_each_form_of_dependence(tmp_path):
    storms = np.random.default_rng(0).standard_normal((50, 3)) + np.arange(50)[:, None] / 5
    np.savetxt(tmp_path / "storms.csv", storms, header="wind wave tide", comments="")
    inputs = dict.fromkeys(names := ["wind", "wave", "tide"], uq.Distribution("gumbel", mean=5, std=1))
    keys = {
        "inputs": inputs,
        "model": {"expression": "1"},
        "analysis": uq.Campaign(size=1),
        "folder": tmp_path,
    }
    studies = [uq.Study(**tomllib.loads(block), **keys) for block in blocks("docs/dependence.md", "toml")]
    assert [each.inputs.dependence.sets for each in studies] == [[names]] * 3


def test_the_imprecise_study_runs(shell):
    study, optimize = blocks("docs/imprecise.md", "toml")
    assert uq.Study.load(shell.write("s.toml", study)).run().method == "three-level"
    assert Analysis(**tomllib.loads(optimize)["analysis"]).constraints


def test_the_fragility_study_runs(tmp_path):
    keys = tomllib.loads(*blocks("docs/fragility.md", "toml"))
    result = uq.Study(**keys, cluster={"kind": "inline"}, folder=tmp_path).run()
    assert [point["pf"] for point in result.curves["severe"]["curve"]] == [0, 0, 1 / 8, 4 / 8, 7 / 8]


def test_the_fragments_are_valid():
    models = [uq.Model(**tomllib.loads(block)["model"]) for block in blocks("docs/models.md", "toml")]
    assert len(models) == 4
    analyses = [Analysis(**tomllib.loads(block)["analysis"]) for block in blocks("docs/decisions.md", "toml")]
    assert [each.type for each in analyses] == ["calibrate", "inspection"]
    assert (
        uq.Reliability(failure="y < 0", **tomllib.loads(blocks("docs/methods.md", "toml")[0])).learning == "u"
    )
    for block in (*blocks("docs/design.md", "toml"), *blocks("docs/updating.md", "toml")):
        assert Analysis(**(keys := tomllib.loads(block))["analysis"]).learns
        assert "inputs" not in keys or len(Inputs(keys["inputs"]).design_variables) == 2
    assert Analysis(**tomllib.loads(*blocks("docs/surrogates.md", "toml"))["analysis"]).excitation
    assert uq.Study(**tomllib.loads(blocks("README.md", "toml")[0])).analysis.failure
    assert uq.Cluster(**tomllib.loads(*blocks("docs/how-to/run-on-slurm.md", "toml"))).workers


def test_every_key_and_command_is_documented():
    words = set(re.findall(r"[\w-]+", "".join(page.read_text() for page in PAGES)))
    families = (Analysis, uq.Reliability, uq.Fragility, uq.Propagate, uq.Sensitivity, uq.Model, uq.Cluster)
    keys = {
        key for family in families for name in family.variants for key in family.variant(name).model_fields
    }
    assert {*keys, *main.commands} - words == set()


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: uqdist\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(uq.__all__)


def test_the_gallery_has_a_small_picture_of_every_example():
    page = (ROOT / "docs/gallery.md").read_text()
    for name in (study.parent.name for study in ROOT.glob("examples/*/study.toml")):
        assert f"(gallery/{name}.png)" in page
        assert (ROOT / f"docs/gallery/{name}.png").stat().st_size < 60_000


@each_of(PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.is_file()
        headings = re.findall(r"^#+ (.*)", target.read_text() if anchor else "", re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ]


@each_of(PAGES)
def test_the_code_that_a_page_names_exists(page):
    """A page names code as "`Class.method` in `uqdist/file.py`", or as a path alone."""
    named = re.findall(r"(?:`([\w.]+)`\s+in\s+)?`((?:uqdist|deploy|tests)/[\w./-]+)`", page.read_text())
    assert named or page.parent.name != "theory" or page.name == "index.md"
    for name, path in named:
        assert (ROOT / path).exists(), path
        scope = ast.parse((ROOT / path).read_text()) if name else None
        for part in name.split(".") if name else ():
            scope = next((node for node in scope.body if getattr(node, "name", None) == part), None)
            assert scope, f"{name} is not in {path}"


def test_the_examples_in_docstrings():
    sources = [path for path in (ROOT / "uqdist").rglob("*.py") if ">>>" in path.read_text()]
    modules = [
        importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in sources
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(each.failed for each in results) == 0 < sum(each.attempted for each in results)
