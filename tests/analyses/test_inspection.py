import itertools

import numpy as np
import pytest

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.problems import normals

KEYS = {
    "type": "inspection",
    "horizon": 50,
    "critical": 2,
    "detection": "0.98 * (1 - exp(-quality * damage))",
}


def crack(x1, x2, scale=1.0, steps=51):
    start, rate = scale * 0.12 * np.exp(0.35 * x1), 0.04 * np.exp(0.25 * x2)
    return start[:, None] * np.exp(np.outer(rate, np.linspace(0, 50, steps)))


def test_forced_sampling_agrees_with_quadrature():
    result, _ = solve(crack, normals(2), **KEYS, schedule=[15, 30, 40])
    assert [result.pf, result.repair_probability, result.pf_uninspected] == pytest.approx(
        [0.01257, 0.6927, 0.1175], rel=0.02
    )
    assert result.pf_ci[0] <= 0.01257 <= result.pf_ci[1]
    assert result.variance_reduction > 5


def test_bounds_come_from_each_samples_own_extremes():
    result, _ = solve(
        crack, {**normals(2), "scale": {"interval": [0.8, 1.2]}}, **KEYS, schedule=[15, 30, 40], size=2048
    )
    assert result.pf_bounds == pytest.approx([0.0036, 0.0267], rel=0.1)


def test_the_plan_is_the_cheapest_of_all_and_needs_no_new_run():
    def coarse(x1, x2):
        return crack(x1, x2, steps=7)

    keys = {**KEYS, "size": 2048, "costs": {"repair": 2, "failure": 30, "discount": 0.02}}
    plan, evaluator = solve(coarse, normals(2), **keys, pf_limit=0.01, quality=[1, 2])
    others = [
        solve(coarse, normals(2), evaluator=evaluator, **keys, schedule=list(times), quality=quality)[0]
        for quality, count in itertools.product((1, 2), (1, 2, 3))
        for times in itertools.combinations(np.linspace(0, 50, 7).tolist(), count)
    ]
    assert plan.pf_ci[1] <= 0.01
    assert plan.cost == pytest.approx(min(each.cost for each in others if each.pf_ci[1] <= 0.01))
    assert evaluator.spent == 2048


def test_costs_are_discounted_one_by_one():
    costs = {"inspection": 10, "discount": 0.01}
    result, _ = solve(crack, normals(2), **KEYS, size=1024, schedule=[10, 22.5], quality=3, costs=costs)
    assert result.cost == pytest.approx(30 * (1.01**-10 + 1.01**-22.5))


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"pf_limit": 1e-6, "most_inspections": 1}, "No schedule"), ({"schedule": [], "critical": 5}, "Only")],
)
def test_it_says_when_not_to_trust_it(keys, words):
    result, _ = solve(crack, normals(2), **{**KEYS, "size": 2048, **keys})
    assert (result.status, result.warnings[0].startswith(words)) == ("unreliable", True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either schedule or pf_limit"),
        ({"schedule": [60]}, "schedule: must lie between 0 and 50"),
        ({"schedule": [], "detection": "1 - exp(-a)"}, 'detection: "a" is not known'),
        ({"schedule": [], "costs": {"repiar": 1}}, 'costs.repiar: unknown key. Did you mean "repair"'),
        ({"schedule": [9], "detection": "damage * 50"}, "detection: .*no probability"),
        ({"schedule": [], "output": "y[-1]"}, "output: .*a vector over time"),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=message):
        solve(crack, normals(2), **{**KEYS, "size": 256, **keys})
