import json
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest

from uqdist.cli.main import main
from uqdist.study.schema import study_schema

ROOT = Path(__file__).parents[2]
VALIDATOR = jsonschema.Draft7Validator(study_schema())
STUDY = (ROOT / "examples/truss/study.toml").read_text()


def test_the_command_prints_a_valid_schema(shell):
    jsonschema.Draft7Validator.check_schema(json.loads(shell("schema").stdout))


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/*.toml")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_the_examples_fit_it(path):
    VALIDATOR.validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize("site", ["slurm", "kubernetes"])
def test_the_sites_fit_it(site):
    keys = tomllib.loads((ROOT / "deploy" / site / "site.toml").read_text())
    VALIDATOR.validate({**tomllib.loads(STUDY), "cluster": keys.get("cluster", keys)})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("failure =", "failur ="),
        ('"local"', '"locl"'),
        ("workers = 4", 'workers = "4"'),
        ("tolerance =", "lines ="),
        ("cov = 0.1", 'cov = "a"'),
    ],
)
def test_mistakes_do_not(old, new):
    assert not VALIDATOR.is_valid(tomllib.loads(STUDY.replace(old, new)))


@pytest.mark.parametrize("name", main.commands)
def test_each_commands_help_has_an_example(name):
    assert f"uqdist {name}" in main.commands[name].help.partition("Example")[2]


@pytest.mark.needs("bash")
def test_bash_completes_commands_and_examples():
    script = """
        eval "$(uqdist completion bash)"
        COMP_WORDS=(uqdist repo); COMP_CWORD=1; _uqdist_completion uqdist
        COMP_WORDS=(uqdist init --example foo); COMP_CWORD=3; _uqdist_completion uqdist
        echo "${COMPREPLY[@]}"
    """
    path = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    assert subprocess.check_output(["bash", "-c", script], env={"PATH": path}, text=True).split() == [
        "report",
        "footing",
    ]
