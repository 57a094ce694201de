"""The seed of a run, for models that draw random numbers."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

SEED = "seed"


def seed_of(values: Mapping[str, Any]) -> Any:
    """A number from 1 to 2³¹ − 1, which any solver can hold, or an array of them for arrays of values.

    It depends on the inputs' values alone. So a run gives the same result on any worker and in any study, and
    can be reused like any other.
    """
    points = np.column_stack([np.asarray(values[name], dtype="<f8") + 0.0 for name in sorted(values)])
    seeds = [1 + int.from_bytes(hashlib.sha256(each.tobytes()).digest()[:8]) % (2**31 - 1) for each in points]
    return np.array(seeds) if any(map(np.ndim, values.values())) else seeds[0]
