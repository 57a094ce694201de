"""The driver's pod gets every file that the study reads."""

import base64

import pytest
import yaml

import uqdist as uq
from uqdist.execution.clusters import Call
from uqdist.execution.kubernetes.submission import DriverSubmission
from uqdist.settings import as_toml
from uqdist.study.driver import driving

STUDY = """
    inputs.x = { distribution = "normal", mean = 0, std = 1 }
    analysis = { type = "campaign", size = 2 }
    [model]
    command = "cat deck.inp"
    outputs.y = { regex = '(.+)' }
"""


def sent_to_a_pod(shell, options=()):
    """Write what `submit` sends for `site/a/study.toml`, and return the path of the study in the pod."""
    call = Call(shell.folder / "site/a/study.toml", shell.folder / "site/a/study.zarr", list(options))
    _, files, job = yaml.safe_load_all(DriverSubmission(uq.Cluster(kind="kubernetes", image="a"), call).text)
    pod = job["spec"]["template"]["spec"]
    for item in pod["volumes"][1]["configMap"]["items"]:
        assert ".." not in item["path"]
        shell.write(f"pod/study/{item['path']}", base64.b64decode(files["binaryData"][item["key"]]).decode())
    return shell.folder / f"pod{pod['containers'][0]['args'][1]}"


def fingerprint(study, changes):
    with driving(uq.Study.load(study, changes)) as driver:
        return driver.identity


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model.files", "../common/mesh.inp"),
        ("model.files", "../common"),
        ("model.copy_files", "../common/*.inp"),
        ("model.files", "linked/mesh.inp"),
        ("model.files", "linked"),
        ("model.files", ".hidden"),
        ("model.command", "python3 ../common/solve.py"),
        ("model", {"python": "../common/solve.py:f"}),
        ("analysis", {"type": "campaign", "points": "../../points.csv"}),
    ],
)
def test_the_pod_loads_the_same_model(shell, key, value):
    study = shell.write("site/a/study.toml", STUDY)
    for name in ("site/common/mesh.inp", "site/a/.hidden", "site/common/helper.py"):
        shell.write(name, "size = 1")
    shell.write("site/common/solve.py", "import helper\ndef f(x): return x")
    shell.write("points.csv", "x\n1\n2")
    (study.parent / "linked").symlink_to(shell.folder / "site/common")
    in_pod = sent_to_a_pod(shell, [f"--set={key}={as_toml(value)}"])
    assert fingerprint(in_pod, {key: value}) == fingerprint(study, {key: value})


def test_only_what_the_study_names_is_sent_from_outside_its_folder(shell):
    shell.write("site/a/study.toml", STUDY + '    files = ["../common/mesh.inp"]')
    for name in ("site/common/mesh.inp", "site/common/private.txt", "site/a/notes.txt", "site/a/.env"):
        shell.write(name, "")
    shell.write("large/results.bin", "0" * 2_000_000)
    (shell.folder / "site/a/linked").symlink_to(shell.folder / "large")
    (shell.folder / "site/a/broken").symlink_to(shell.folder / "nothing")
    sent_to_a_pod(shell)
    sent = {path.name for path in (shell.folder / "pod").rglob("*") if path.is_file()}
    assert sent == {"study.toml", "notes.txt", "mesh.inp"}


def test_the_advice_for_a_large_file_works_with_no_such_file_on_this_machine(shell):
    study = shell.write("site/a/study.toml", STUDY + '    files = ["mesh.inp"]')
    mesh = shell.write("site/a/mesh.inp", "0" * 2_000_000)
    with pytest.raises(uq.StudyError, match="full path in the template or the command, and leave it out of"):
        sent_to_a_pod(shell)
    mesh.unlink()
    shell.write("site/a/study.toml", STUDY.replace("deck.inp", "/opt/only-in-the-image/mesh.inp"))
    assert fingerprint(sent_to_a_pod(shell), {}) == fingerprint(study, {})
