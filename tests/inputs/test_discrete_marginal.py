import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import uqdist as uq
from uqdist.inputs.distributions.discrete import code_of, listed_values
from uqdist.inputs.joint import Inputs

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
LISTS = st.one_of(
    st.lists(each, min_size=1, max_size=9, unique=True)
    for each in (st.integers(-50, 50), st.text("abcü.", min_size=1, max_size=4))
)


@given(LISTS, st.data())
def test_each_state_has_its_probability_whatever_the_order_of_the_list(values, data):
    exponents = data.draw(st.lists(st.integers(-12, 0), min_size=len(values), max_size=len(values)))
    chances = 10.0 ** np.array(exponents) / (10.0 ** np.array(exponents)).sum()
    marginal = listed_values(values, chances)
    x = np.array([code_of(each) if isinstance(each, str) else each for each in values], dtype=float)
    u = marginal.to_normal(x)
    assert marginal.from_normal(u).tolist() == x.tolist()
    # From the median of a bin, nearly half the state's probability lies to either side, and no more.
    for share, is_inside in ((0.499, True), (-0.499, True), (0.501, False), (-0.501, False)):
        tail = special.ndtr(-np.abs(u)) + share * chances
        moved = np.where(u > 0, -1, 1) * special.ndtri(np.clip(tail, 0, 1))
        assert ((marginal.from_normal(moved) == x) == is_inside)[np.isfinite(moved)].all()
    order = data.draw(st.permutations(range(len(values))))
    shuffled = listed_values([values[each] for each in order], chances[order])
    assert (repr(shuffled), shuffled.from_normal(u).tolist()) == (repr(marginal), x.tolist())
    assert np.isinf(marginal.to_normal(x + 0.5)).all()


def test_a_rare_state_between_likely_ones_moves_to_a_tail():
    marginal = listed_values([1, 2, 3], [0.5, 1e-6, 0.5 - 1e-6])
    assert abs(marginal.to_normal(np.array([2.0]))[0]) > 4.7


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("poisson", {"mu": 400}),
        ("binom", {"n": 9, "p": 0.2}),
        ("geom", {"p": 0.01}),
        ("skellam", {"mu1": 2, "mu2": 5}),
    ],
)
def test_scipy_s_distributions_keep_their_quantiles(family, keys):
    marginal, parent, u = (
        uq.Distribution(family, **keys),
        getattr(stats, family)(**keys),
        np.linspace(-6, 6, 50),
    )
    assert marginal.from_normal(u).tolist() == parent.ppf(special.ndtr(u)).tolist()
    assert marginal.moments == pytest.approx((parent.mean(), parent.std()))


def test_truncation_keeps_both_ends():
    marginal = uq.Distribution("poisson", mu=2, truncate=[1, 2])
    assert (marginal.support, marginal.moments) == ((1, 2), pytest.approx((1.5, 0.5)))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"values": [1, 2], "probabilities": [0.5, 0.4]}, "D.probabilities: must sum to 1, but sum to 0.9"),
        ({"values": [1, 2], "probabilities": [60, 40]}, "not per cent"),
        ({"values": [1, 2], "probabilities": [1.5, -0.5]}, "D.probabilities: cannot be negative"),
        ({"values": [1, 2], "probabilities": [1]}, "D.probabilities: should be a list of 2"),
        ({"values": [1, 2], "weights": [1, 1]}, "D.weights: unknown key"),
        ({"values": [1, 2, 1.0]}, "D.values: 1 is listed twice"),
        ({"values": ["a", "a"]}, 'D.values: "a" is listed twice'),
        ({"values": ["a", 1]}, "D.values: holds both"),
        ({"values": ["a "]}, "D.values: .* a space"),
        ({"values": []}, "D.values: should be a list"),
        ({"distribution": "discrete", "values": [1, 2]}, "D.distribution: .* Leave this key out"),
        ({"distribution": "categorical"}, "For listed values"),
        ({"distribution": "binomial", "n": 3, "p": 0.1}, 'Did you mean "binom"'),
        (["a", "b"], "For categories, write"),
        ({"distribution": "poisson", "mu": -1}, "outside the range"),
        ({"distribution": "poisson", "mu": [1, 2]}, "cannot be a p-box"),
        ({"distribution": "poisson", "mu": 1, "truncate": [0.2, 0.8]}, "D.truncate"),
        ({"distribution": "randint", "low": 0, "high": 2**31}, "more than 2,097,152 states"),
    ],
)
def test_mistakes_are_refused(entry, message):
    with pytest.raises(uq.StudyError, match=message):
        Inputs({"D": entry})


def test_text_has_no_arithmetic_and_states_have_no_correlation():
    with pytest.raises(uq.StudyError, match=r"inputs\.twice: kind is text"):
        Inputs({"kind": {"values": ["a", "b"]}, "twice": {"expression": "2 * kind"}})
    with pytest.raises(uq.StudyError, match=r"correlation\.pairs: D is discrete"):
        Inputs({"D": {"values": [1, 2]}, "x": NORMAL}, uq.Correlation(pairs=[["x", "D", 0.5]]))


def test_inputs_can_be_rebuilt_from_their_entries():
    inputs = Inputs({"kind": {"values": ["a", "b"]}, "n": uq.Distribution("poisson", mu=2), "x": NORMAL})
    again = inputs.replacing(inputs.uncertain)
    assert (repr(again), again.categories, again.integers) == (repr(inputs), inputs.categories, {"n"})
