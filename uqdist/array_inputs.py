"""An input that a model gets as an array, made from the few numbers that a run is stored under."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqdist.arrays import Floats


@dataclass(frozen=True)
class ArrayInput:
    """offset + Σ term × shape, or the exponential of that."""

    terms: list[str]
    offset: Floats  # (length,)
    shapes: Floats  # (terms, length)
    exponential: bool
    identity: str  # what it was made from

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """(length,), or (runs, length) where the terms are arrays."""
        linear = self.offset + np.transpose([values[term] for term in self.terms]) @ self.shapes
        return np.asarray(np.exp(linear) if self.exponential else linear)
