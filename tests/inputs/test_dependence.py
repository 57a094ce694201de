import itertools
import math

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import uqdist as uq
from benchmarks.harness import solve
from uqdist import Correlation, StudyError
from uqdist.inputs.dependence.stated_copula import StatedCopula
from uqdist.inputs.joint import Inputs

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
INPUTS = dict.fromkeys("abcd", NORMAL)
MEMBERS = [
    {"family": "gaussian", "theta": -0.6},
    {"family": "student", "theta": 0.5, "df": 4},
    {"family": "frank", "theta": 5},
    {"family": "frank", "theta": -3},
    *(
        {"family": family, "theta": 2.5, "rotation": rotation}
        for family in ("gumbel", "clayton")
        for rotation in (0, 90, 180, 270)
    ),
]
VINE = [
    {"pair": ["a", "b"], "family": "gumbel", "theta": 1.8, "rotation": 90},
    {"pair": ["c", "b"], "family": "clayton", "theta": 1.5, "rotation": 270},
    {"pair": ["c", "d"], "family": "student", "theta": 0.4, "df": 5},
    {"pair": ["a", "c"], "given": "b", "family": "frank", "theta": 3},
    {"pair": ["d", "b"], "given": "c", "family": "clayton", "theta": 0.7, "rotation": 90},
    {"pair": ["a", "d"], "given": ["b", "c"], "family": "gumbel", "theta": 1.3},
]


def peer_of(entry):
    parameters = np.array([[entry[key]] for key in ("theta", "df") if key in entry], dtype=float)
    family = getattr(pv.BicopFamily, entry["family"])
    return pv.Bicop(family=family, rotation=entry.get("rotation", 0), parameters=parameters)


def pair_of(member, **others):
    return Inputs(
        dict.fromkeys("ab", NORMAL), Correlation(copulas=[{"pair": ["a", "b"], **member}], **others)
    )


@pytest.mark.parametrize("member", MEMBERS, ids=str)
def test_a_pair_copula_agrees_with_pyvinecopulib(member):
    stated, peer = StatedCopula(pair=["a", "b"], **member), peer_of(member)
    z = np.random.default_rng(0).standard_normal((200, 2))
    for of, conditional in ((1, peer.hfunc1), (0, peer.hfunc2)):
        ours = stated.at(member["theta"]).forward(z[:, of], z[:, 1 - of], of)
        assert special.ndtr(ours) == pytest.approx(conditional(special.ndtr(z)), abs=1e-8)
    tau = stated.tau_at(member["theta"])
    assert tau == pytest.approx(peer.tau, abs=1e-6)
    by_tau = StatedCopula(pair=["a", "b"], tau=tau, **{k: x for k, x in member.items() if k != "theta"})
    assert by_tau.theta_at(tau) == pytest.approx(member["theta"])


@pytest.mark.parametrize(
    "member", [*MEMBERS, *({"family": f, "tau": 0.9} for f in ("gumbel", "clayton", "frank"))], ids=str
)
def test_the_transform_has_an_inverse_far_in_the_tails(member):
    inputs = pair_of(member)
    u = np.array(list(itertools.product([-9, -6, -0.3, 2, 6, 9], repeat=2)), dtype=float)
    assert inputs.decorrelate(inputs.correlate(u)) == pytest.approx(u, abs=1e-7)


@pytest.mark.parametrize(
    ("member", "log_cdf"),
    [
        ({"family": "clayton", "theta": 2}, lambda p: -math.log(2 * p**-2 - 1) / 2),
        ({"family": "gumbel", "theta": 1.5}, lambda p: 2 ** (1 / 1.5) * math.log(p)),
        (
            {"family": "frank", "theta": 4},
            lambda p: math.log(-math.log1p(math.expm1(-4 * p) ** 2 / math.expm1(-4)) / 4),
        ),
    ],
)
def test_a_joint_tail_at_8_standard_deviations_has_its_closed_form(member, log_cdf):
    inputs, first = pair_of(member), np.linspace(-14, -8, 6001)
    second = inputs.decorrelate(np.column_stack([first, np.full(len(first), -8.0)]))[:, 1]
    probability = integrate.simpson(stats.norm.pdf(first) * special.ndtr(second), x=first)
    assert math.log(probability) == pytest.approx(log_cdf(special.ndtr(-8)), abs=1e-5)


def test_a_vine_has_the_density_of_its_pair_copulas():
    copula = Inputs(INPUTS, Correlation(copulas=VINE)).dependence.centre
    z = copula.correlate(np.random.default_rng(1).standard_normal((100, 4)))
    known, expected = (
        {(name, ""): p for name, p in zip("abcd", special.ndtr(z).T, strict=True)},
        -(z**2).sum(axis=1) / 2,
    )
    for entry in VINE:
        (first, second), among, peer = entry["pair"], "".join(entry.get("given", "")), peer_of(entry)
        both = np.column_stack([known[first, among], known[second, among]])
        expected += np.log(peer.pdf(both))
        known[second, "".join(sorted(among + first))] = peer.hfunc1(both)
        known[first, "".join(sorted(among + second))] = peer.hfunc2(both)
    assert copula.log_density(z) == pytest.approx(expected, abs=1e-5)


@given(st.permutations("abcd"), st.permutations(VINE), st.lists(st.floats(-4, 4), min_size=4, max_size=4))
def test_the_order_of_inputs_and_of_pairs_has_no_effect(names, pairs, u):
    inputs, order = (
        Inputs(dict.fromkeys(names, NORMAL), Correlation(copulas=pairs)),
        [names.index(x) for x in "abcd"],
    )
    points = inputs.from_normal(np.array([u]))
    assert inputs.to_normal(points)[0] == pytest.approx(u, abs=1e-6)
    expected = Inputs(INPUTS, Correlation(copulas=VINE)).from_normal(np.array([u])[:, order])
    assert points[:, order] == pytest.approx(expected, abs=1e-9)


def test_a_gaussian_vine_has_its_partial_correlation():
    pairs = [("ab", [], 0.6), ("bc", [], -0.5), ("ac", ["b"], 0.3)]
    copulas = [
        {"pair": list(x), "given": among, "family": "gaussian", "theta": rho} for x, among, rho in pairs
    ]
    factor = Inputs(INPUTS, Correlation(copulas=copulas)).correlate(np.eye(4))
    assert (factor.T @ factor)[0, 2] == pytest.approx(0.3 * math.sqrt(0.64 * 0.75) - 0.3)


def test_the_text_that_identifies_a_released_correlation_is_unchanged():
    assert (
        repr(Correlation(pairs=[["a", "b", 0.5]]))
        == "Correlation(pairs=[['a', 'b', 0.5]], measure='pearson')"
    )


def copula(pair="ab", family="gumbel", **keys):
    return {"pair": list(pair), "family": family, **(keys or {"theta": 2})}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"copulas": [copula(), copula("bc"), copula("ac")]}, "copulas.3.pair: these pairs form no vine"),
        ({"copulas": [copula(), copula("ba")]}, "copulas.2: b and a are paired twice"),
        ({"copulas": [copula(), copula("ac", theta=2, given="b")]}, "copulas.2.given: .* pair of c and b"),
        ({"copulas": [copula(theta=0.9)]}, "copulas.1.theta: a gumbel needs 1 or more"),
        ({"copulas": [copula(family="clayton", theta=-1)]}, "copulas.1.theta: .* rotation = 90 or 270"),
        ({"copulas": [copula(family="student", theta=1, df=3)]}, "copulas.1.theta: .* between -1 and 1"),
        ({"copulas": [copula(family="student", theta=0.5)]}, "copulas.1.df: "),
        ({"copulas": [copula(tau=-0.3)]}, "copulas.1.tau: .* needs rotation = 90 or 270"),
        ({"copulas": [copula(theta=[0.5, 2])]}, "copulas.1.theta: a gumbel needs 1 or more"),
        ({"copulas": [copula(theta=2, tau=0.5)]}, "copulas.1.theta: state either"),
        ({"copulas": [copula(theta=2, rotation=45)]}, "copulas.1.rotation: "),
        ({"copulas": [copula(rho=0.5)]}, "copulas.1.rho: unknown key. Write theta"),
        ({"copulas": [copula(family="joe")]}, "copulas.1.family: "),
        ({"copulas": [copula("aB")]}, 'copulas.1.pair: "B" is not a random input'),
        ({"copulas": [copula()], "pairs": [["b", "c", 0.2]]}, "copulas.1.pair: b is in pairs too"),
        (
            {"pairs": [["a", "b", 0.9], ["b", "c", 0.9], ["a", "c", [0, 0.9]]]},
            "pairs: the intervals allow a,c = 0",
        ),
        ({"pairs": [["a", "b", [0.5, 0.2]]]}, "pairs: the interval .* is reversed"),
        ({"data": {"a": [1, 2, 3], "b": [2, 1, 3]}}, "data: needs between 20 and"),
        ({"data": {"a": list(range(30)), "b": list(range(30))}}, "data: a fixes b"),
        ({"pairs": [], "families": "gumbel"}, "families: is for a vine that is fitted"),
    ],
)
def test_refuses(keys, message, tmp_path):
    with pytest.raises(StudyError, match=f"correlation.{message}"):
        uq.Study(
            inputs=INPUTS,
            correlation=keys,
            model={"expression": "a"},
            analysis={"type": "propagate"},
            folder=tmp_path,
        )


def test_a_fitted_vine_has_the_tails_of_its_table_in_any_file_form(tmp_path):
    true = [copula(theta=2), copula("bc", "clayton", theta=2, rotation=90)]
    rows = Inputs(INPUTS, Correlation(copulas=true)).correlate(
        np.random.default_rng(2).standard_normal((600, 4))
    )
    lines = [",".join(f"{x:.6f}" for x in np.exp(row)) for row in rows]
    (tmp_path / "clean.csv").write_text("\n".join(["a,b,c,d", *lines]))
    spreadsheet = ["Storm records", "", "A;B;C;D", *(x.replace(",", ";").replace(".", ",") for x in lines)]
    (tmp_path / "sheet.csv").write_text("\r\n".join(spreadsheet), encoding="utf-16")
    keys = {
        "inputs": INPUTS,
        "model": {"expression": "a"},
        "analysis": {"type": "propagate"},
        "folder": tmp_path,
    }
    clean, sheet = (uq.Study(correlation={"data": name}, **keys) for name in ("clean.csv", "sheet.csv"))
    assert repr(clean.inputs) == repr(sheet.inputs)
    assert clean.inputs.dependence.sets == [["a", "b", "c"]]
    assert any("fitted to 600 rows" in each for each in clean.warnings)
    u = np.array(list(itertools.product([-3.0, 3.0], repeat=4)))
    z = Inputs(INPUTS, Correlation(copulas=true)).correlate(u)
    assert clean.inputs.decorrelate(z) == pytest.approx(u, abs=0.6)


def test_pf_under_tail_dependence_has_its_closed_form():
    result, evaluator = solve(
        lambda a, b: np.minimum(a, b),
        dict.fromkeys("ab", NORMAL),
        correlation=Correlation(copulas=[copula(theta=1.5)]),
        failure="y >= 3.5",
    )
    p = special.ndtr(3.5)
    assert (result.status, evaluator.spent < 60) == ("converged", True)
    assert result.pf == pytest.approx(1 - 2 * p + p ** (2 ** (1 / 1.5)), rel=0.05)


@pytest.mark.parametrize(
    "stated",
    [{"pairs": [["a", "b", [-0.2, 0.5]]]}, {"copulas": [copula(family="gaussian", theta=[-0.2, 0.5])]}],
)
def test_an_interval_correlation_gives_bounds(stated):
    keys = {
        "model": lambda a, b: a + b,
        "inputs": dict.fromkeys("ab", NORMAL),
        "correlation": Correlation(**stated),
    }
    result, _ = solve(**keys, failure="y >= 4.5")
    assert result.pf_bounds == pytest.approx(special.ndtr(-4.5 / np.sqrt([1.6, 3])), rel=0.04)
    with pytest.raises(StudyError, match="the correlation of a,b is an interval"):
        uq.Quantile(levels=[0.9]).check(Inputs(keys["inputs"], keys["correlation"]), None)
