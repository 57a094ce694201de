import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqdist.optimization.box_search import box_minima

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * 2), axis=-1).reshape(-1, 2)
FUNCTIONS = {
    "interior": lambda x, y: x**2 * (y - 3) + np.exp(x + 1),
    "saddle": lambda x, y: x * y,
    "kink": lambda x, y: np.abs(x - 0.2) + np.abs(y + 0.1),
    "waves": lambda x, y: np.sin(2 * x) * np.cos(y),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@given(seed=st.integers(0, 10**6))
def test_minima_match_a_fine_grid(name, seed):
    rng = np.random.default_rng(seed)
    low, width = rng.uniform(-2, 1, (3, 2)), rng.uniform(0, 2, (3, 2))

    def function(places, rows):
        return FUNCTIONS[name](*(low[rows] + places * width[rows]).T)

    search = box_minima(function, 3, 2)
    on_grid = np.array([function(GRID, np.full(len(GRID), row)) for row in range(3)])
    assert np.all(search.values <= on_grid.min(axis=1) + 0.02 * np.ptp(on_grid, axis=1))
    assert search.values == pytest.approx(function(search.places, np.arange(3)))


def test_thirty_dimensions_take_few_values():
    centres, calls = np.linspace(-0.5, 1.5, 30), []

    def function(places, rows):
        calls.append(len(places))
        return ((places - centres) ** 2).sum(axis=1)

    assert box_minima(function, 1, 30).places[0] == pytest.approx(np.clip(centres, 0, 1), abs=1e-4)
    assert sum(calls) < 20 * 30


def test_the_sign_is_found_inside_a_box_and_a_gap_is_reported():
    def function(places, rows):
        return np.where(
            (rows == 2) & (places[:, 0] == 1), np.nan, np.abs(places[:, 0] - 0.3) - 0.03 + 0.1 * rows
        )

    search = box_minima(function, 3, 1, "sign")
    assert (search.values <= 0).tolist() == [True, False, False]
    assert search.incomplete.tolist() == [False, False, True]
