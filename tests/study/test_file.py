import pytest

import uqdist as uq
from uqdist.study.file import parse_change

STUDY = """# Größe
[inputs]
E = { distribution = "lognormal", mean = 2.5, cov = 0.1 }
[model]
expression = "E"
[analysis]
type = "reliability"
failure = "y > 3"
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    study = uq.Study.load(tmp_path / "s.toml")
    assert (study.inputs.random["E"].moments[0], study.store.name) == (pytest.approx(2.5), "s.zarr")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "-2.1e11", "inputs.E: a lognormal needs a positive mean, got -2.1e11."),
        ("2.5", "2,5", "line 3: .*decimals with a point"),
        ("distribution", "distrbution", 'inputs.E.distrbution: unknown key. Did you mean "distribution"'),
        ('"E"', "E", "line 5: .*Put text in quotes"),
        ('"E"', "“E”", "straight quotes"),
        ("[inputs]", "[input]", 'input: unknown key. Did you mean "inputs"'),
        ("[inputs]", "batch = 2\n[inputs]", r"batch: unknown key. It belongs in \[analysis\]"),
        ("[inputs]", "seed = -1\n[inputs]", "seed: should be a whole number"),
        ("[inputs]", '[inputs]\n"a b" = 1', "inputs.a b: a name holds only"),
        ("[inputs]", "[inputs]\ny = 1", "inputs.y: the model has an output of this name"),
        ("[inputs]", "[inputs]\nn = true", "inputs.n: should be a number"),
        ('[model]\nexpression = "E"', "", r"model: the study needs a table \[model\]"),
        ("failure", "failur", 'analysis.failur: unknown key. Did you mean "failure"'),
        ('failure = "y > 3"', "", "analysis.failure: this key is required"),
        ("y > 3", "u > 3", 'analysis.failure: "u" is not known'),
        ("y > 3", "y - 3", "analysis.failure: must be a condition"),
        ('"reliability"', '"reliabilty"', 'analysis.type: .*Did you mean "reliability"'),
        ("type =", 'method = "akmcs"\ntype =', 'analysis.method: .*Did you mean "ak-mcs"'),
        (
            "type =",
            'method = "monte-carlo"\nlearning = "u"\ntype =',
            "analysis.learning: this method does not use it",
        ),
        ("type =", 'learning = "ef"\ntype =', 'analysis.learning: .*Did you mean "eff"'),
        (
            "type =",
            'surrogate = "pce"\nkernel = "gaussian"\ntype =',
            "analysis.kernel: the surrogate .* does not use it",
        ),
        ("type =", "batch = 0\ntype =", "analysis.batch: should be greater than or equal to 1, got 0"),
        ("type =", 'batch = "6"\ntype =', 'analysis.batch: should be an integer, got "6"'),
        (
            "[model]",
            '[cluster]\nkind = "inline"\nworkers = 2\n[model]',
            "cluster.workers: this kind does not use it",
        ),
        pytest.param("[inputs]", "a = " + "[" * 9999 + "\n[inputs]", "nested too deeply", id="deep"),
        pytest.param("[inputs]", "a." * 99_999 + "a = 1\n[inputs]", "nested too deeply", id="dotted"),
        pytest.param("[inputs]", "#" * 5_000_000, "limit of 4 MB", id="large"),
    ],
)
def test_a_wrong_file_is_refused_before_any_run(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(uq.StudyError, match=f"s.toml: .*{message}"):
        uq.Study.load(tmp_path / "s.toml").run()
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_changes(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY + "[cluster]\nworkers = 3")
    changes = ["analysis.failure=y >= 4", "analysis.max_runs=1e2", "cluster.kind=inline", "inputs.E.mean=3"]
    study = uq.Study.load(tmp_path / "s.toml", dict(map(parse_change, changes)))
    assert (study.analysis.failure, study.analysis.max_runs, study.cluster.kind) == ("y >= 4", 100, "inline")
    assert study.inputs.random["E"].parameters["mean"] == 3


def test_a_folder_of_other_things_is_not_taken_for_a_store(shell):
    shell.write("data/precious.txt", "x")
    with pytest.raises(uq.StudyError, match="not a uqdist store"):
        uq.Study.load(shell.write("s.toml", STUDY), {"store": "data"}).run(new_model=True)
    assert (shell.folder / "data/precious.txt").exists()
