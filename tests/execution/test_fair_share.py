"""The rules of a shared pool, and of runs that several studies want, under random orders of events."""

import collections
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from uqdist.execution.backlog import Backlog, Backlogs
from uqdist.execution.fair_share import Demand, grant
from uqdist.store.records import Finished

DEMANDS = st.builds(
    Demand,
    model=st.sampled_from("ab"),
    priority=st.integers(0, 1),
    max_running=st.sampled_from([2, 5, math.inf]),
    is_timed=st.just(True),
    wanted=st.integers(0, 12),
)


@given(st.lists(DEMANDS, min_size=1, max_size=5), st.integers(1, 16), st.sampled_from([3, 10, math.inf]))
def test_no_cap_is_passed_no_worker_idles_and_shares_are_even(demands, workers, licences):
    grant(demands, workers, size=workers, licences=licences)
    room = {
        model: min(each.max_running for each in own) - sum(each.held for each in own)
        for model in "ab"
        if (own := [each for each in demands if each.model == model])
    }
    free = min(workers, licences) - sum(each.held for each in demands)
    assert min(free, *room.values(), *(each.wanted - each.held for each in demands)) >= 0
    for short in (each for each in demands if each.held < each.wanted and room[each.model]):
        assert not free
        assert all(not each.held for each in demands if each.priority < short.priority)
        assert all(each.held <= short.held + 1 for each in demands if each.priority == short.priority)


def test_the_runs_of_an_earlier_driver_hold_their_licences():
    resumed = Demand("a", is_timed=True, inherited=lambda: 3, wanted=9)
    assert len(grant([resumed], 8, size=8, licences=4)) == 1


def test_a_study_whose_runs_may_hang_leaves_the_last_worker_free():
    untried, overdue = Demand("a", wanted=9), Demand("b", is_timed=True, wanted=9)
    overdue.overdue_at = dict.fromkeys(range(3), -math.inf)
    assert len(grant([overdue], 4, size=4, licences=math.inf)) == 0
    assert len(grant([untried], 4, size=4, licences=math.inf)) == 3
    later = Demand("c", wanted=1)
    assert grant([untried, later], 4, size=4, licences=math.inf) == [later]


EVENTS = st.tuples(
    st.sampled_from(["add", "add", "send", "send", "finish", "lose", "leave"]),
    st.integers(0, 2),
    st.lists(st.integers(0, 7), max_size=4),
)


@given(st.lists(EVENTS, min_size=15, max_size=60))
def test_each_run_is_made_once_and_none_is_forgotten(events):
    shared, made = Backlogs(), collections.Counter()
    with shared.changed:
        backlogs = [Backlog(shared, lambda: None, has_results=False) for _ in range(3)]

        def send(backlog):
            backlog.claim([backlog.waiting.popleft()] if backlog.waiting else [])

        def finish(backlog):
            made.update(rows := sorted(backlog.claimed))
            backlog.finish(Finished(np.array(rows, dtype=int), {}, 0.0, 0.0), "")

        for event, place, rows in events:
            backlog = backlogs[place]
            if event == "leave":
                backlog.leave()
                backlogs[place] = Backlog(shared, lambda: None, has_results=False)
            elif event == "add":
                backlog.add(row for row in rows if row not in made)
            elif event == "lose":
                backlog.give_back(sorted(backlog.claimed))
            else:
                {"send": send, "finish": finish}[event](backlog)
        wanted = set().union(*(each.unfinished for each in backlogs))
        for backlog in backlogs * 8:
            send(backlog)
            finish(backlog)
    assert wanted <= made.keys()
    assert set(made.values()) <= {1}
    assert not any(each.unfinished or each.waiting for each in backlogs)
