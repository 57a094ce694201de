import numpy as np
import pytest
from scipy import spatial, stats

import uqdist as uq
from uqdist.inputs.joint import Inputs

MESH = np.stack(np.meshgrid(np.linspace(0, 6, 13), np.linspace(0, 3, 7)), axis=-1).reshape(-1, 2)
FIELD = {"field": "normal", "mean": 10, "std": 2, "mesh": MESH, "length": [3, 1.5]}
DISTANCES = spatial.distance.cdist(MESH / [3, 1.5], MESH / [3, 1.5])


def draw(entries, size=40_000, **correlation):
    inputs = Inputs(entries, uq.Correlation(**correlation) if correlation else None)
    values = inputs.columns(
        inputs.from_normal(np.random.default_rng(0).standard_normal((size, inputs.dimension)))
    )
    return inputs, *(field(values) for field in inputs.fields.values())


@pytest.mark.parametrize(
    ("kernel", "error", "target"),
    [("gaussian", 0.02, np.exp(-(DISTANCES**2))), ("exponential", 0.15, np.exp(-DISTANCES))],
)
def test_the_covariance_is_within_the_stated_error_with_no_term_to_spare(kernel, error, target):
    inputs, values = draw({"k": {**FIELD, "kernel": kernel, "variance_error": error}})
    assert np.abs(np.cov(values.T) / 4 - target).max() < error + 0.025
    shapes = inputs.fields["k"].shapes / 2
    assert np.abs(shapes.T @ shapes - target).max() <= error < 1 - (shapes[:-1] ** 2).sum(axis=0).min()


def test_a_lognormal_field_has_its_mean_and_deviation():
    _, values = draw({"k": {**FIELD, "field": "lognormal", "std": 5}})
    assert values.mean(axis=0) == pytest.approx(10, rel=0.012)
    assert np.all((values.var(axis=0) / 25 > 0.9) & (values.var(axis=0) / 25 < 1.06))


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_a_conditioned_field_passes_through_its_measurements(kind):
    measured = [[*MESH[5], 13.0], [*MESH[60], 8.0], [1.23, 0.77, 11.0]]
    _, values = draw({"k": {**FIELD, "field": kind, "measurements": measured}}, 50)
    assert values[:, [5, 60]] == pytest.approx(np.tile([13, 8], (50, 1)), abs=1e-5)
    assert values[:, -1].std() > 1


def test_a_measurement_of_one_field_informs_the_field_correlated_with_it():
    entries = {
        "a": {**FIELD, "variance_error": 0.01},
        "b": {**FIELD, "mean": 0, "std": 1, "variance_error": 0.01},
    }
    inputs, a, b = draw(entries, pairs=[["a", "b", -0.6]])
    assert np.corrcoef(a[:, 40], b[:, 40])[0, 1] == pytest.approx(-0.6, abs=0.02)
    assert list(inputs.term_groups) == ["a_b"]
    entries["a"]["measurements"] = [[*MESH[40], 14.0]]
    _, _, b = draw(entries, pairs=[["a", "b", -0.6]])
    assert [b[:, 40].mean(), b[:, 40].std()] == pytest.approx([-1.2, 0.8], abs=0.02)


def test_the_terms_of_a_symmetric_mesh_do_not_hang_on_rounding():
    square = np.stack(np.meshgrid(*[np.linspace(0, 4, 25)] * 2), axis=-1).reshape(-1, 2)
    first, second = (
        Inputs({"k": {**FIELD, "mesh": square, "length": length}}).fields["k"] for length in (2, 2 + 1e-13)
    )
    assert first.shapes == pytest.approx(second.shapes, abs=1e-6)


STUDY = """
    [inputs]
    k = { field = "normal", mean = 10, std = 2, mesh = "mesh.csv", length = 2, measurements = "k.csv" }
    load = { distribution = "normal", mean = 0, std = 1 }
    [cluster]
    kind = "inline"
    [analysis]
"""
MODELS = {
    "template": """
        command = "cat deck"
        templates = { deck = "deck.j2" }
        outputs.y = { regex = 'sum (\\S+)' }
    """,
    "function": 'python = "model.py:f"',
    "vectorized": 'python = "model.py:f"\nvectorized = true',
    "expression": 'expression = "sum(k) + load"',
}


@pytest.mark.parametrize("kind", MODELS)
def test_every_kind_of_model_gets_the_array(shell, kind):
    shell.write("mesh.csv", "node;X\n1;0\n2;0,5\n3;1\n4;4\n")
    shell.write("k.csv", "x,value\n0.5,12\n")
    shell.write("deck.j2", "{{ k }}\nsum {{ k | sum + load }}\n")
    shell.write("model.py", "def f(k, load):\n    return k.sum(axis=-1) + load\n")
    path = shell.write("s.toml", f'{STUDY}type = "sensitivity"\n[model]\n{MODELS[kind]}')
    result = uq.Study.load(path).run()
    x = np.array([0, 0.5, 1, 4]) / 2
    prior = np.exp(-(np.subtract.outer(x, x) ** 2))
    variance = 4 * (prior - np.outer(prior[1], prior[1])).sum()
    assert result.mean == pytest.approx(40 + 2 * prior[1].sum())
    assert result.total == pytest.approx(
        {"k": variance / (variance + 1), "load": 1 / (variance + 1)}, abs=0.01
    )
    with pytest.raises(uq.StudyError, match="the field k changed"):
        uq.Study.load(path, {"inputs.k.std": 2.1}).run()


def test_screening_counts_the_inputs_that_it_leaves_out(shell):
    inputs = {f"x{i}": uq.Distribution("normal", mean=0, std=1) for i in range(22)}
    model = {"expression": "x0 + x1 + " + " + ".join(f"0.12 * x{i}" for i in range(2, 22))}
    analysis = uq.Reliability(failure="y > 4.5", screen=0.02, batch=6)
    result = uq.Study(
        inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=shell.folder
    ).run()
    assert result.screening == {"kept": ["x0", "x1"], "left_out": pytest.approx(0.288 / 2.288)}
    assert result.pf == pytest.approx(stats.norm.sf(4.5 / 2.288**0.5), rel=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"length": [1, 2, 3]}, "k.length: takes one number"),
        ({"mesh": [[0, 1], [2]]}, "k.mesh: should be a table file"),
        ({"mesh": np.zeros(200_001)}, "k.mesh: .*the limit is 200,000"),
        ({"measurements": [[0, 0, 9], [0, 0, 11]]}, "k.measurements: some lie too close"),
        ({"lenght": 1}, 'k.lenght: unknown key. Did you mean "length"'),
        ({"field": "lognormal", "mean": -1}, "k: a lognormal needs a positive mean"),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=f"inputs.{message}"):
        Inputs({"k": {**FIELD, **keys}})


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
@pytest.mark.parametrize("spread", [{"std": 2}, {"cov": 0.2}])
def test_a_field_with_an_imprecise_mean_is_the_precise_field_at_each_mean(kind, spread):
    keys = {
        "field": kind,
        "mesh": MESH,
        "length": 3,
        "measurements": [[*MESH[5], 13.0], [1.2, 0.7, 9.0]],
        **spread,
    }
    imprecise, precise = (Inputs({"k": keys | {"mean": mean}}) for mean in ([8, 12], 11.0))
    assert (imprecise.names, list(imprecise.imprecise)) == (["k_mean", *precise.names], ["k_mean"])
    terms = precise.columns(np.random.default_rng(0).standard_normal((3, precise.dimension)))
    assert imprecise.fields["k"](terms | {"k_mean": np.full(3, 11.0)}) == pytest.approx(
        precise.fields["k"](terms)
    )


def test_an_imprecise_mean_gives_bounds_and_a_narrower_one_keeps_the_runs(tmp_path):
    def study(mean):
        return uq.Study(
            inputs={"k": {"field": "normal", "mean": mean, "std": 2, "mesh": [[0], [1]], "length": 1}},
            model={"expression": "sum(k)"},
            analysis={"type": "reliability", "failure": "y < 10"},
            cluster={"kind": "inline"},
            folder=tmp_path,
        )

    exact = stats.norm.cdf(10, [22, 18], 2 * np.sqrt(2 + 2 / np.e))
    assert study([9, 11]).run().pf_bounds == pytest.approx(exact, rel=0.04)
    assert study([9.5, 11]).inputs.fields["k"].identity == study([9, 11]).inputs.fields["k"].identity
