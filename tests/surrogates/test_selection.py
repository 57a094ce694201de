import numpy as np
import pytest
import torch

from uqdist import Distribution
from uqdist.active_learning.refitting import Refitter
from uqdist.active_learning.settings import Learning
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.warps import Compressed, Logarithm, Plain, Power, Response

INPUTS = Inputs(
    {"a": Distribution("gumbel", mean=5e4, cov=0.2), "b": Distribution("weibull", mean=2e-3, cov=0.2)}
)
U = np.random.default_rng(0).uniform(-3, 3, (30, 2))
A, B = INPUTS.from_normal(U).T


def chosen(left, right):
    return Refitter(INPUTS, Learning(), torch.device("cpu")).fit(U, Response(left, np.full(len(U), right)))


def test_a_sum_is_modelled_in_physical_space():
    configuration = chosen(A - 2e7 * B, 0).configuration
    assert (configuration.space, configuration.warp) == ("physical", "none")


def test_a_product_is_modelled_in_logarithms():
    configuration = chosen(A / B**3, 1e13).configuration
    assert (configuration.space, configuration.warp) == ("log", "log")


def test_the_capacity_within_a_limit_state_function_is_found():
    assert chosen(7e7 - A / B, 0).warp.pole == pytest.approx(7e7, rel=1e-3)


def test_a_kink_gets_a_rough_kernel():
    assert chosen(np.abs(U[:, 0] - U[:, 1]) - np.abs(U[:, 0] + U[:, 1]), 0).configuration.kernel != "gaussian"


@pytest.mark.parametrize("warp", [Plain(), Logarithm(), Compressed(2.0), Power(9.0, 0.0), Power(-9.0, 2.0)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("varying_side", [0, 1])
def test_a_warp_keeps_the_sign_and_knows_its_slope_and_inverse(warp, sign, varying_side):
    sides = [sign * np.linspace(1, 5, 2001), sign * np.full(2001, 3.3)]
    response = Response(sides[varying_side], sides[1 - varying_side])
    warped = warp.apply(response)
    assert (np.sign(warped) == np.sign(response.g)).all()
    assert np.exp(warp.log_slope(response))[1:-1] == pytest.approx(
        np.gradient(warped, response.g)[1:-1], rel=1e-4
    )
    assert warp.g(warped[7], response) == pytest.approx(response.g[7])
