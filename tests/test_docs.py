import doctest
import importlib
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import uqdist as uq
from uqdist.analyses.base import Analysis
from uqdist.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_study_and_the_script_run(shell):
    assert (
        uq.Study.load(shell.write("s.toml", blocks("docs/study-file.md", "toml")[0])).run().status
        == "converged"
    )
    script = shell.write("script.py", blocks("docs/python.md", "python")[0])
    assert subprocess.check_output([sys.executable, script], cwd=shell.folder).startswith(b"converged")


def test_the_first_study(shell):
    page = "docs/first-study.md"
    for name, language in (("rod.py", "python"), ("rod.inp.j2", "jinja"), ("study.toml", "toml")):
        shell.write(name, *blocks(page, language))
    printed = [
        shell(*shlex.split(line)[1:]).stdout
        for block in blocks(page, "console")
        for line in block.splitlines()
    ]
    assert float(re.search(r"Pf = (\S+)", printed[1])[1]) == pytest.approx(2.63e-3, rel=0.05)  # by quadrature
    assert ["Upper bound" in printed[4], "F matters most" in printed[5]] == [True, True]


def test_the_inputs_from_data_and_the_field(shell):
    for name in ("measured", "footing"):
        shell("init", name, "--example", name)
    shell.write("footing/cpt.csv", "x,y,E\n0,-1,18000\n")
    for name, block in zip(("measured", "footing"), blocks("docs/data.md", "toml"), strict=True):
        keys = {"model": {"expression": "1"}, "analysis": uq.Campaign(size=1), "folder": shell.folder / name}
        assert uq.Study(**tomllib.loads(block), **keys).inputs.dimension


def test_the_imprecise_study_runs(shell):
    study, optimize = blocks("docs/imprecise.md", "toml")
    assert uq.Study.load(shell.write("s.toml", study)).run().method == "three-level"
    assert Analysis(**tomllib.loads(optimize)["analysis"]).constraints


def test_the_fragments_are_valid():
    models = [uq.Model(**tomllib.loads(block)["model"]) for block in blocks("docs/models.md", "toml")]
    assert len(models) == 4
    analyses = [Analysis(**tomllib.loads(block)["analysis"]) for block in blocks("docs/decisions.md", "toml")]
    assert [each.type for each in analyses] == ["calibrate", "inspection"]
    assert (
        uq.Reliability(failure="y < 0", **tomllib.loads(blocks("docs/methods.md", "toml")[0])).learning == "u"
    )
    assert uq.Study(**tomllib.loads(blocks("README.md", "toml")[0])).analysis.failure


def test_every_key_command_and_public_name_is_documented():
    words = set(re.findall(r"[\w-]+", "".join(page.read_text() for page in PAGES)))
    families = (Analysis, uq.Reliability, uq.Propagate, uq.Sensitivity, uq.Model, uq.Cluster)
    keys = {
        key for family in families for name in family.variants for key in family.variant(name).model_fields
    }
    assert {*keys, *main.commands, *uq.__all__} - words == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.is_file()
        headings = re.findall(r"^#+ (.*)", target.read_text() if anchor else "", re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ]


def test_the_examples_in_docstrings():
    sources = [path for path in (ROOT / "uqdist").rglob("*.py") if ">>>" in path.read_text()]
    modules = [
        importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in sources
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(each.failed for each in results) == 0 < sum(each.attempted for each in results)
