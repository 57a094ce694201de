import functools
import re
from pathlib import Path

import gpytorch
import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import uqdist
from benchmarks import problems
from benchmarks.harness import solve
from uqdist.surrogates.device import choose_device, tensor
from uqdist.surrogates.kriging import trends
from uqdist.surrogates.kriging.kernels import KERNELS
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.training import (
    CorrelationModel,
    Hyperparameters,
    RestrictedLikelihood,
    starting_point,
)

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(-2, 2, (130, 3)), RNG.uniform(-3, 3, (3000, 3))
FIXED = Hyperparameters(np.array([0.8, 1.3, 1.0]), 1e-6)
fit = functools.partial(Kriging, device=torch.device("cpu"))
FORMULAS = {
    "gaussian": lambda d: np.exp(-(d**2) / 2),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 * d**2 / 3) * np.exp(-(5**0.5) * d),
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
}


def response(x):
    return 100 + 5 * np.sin(x[:, 0]) * x[:, 1] + x[:, 2] ** 2


def correlation(kernel, a, b):
    return FORMULAS[kernel](cdist(a / FIXED.lengths, b / FIXED.lengths))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("trend", trends.TRENDS.values())
def test_agrees_with_the_bordered_system_of_the_textbook(kernel, trend):
    y, basis = response(X), trend(X)
    matrix = correlation(kernel, X, X) + FIXED.nugget * np.eye(len(X))
    bordered = np.block([[matrix, basis], [basis.T, np.zeros((basis.shape[1],) * 2)]])
    right = np.vstack([correlation(kernel, X, NEW), trend(NEW).T])
    weights = np.linalg.solve(bordered, right)
    variance = y @ np.linalg.inv(bordered)[: len(X), : len(X)] @ y / (len(X) - basis.shape[1])

    kriging = fit(X, y, kernel=kernel, trend=trend, start=FIXED, steps=0)
    mean, std = kriging.predict(NEW)
    assert mean == pytest.approx(y @ weights[: len(X)], abs=1e-7)
    assert kriging.mean(NEW) == pytest.approx(mean, abs=1e-9)
    assert std**2 == pytest.approx(variance * (1 - (weights * right).sum(axis=0)), rel=1e-5)
    covariance = variance * (correlation(kernel, NEW[:9], NEW[:9]) - weights[:, :9].T @ right[:, :9])
    assert kriging.covariance(NEW[:9]) == pytest.approx(covariance, abs=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_agrees_with_the_posterior_of_gpytorch(kernel):
    """An unknown constant trend is the limit of a constant kernel with a huge variance."""
    kriging = fit(X, response(X), kernel=kernel, start=FIXED, steps=0)
    offset = response(X).mean()
    model = CorrelationModel(torch.tensor(X), torch.tensor(response(X) - offset), kernel)
    model.assign(np.log([*FIXED.lengths, FIXED.nugget]))
    constant = gpytorch.kernels.ConstantKernel().double()
    constant.constant = torch.tensor(1e6, dtype=torch.float64)
    model.kernel = model.kernel + constant
    with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
        posterior = model.eval()(torch.tensor(NEW[:300]))
    mean, std = kriging.predict(NEW[:300])
    assert mean == pytest.approx(offset + posterior.mean.numpy(), abs=1e-4)
    assert std**2 == pytest.approx(kriging.variance * posterior.variance.numpy(), rel=1e-3)


def test_the_likelihood_and_its_slope_are_those_of_the_formula():
    y, basis = response(X), trends.linear(X)

    def formula(logarithms):
        scaled = X / np.exp(logarithms[:3])
        matrix = FORMULAS["matern52"](cdist(scaled, scaled)) + np.exp(logarithms[3]) * np.eye(len(X))
        information = basis.T @ np.linalg.solve(matrix, basis)
        residual = y - basis @ np.linalg.solve(information, basis.T @ np.linalg.solve(matrix, y))
        variance = residual @ np.linalg.solve(matrix, residual) / (len(X) - 4)
        return (
            -(
                (len(X) - 4) * np.log(variance)
                + np.linalg.slogdet(matrix)[1]
                + np.linalg.slogdet(information)[1]
            )
            / 2
        )

    at = np.log([0.8, 1.3, 1.0, 1e-3])
    model = CorrelationModel(torch.tensor(X), torch.tensor(y), "matern52")
    model.assign(at)
    value = RestrictedLikelihood(model, torch.tensor(basis))(model.correlation())
    value.backward()
    slope = [*model.kernel.raw_lengthscale.grad[0], *model.likelihood.raw_noise.grad]
    assert value.item() == pytest.approx(formula(at))
    assert slope == pytest.approx(
        [(formula(at + h) - formula(at - h)) / 2e-5 for h in 1e-5 * np.eye(4)], rel=1e-4
    )


def test_leave_one_out_equals_refitting():
    errors, _ = fit(X, response(X), trend=trends.linear, start=FIXED, steps=0).leave_one_out()
    without = fit(X[1:], response(X[1:]), trend=trends.linear, start=FIXED, steps=0)
    assert errors[0] == pytest.approx((response(X[:1]) - without.mean(X[:1]))[0])


def test_training_finds_the_idle_input_and_the_noise():
    y = np.sin(2 * X[:, 0]) + X[:, 1] + 0.01 * np.random.default_rng(1).standard_normal(len(X))
    kriging = fit(X, y)
    assert kriging.hyperparameters.lengths[2] > 10 * kriging.hyperparameters.lengths[0]
    assert kriging.noise == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize(
    "x",
    [np.vstack([X, X[:5]]), np.vstack([X, X[:5] + 1e-12]), RNG.uniform(-2, 2, (801, 3))],
    ids=["twins", "close", "801"],
)
def test_awkward_designs(x):
    kriging = fit(x, response(x), steps=12)
    points = np.vstack([x[:20], 0.5 * NEW])
    mean, std = kriging.predict(points)
    assert mean == pytest.approx(response(points), abs=0.05)
    assert (std > 0).all()
    assert kriging.predict(points[15:25])[1] == pytest.approx(
        std[15:25], abs=1e-3 * kriging.noise + 1e-6 * kriging.variance**0.5
    )


def test_a_constant_response():
    mean, std = fit(X[:10], np.full(10, 7.0)).predict(NEW)
    assert mean == pytest.approx(7)
    assert std.max() < 1e-6


def test_threads_give_the_same_prediction_and_leave_the_setting_alone():
    kriging, many, before = (
        fit(X, response(X), start=FIXED, steps=0),
        np.tile(NEW, (8, 1)),
        torch.get_num_threads(),
    )
    torch.set_num_threads(2)
    try:
        assert kriging.predict(many)[1][-100:] == pytest.approx(kriging.predict(NEW[-100:])[1])
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


@pytest.mark.parametrize(("limit", "transfers"), [(2**26, 1), (2 * 1008 * 9, 2), (1, 3)])
def test_points_go_to_the_device_in_as_few_parts_as_memory_allows(monkeypatch, limit, transfers):
    """NEW makes three tiles of up to 1008 points, and each point takes 9 values."""
    kriging = fit(X, response(X), trend=trends.linear, start=FIXED, steps=0)
    expected, sent = kriging.predict(NEW), []
    monkeypatch.setattr("uqdist.surrogates.kriging.model._TRANSFER_VALUES", {"cpu": limit})
    monkeypatch.setattr("uqdist.surrogates.kriging.model.tensor", lambda *a: sent.append(a) or tensor(*a))
    assert np.allclose(kriging.predict(NEW), expected, rtol=1e-10)
    assert len(sent) == 2 * transfers  # the points and their trend terms
    assert np.allclose(kriging.mean(NEW), expected[0], rtol=1e-10)


@pytest.mark.parametrize("surrogate", ["kriging", "optimal-pc-kriging"])
def test_every_tensor_is_made_on_the_chosen_device(surrogate):
    """The default device holds no data here, so a tensor made anywhere but on the chosen one fails."""
    with torch.device("meta"):
        with pytest.raises((RuntimeError, NotImplementedError)):
            (torch.ones(2) + torch.ones(2, device="cpu")).numpy()
        result, _ = solve(
            problems.formula("2 - x1"),
            problems.normals(2),
            failure="y < 0",
            device="cpu",
            surrogate=surrogate,
        )
    assert result.pf == pytest.approx(0.02275, rel=0.02)


def test_classifiers_experts_and_components_stay_on_the_chosen_device():
    def model(x1, x2):
        return {"flag": 1.0 * (x1 > 1), "kink": 2 - np.abs(x2), "vector": np.outer(x1 + x2, [1, 0.5, -0.2])}

    failure = "flag > 0.5 or kink <= 0 or max(vector) > 3"
    with torch.device("meta"):
        result, _ = solve(model, problems.normals(2), failure=failure, device="cpu", batch=12, max_runs=36)
    assert 0.1 < result.pf < 0.3


def test_further_responses_are_fitted_as_if_each_were_alone():
    responses = np.column_stack([response(X), np.cos(X[:, 0]) * X[:, 1]])
    first, second = (fit(X, y, trend=trends.linear, start=FIXED, steps=0) for y in responses.T)
    means, ratios, errors = first.for_responses(responses)
    assert means(NEW)[:, 1] == pytest.approx(second.mean(NEW), abs=1e-8)
    assert ratios[1] * first.predict(NEW)[1] == pytest.approx(second.predict(NEW)[1], rel=1e-5)
    assert errors[:, 1] == pytest.approx(second.leave_one_out()[0], abs=1e-8)


def test_an_oblique_ridge_is_learned():
    x, new = np.split(np.random.default_rng(1).standard_normal((1070, 6)), [70])
    y, truth = (1 / (1 + each.sum(axis=1) ** 2 / 6) for each in (x, new))
    along_axes, oblique = (
        fit(x, y, kernel="matern52", start=starting_point(each, 6), steps=80) for each in ("typical", "ridge")
    )
    assert np.std(oblique.mean(new) - truth) < 0.5 * np.std(along_axes.mean(new) - truth)


def test_only_one_module_moves_data_between_numpy_and_torch():
    sources = Path(uqdist.__file__).parent.rglob("*.py")
    crossing = {
        path.name
        for path in sources
        if re.search(r"from_numpy|as_tensor|\.numpy\(|\.cpu\(", path.read_text())
    }
    assert crossing == {"device.py"}


def test_the_device_follows_what_pytorch_finds(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [choose_device(name).type for name in ("auto", "cpu", "cuda")] == ["cuda", "cpu", "cuda"]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert choose_device("auto").type == "cpu"
    with pytest.raises(uqdist.StudyError, match="no CUDA device"):
        choose_device("cuda")
