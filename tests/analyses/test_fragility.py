import math

import numpy as np
import pytest
from scipy import special, stats

import uqdist as uq
from benchmarks import fragility
from benchmarks.fragility import NORMAL
from benchmarks.harness import solve
from uqdist.analyses.fragility.lognormal import fit_lognormal, profile_intervals
from uqdist.context import UNDECIDED

AT = [0.5, 0.8, 1.2, 2.0]
KEYS = {"type": "fragility", "method": "stripes", "intensity": "im", "at": AT, "failure": "y > 1"}
INPUTS = {"im": 1, "u": NORMAL}
TRUTH = special.ndtr(np.log(AT) / 0.4)


def demand(im, u):
    return im * np.exp(0.4 * u)


def column(result, key, state="failure"):
    return np.array([point[key] for point in result.curves[state]["curve"]], dtype=float)


def holds(result, truth, state="failure"):
    low, high = column(result, "pf_ci", state).T
    return bool(((low <= truth) & (truth <= high)).all())


def test_a_list_is_run_in_full_and_gives_the_published_fit():
    """Of 54 records, 2, 25 and 43 fail at the three intensities."""
    inputs = {"im": 1, "record": {"values": list(range(54))}}
    result, evaluator = solve(
        lambda im, record: 1.0 * (record < np.interp(im, [1, 1.5, 2], [2, 25, 43])),
        inputs,
        **KEYS | {"at": [1, 1.5, 2], "failure": "y > 0"},
    )
    fit = result.curves["failure"]
    assert (result.status, result.warnings, evaluator.batches) == ("complete", [], [162])
    assert (fit["median"], fit["dispersion"]) == pytest.approx((1.5725, 0.2700), abs=1e-4)
    assert column(result, "pf_ci") == pytest.approx(np.outer([2, 25, 43], [1, 1]) / 54)
    # A line of progress joins the lines that are not indented.
    assert [line[:15] for line in result.summary.splitlines() if line[0] != " "] == ["failure: median"]


def test_the_states_of_a_list_keep_their_probabilities():
    inputs = {"im": 1, "a": {"values": [1, 2], "probabilities": [0.9, 0.1]}, "b": {"values": [0.4, 0.7, 1]}}
    result, _ = solve(lambda im, a, b: im * a * b, inputs, **KEYS)
    assert column(result, "pf") == pytest.approx([0, 0.2 / 3, 0.3 + 0.2 / 3, 0.7])


def test_a_sample_of_a_list_estimates_the_fractions_of_the_whole_list():
    u = special.ndtri((np.arange(150) + 0.5) / 150)
    result, evaluator = solve(demand, {"im": 1, "u": {"values": u}}, **KEYS)
    assert (result.status, evaluator.spent < 400) == ("converged", True)
    assert column(result, "pf") == pytest.approx([np.mean(demand(im, u) > 1) for im in AT], abs=0.07)


def test_the_fit_takes_plain_probabilities_and_declines_what_fixes_no_curve():
    at = np.array([0.1, 0.15, 0.2])
    assert fit_lognormal(at, special.ndtr(np.log(at / 2) / 0.5), [1, 5, 2]) == pytest.approx((2, 0.5))
    for fractions in ([0, 0, 0], [1, 1, 1], [0, 0.5, 1], [0, 0, 1], [0.6, 0.5, 0.4], [1, 0, 0], [0.3] * 3):
        assert fit_lognormal(at, fractions, 20) is None


def test_the_profile_intervals_agree_with_the_fisher_information_for_many_runs():
    z, runs = np.log(AT) / 0.4, 10_000
    slopes = np.array([-np.ones(4), -z]) / 0.4
    information = slopes * runs * stats.norm.pdf(z) ** 2 / (TRUTH * (1 - TRUTH)) @ slopes.T
    intervals = profile_intervals(fit_lognormal(AT, TRUTH, runs), AT, TRUTH, runs)
    assert np.diff(intervals).ravel() / 2 == pytest.approx(
        1.96 * np.linalg.inv(information).diagonal() ** 0.5, rel=0.01
    )


def test_values_save_runs_over_a_flag_and_runs_go_where_the_intervals_are_wide():
    by_values, few = solve(demand, INPUTS, **KEYS, max_runs=2000)
    by_flag, many = solve(lambda im, u: 2.0 * (demand(im, u) > 1), INPUTS, **KEYS, max_runs=2000)
    for result, estimator in ((by_values, "demand-model"), (by_flag, "counting")):
        fit = result.curves["failure"]
        assert (result.status, set(fit["estimators"])) == ("converged", {estimator})
        assert holds(result, TRUTH)
        assert np.diff(column(result, "pf_ci")).max() <= 0.1
        assert fit["median_ci"][0] < 1 < fit["median_ci"][1]
        assert fit["dispersion_ci"][0] < 0.4 < fit["dispersion_ci"][1]
    assert few.spent < 0.75 * many.spent
    counts = np.unique(many.points[:, 0], return_counts=True)[1]
    assert counts[[1, 2]].min() > 2 * counts[[0, 3]].max()


def test_the_oscillator_with_its_excitation_from_the_seed():
    problem = fragility.oscillator("seed")
    result, evaluator = fragility.solve(problem)
    found = np.array([column(result, "pf", state) for state in result.curves])
    assert found == pytest.approx(problem.truth, abs=0.05)
    assert 100 < evaluator.spent <= 400


def test_a_shape_that_changes_is_counted_and_a_poor_lognormal_is_reported():
    def two_modes(im, u):
        return np.where((u > 0) & (im > 0.6), 30, 1) * demand(im, u) / 9

    result, _ = solve(two_modes, INPUTS, **KEYS)
    assert set(result.curves["failure"]["estimators"]) == {"counting"}
    assert holds(result, [0, 0.5, 0.5, 0.5])
    assert any("fits poorly" in each for each in result.warnings)


def test_collapse_counts_in_every_state_and_never_vanishes():
    def collapsing(im, u):
        return np.where(demand(im, u) > 1.5, np.nan, demand(im, u))

    keys = KEYS | {"failure": {"slight": "y > 1", "never": "y > 9"}}
    result, _ = solve(collapsing, INPUTS, **keys, no_result="failure")
    assert holds(result, TRUTH, "slight")
    assert holds(result, special.ndtr(np.log(np.divide(AT, 1.5)) / 0.4), "never")
    unknown, _ = solve(collapsing, INPUTS, **keys)
    assert (unknown.status, unknown.curves["slight"]["median"]) == ("unreliable", None)
    assert UNDECIDED in unknown.warnings[0]
    assert holds(unknown, TRUTH, "slight")
    assert math.isnan(column(unknown, "pf", "slight")[-1])


def test_a_few_runs_without_a_result_widen_the_intervals():
    def crashing(im, u):
        return np.where(abs(u) < 0.03, np.nan, demand(im, u))

    plain, crashed = (solve(each, INPUTS, **KEYS, tolerance=0.1)[0] for each in (demand, crashing))
    assert (crashed.status, "no result" in crashed.warnings[0]) == ("converged", True)
    assert np.diff(column(crashed, "pf_ci")).sum() > np.diff(column(plain, "pf_ci")).sum()


def test_a_state_that_no_run_reaches_has_no_lognormal():
    result, _ = solve(demand, INPUTS, **KEYS | {"failure": "y > 99"})
    assert result.curves["failure"]["median"] is None
    assert "add higher values of im" in result.warnings[0]


def study(folder, model, inputs, **keys):
    analysis = KEYS | {"tolerance": 0.12} | keys
    return uq.Study(inputs=inputs, model=model, analysis=analysis, cluster={"kind": "inline"}, folder=folder)


def test_a_study_with_only_a_seed_resumes_and_draws_its_curve(tmp_path):
    def model(im, seed):
        return im * np.exp(0.4 * np.random.default_rng(seed).standard_normal())

    first = study(tmp_path, model, {"im": 1}, max_runs=40).run()
    assert (first.status, first.runs["new"]) == ("budget-exhausted", 40)
    second = study(tmp_path, model, {"im": 1}).run()
    assert (second.status, second.runs["reused"]) == ("converged", 40)
    assert column(second, "pf") == pytest.approx(TRUTH, abs=0.15)
    again = study(tmp_path, model, {"im": 1}, batch=7).run()
    assert (again.runs["new"], again.curves) == (0, second.curves)
    axes = again.plot().axes[0]
    assert (axes.get_title(loc="left"), axes.get_xlabel()) == ("Fragility curves", "im")


def test_ask_and_tell_ask_for_no_point_twice(tmp_path):
    external, told = study(tmp_path, {"external": True}, INPUTS, batch=60), []
    while points := external.ask():
        external.tell(points | {"y": demand(points["im"], points["u"])})
        told += zip(points["im"], points["u"], strict=True)
    result = external.run()
    assert (result.status, holds(result, TRUTH)) == ("converged", True)
    assert len(told) == len(set(told)) == result.runs["reused"]


@pytest.mark.parametrize(("word", "runs"), [("1", 2), ("{{ seed }}", 6)])
def test_a_program_has_scatter_only_if_it_names_the_seed(tmp_path, word, runs):
    model = {"command": ["echo", "{{ im }}", word], "outputs": {"y": {"regex": r"^(\S+)"}}}
    assert study(tmp_path, model, {"im": 1}, at=[0.5, 2], max_runs=6).run().runs["new"] == runs


@pytest.mark.parametrize(
    ("inputs", "keys", "message"),
    [
        (INPUTS, {"intensity": "u"}, "analysis.intensity: u must be a constant"),
        (INPUTS, {"intensity": "IM"}, 'Did you mean "im"'),
        (INPUTS, {"at": [0, 1]}, "analysis.at: must be positive"),
        (INPUTS, {"at": [1, 2, 1]}, "analysis.at: 1 is listed twice"),
        (INPUTS, {"max_runs": 3}, "analysis.max_runs: must allow a run at each"),
        (INPUTS, {"failure": {"slight": "z > 1"}}, 'analysis.failure.slight: "z" is not known'),
        (INPUTS | {"u": {**NORMAL, "mean": [0, 1]}}, {}, "precise inputs only"),
    ],
)
def test_mistakes_are_refused(tmp_path, inputs, keys, message):
    with pytest.raises(uq.StudyError, match=message):
        study(tmp_path, {"expression": "im * u"}, inputs, **keys).run()
