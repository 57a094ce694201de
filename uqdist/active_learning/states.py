"""The states of discrete inputs in an experimental design. Points u have the shape (points, dimension)."""

from collections.abc import Iterator

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.inputs.distributions.discrete import Discrete
from uqdist.inputs.joint import Inputs

# Numbers with more states than this are learned as a continuous input is, by interpolation. A round value.
_MOST_LISTED = 12
# With fewer runs in a state, leaving one out cannot test what the others say about that state.
_RUNS_IN_A_STATE = 3
_RAREST = 1e-13  # The loop resolves no probability below this.
_FAR_APART = 100.0  # In standard deviations. It exceeds any distance between runs.


def _listed(inputs: Inputs) -> Iterator[tuple[int, Discrete]]:
    """The inputs whose states need runs of their own, each with its column."""
    for column, each in enumerate(inputs.uncertain.values()):
        if isinstance(each, Discrete) and (each.texts or len(each.values) <= _MOST_LISTED):
            yield column, each


def least_size(inputs: Inputs) -> int:
    """The size of a design that can give each state its runs, beside the run at the centre."""
    counts = [int((each.probabilities > _RAREST).sum()) for _, each in _listed(inputs)]
    return 1 + _RUNS_IN_A_STATE * max(counts, default=0)


def with_every_state(inputs: Inputs, u: Floats, rng: np.random.Generator) -> Floats:
    """Share the points after the first equally among the states, however rare some of them are."""
    u = u.copy()
    for column, each in _listed(inputs):
        u[1:, column] = rng.permutation(np.resize(each.medians[each.probabilities > _RAREST], len(u) - 1))
    return inputs.as_run(u)


def lack_runs(inputs: Inputs, u: Floats, visited: Floats) -> Mask:
    """Whether each point is in a state that has too few of the `visited` runs."""
    lacking = np.zeros(len(u), dtype=bool)
    for column, each in _listed(inputs):
        runs = np.bincount(each.state_of(visited[:, column]), minlength=len(each.values))
        lacking |= runs[each.state_of(u[:, column])] < _RUNS_IN_A_STATE
    return lacking


def kept_apart(inputs: Inputs, u: Floats) -> Floats:
    """Coordinates in which any point of the same states is nearer than any point of other states."""
    u = inputs.as_run(u)
    for column, each in _listed(inputs):
        u[:, column] = _FAR_APART * each.state_of(u[:, column])
    return u
