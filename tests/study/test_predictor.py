import csv
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import uqdist as uq
from uqdist.cli.main import main

FIXTURES = Path(__file__).parents[1] / "fixtures" / "surrogates-1"
T = 0.1 * np.arange(40)
POINTS = dict(
    zip("ab", np.random.default_rng(0).uniform([[0.7], [1.2]], [[1.4], [2.8]], (2, 200)), strict=True)
)


def model(a, b, c):
    history = (a * np.sin(b * T) - b * np.cos(b * T) + b * np.exp(-a * T)) / (a**2 + b**2)
    return {
        "y": c * np.exp(a) / (1 + (b - a) ** 2),
        "pair": [a / b, a * b],
        "history": history,
        "load": 2 * a * T,
    }


def truth(output):
    return np.array([model(a, b, 2)[output] for a, b in zip(*POINTS.values(), strict=True)])


def study_in(folder, analysis, **keys):
    inputs = {
        "a": uq.Distribution("lognormal", mean=1, cov=0.2, truncate=[0.1, np.inf]),
        "b": {"distribution": "uniform", "lower": 1, "upper": 3},
        "c": 2,
    }
    keys = {"inputs": inputs, "model": model, "cluster": {"kind": "inline"}, **keys}
    study = uq.Study(analysis=analysis, folder=folder, **keys)
    study.run()
    return study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predictor")
    return study_in(folder, uq.Campaign(size=20, design="sobol"))


@pytest.fixture(scope="module")
def saved(study):
    return study.surrogate("y", kind="pce").save(study.folder / "y.npz")


def reloaded(predictor, folder, **points):
    loaded = uq.Predictor.load(predictor.save(folder / "saved.npz"))
    assert repr(loaded) == repr(predictor)
    before, after = (each.predict_with_std(**points or POINTS) for each in (predictor, loaded))
    assert np.allclose(before, after, rtol=1e-6, atol=1e-9)
    return after


@pytest.mark.parametrize(
    ("output", "keys"),
    [
        ("y", {"kind": "pce"}),
        ("y", {"kind": "kriging"}),
        ("y", {"kind": "pc-kriging"}),
        ("y", {"kind": "low-rank"}),
        ("y", {"kind": "sparse-grid"}),
        ("pair", {"kind": "low-rank"}),
        ("history", {"excitation": "sin(b * t)", "time_step": 0.1}),
    ],
    ids=str,
)
def test_a_loaded_surrogate_predicts_with_its_uncertainty(study, tmp_path, output, keys):
    if keys.get("kind") == "sparse-grid":
        with pytest.raises(uq.StudyError, match="no sparse grid"):
            study.surrogate(output, **keys)
        study = study_in(tmp_path, uq.Propagate(output="y", method="sparse-grid", level=5))
    predictor = study.surrogate(output, **keys)
    assert predictor.kind == keys.get("kind", "pc-narx")
    mean, std = reloaded(predictor, tmp_path)
    assert np.mean(np.abs(mean - truth(output)) <= 2 * std) >= 0.9
    assert np.median(std) < 0.5 * truth(output).std()


def test_a_known_excitation_may_be_given(tmp_path):
    def lag(a, b, c):
        return {"load": b * T, "y": b * (a * T - 1 + np.exp(-a * T)) / a**2}

    study = study_in(tmp_path, uq.Campaign(size=16, design="sobol"), model=lag)
    predictor = uq.Predictor.load(study.surrogate("y", excitation="load").save(tmp_path / "y.npz"))
    assert predictor.predict(a=1, b=2) == pytest.approx(lag(1, 2, 0)["y"], abs=0.02)
    assert predictor.predict(a=1, b=2, load=2.5 * T) == pytest.approx(lag(1, 2.5, 0)["y"], abs=0.05)
    with pytest.raises(uq.StudyError, match=r"load: .* shape \(40,\)"):
        predictor.predict(a=1, b=2, load=[1, 2])


@pytest.mark.parametrize(
    ("a", "correlation"),
    [
        ({"data": "a.csv", "distribution": "lognormal"}, {"pairs": [["a", "b", 0.3]], "measure": "kendall"}),
        (
            uq.Distribution("gumbel", mean=1, std=0.2),
            {"copulas": [{"pair": ["a", "b"], "family": "frank", "tau": 0.3}]},
        ),
        (uq.Distribution("normal", mean={"fuzzy": [0.9, 1, 1.1]}, std=[0.2, 0.3], pbox="free"), None),
    ],
)
def test_the_file_holds_the_inputs(tmp_path, a, correlation):
    (tmp_path / "a.csv").write_text("a\n0.8\n0.9\n1.1\n1.3\n")
    inputs = {"a": a, "b": uq.Distribution("normal", mean=2, std=0.5), "d": {"expression": "a + b"}}
    keys = {"inputs": inputs, "correlation": correlation, "model": {"expression": "2 * d"}}
    study = study_in(tmp_path, uq.Campaign(size=16, design="sobol"), **keys)
    (tmp_path / "a.csv").unlink()
    assert reloaded(study.surrogate(kind="pce"), tmp_path, a=1.0, b=2.0)[0] == pytest.approx(6, abs=0.1)


def test_files_of_format_1_give_what_they_gave():
    files = sorted(FIXTURES.glob("*.npz"))
    assert len(files) == 4
    for file in files:
        predictor = uq.Predictor.load(file)
        mean, std = predictor.predict_with_std(**POINTS)
        assert np.mean(np.abs(mean - truth(predictor.output)) <= 2 * std) >= 0.9


def edited(file, change):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(data := io.BytesIO(), "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        contents = json.loads(members.pop("contents.json"))
        change(contents, members)
        for name, member in {**members, "contents.json": json.dumps(contents)}.items():
            new.writestr(name, member)
    return data.getvalue()


def pickled(contents, members):
    np.save(data := io.BytesIO(), np.array([{}], dtype=object))
    members["1.npy"] = data.getvalue()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: b"", "not a saved surrogate"),
        (lambda file: file.read_bytes()[:-99], "not a saved surrogate"),
        (lambda file: file.read_bytes()[:200] + b"xx" + file.read_bytes()[202:], "damaged"),
        (lambda file: edited(file, pickled), "damaged"),
        (lambda file: edited(file, lambda table, _: table.pop("format")), "not a saved surrogate"),
        (lambda file: edited(file, lambda table, _: table.update(format_version=2)), "has the format 2"),
        (lambda file: edited(file, lambda table, _: table["surrogate"].pop("parts")), "is damaged"),
        (lambda file: edited(file, lambda table, _: table["inputs"]["b"].update(upper=4)), "the predictions"),
    ],
)
def test_a_wrong_file_is_refused(saved, tmp_path, damage, message):
    (tmp_path / "y.npz").write_bytes(damage(saved))
    with pytest.raises(uq.StudyError, match=message):
        uq.Predictor.load(tmp_path / "y.npz")


def test_the_commands(tmp_path, monkeypatch):
    def call(line):
        return CliRunner().invoke(main, line.split())

    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(
        'inputs.x = { distribution = "uniform", lower = 0, upper = 2 }\nmodel.expression = "x**2"\n'
        'analysis = { type = "campaign", size = 16 }\ncluster.kind = "inline"\n'
    )
    uq.Study.load("study.toml").run()
    assert call("surrogate study.toml --to study.toml").exit_code
    assert call("surrogate study.toml --to y.npz").exit_code == 0
    Path("study.toml").unlink()
    Path("points.csv").write_text("x\n1.5\n3\n")
    assert "no prediction in 1 row" in call("predict y.npz points.csv --to y.csv").output
    inside, outside = csv.DictReader(Path("y.csv").read_text().splitlines())
    assert (float(inside["y.mean"]), outside["y.mean"]) == (pytest.approx(2.25), "")


def test_hierarchical_and_dependent_inputs_are_saved_with_it(tmp_path):
    normal = uq.Distribution("normal", mean=5, std=0.6)
    study = uq.Study(
        inputs={
            "a": normal,
            "b": normal,
            "r": uq.Distribution("normal", mean=normal, std=0.8, data=[4.2, 5.1]),
        },
        correlation={"copulas": [{"pair": ["a", "b"], "family": "frank", "theta": 1}]},
        model={"expression": "r + a"},
        analysis=uq.Campaign(design="sobol", size=32),
        cluster={"kind": "inline"},
        folder=tmp_path,
    )
    study.run()
    loaded = uq.Predictor.load(study.surrogate().save(tmp_path / "y.npz"))
    assert loaded.predict(a=5.5, b=5.2, r=4) == pytest.approx(9.5, abs=1e-3)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("uqdist.study.archive._MOST_MB", 1)
    np.savez_compressed(tmp_path / "large.npz", np.zeros(2**18))
    with pytest.raises(uq.StudyError, match="holds more than 1 MB"):
        uq.Predictor.load(tmp_path / "large.npz")
