import numpy as np
import pytest
from scipy import special, stats

from benchmarks.harness import solve
from uqdist import Correlation
from uqdist.inputs.dependence.conditional import resampled
from uqdist.inputs.joint import Inputs

NORMALS = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "abc"}


@pytest.mark.parametrize(
    "stated",
    [{"pairs": [["b", "c", 0.5]]}, {"copulas": [{"pair": ["b", "c"], "family": "gaussian", "theta": 0.5}]}],
)
def test_kucherenkos_indices_of_a_linear_model(stated):
    keys = {"type": "sensitivity", "method": "kucherenko", "groups": {"ab": ["a", "b"]}}
    result, _ = solve(lambda a, b, c: a + b + 2 * c, NORMALS, correlation=Correlation(**stated), **keys)
    assert result.status == "converged"
    for key, variances in (("first_order", [1, 4, 6.25, 5]), ("total", [1, 0.75, 3, 1.75])):
        found = [*result.values[key].values(), result.groups["ab"][key]]
        assert found == pytest.approx(np.divide(variances, 8), abs=0.005)


def test_a_conditional_sample_forgets_its_start_under_strong_tail_dependence():
    inputs = Inputs(NORMALS, Correlation(copulas=[{"pair": ["a", "b"], "family": "clayton", "tau": 0.7}]))
    rng = np.random.default_rng(0)
    z, fresh = (inputs.correlate(rng.standard_normal((20_000, 3))) for _ in range(2))
    other, stuck = resampled(inputs, z, fresh, np.array([False, True, False]), rng)
    before, after = (inputs.decorrelate(each)[:, 1] for each in (z, other))  # b, given a
    assert (other[:, [0, 2]] == z[:, [0, 2]]).all()
    assert stats.kstest(after, "norm").pvalue > 0.01
    assert (
        max(stuck, abs(np.corrcoef(before, after)[0, 1]), abs(np.corrcoef(before**2, after**2)[0, 1])) < 0.03
    )


def test_borgonovos_index_has_its_closed_form_and_ignores_a_rising_map():
    def exact(share):
        x, y = special.ndtri((np.arange(200) + 0.5) / 200)[:, None], np.linspace(-7, 7, 2001)
        given = stats.norm.pdf(y, x * np.sqrt(share), np.sqrt(1 - share))
        return np.trapezoid(np.abs(given - stats.norm.pdf(y)), y).mean() / 2

    inputs, correlation = NORMALS | {"idle": NORMALS["a"]}, Correlation(pairs=[["b", "c", 0.5]])
    keys = {"type": "sensitivity", "method": "borgonovo", "correlation": correlation}
    result, _ = solve(lambda a, b, c, idle: np.exp(0.3 * (a + 3 * b)), inputs, **keys)
    assert result.status == "converged"
    assert list(result.delta.values()) == pytest.approx([exact(x) for x in (0.1, 0.9, 0.225, 0)], abs=0.003)
