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

    @property
    def made_from(self) -> list[str]:
        return self.terms

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """(length,), or (runs, length) where the terms are arrays."""
        linear = self.offset + np.transpose([values[term] for term in self.terms]) @ self.shapes
        return np.asarray(np.exp(linear) if self.exponential else linear)


@dataclass(frozen=True)
class ArrayWithMean(ArrayInput):
    """A random field whose mean is the input `mean`, and that has either a fixed `std` or a fixed `cov`.

    `offset` comes from the measurements alone, and `shapes` are those of a standard field.
    """

    mean: str
    std: float | None
    cov: float | None
    undetermined: Floats  # (length,): the weight of the mean, beside the measurements
    lost: Floats  # (length,): the standard field's variance that the terms leave out

    @property
    def made_from(self) -> list[str]:
        return [self.mean, *self.terms]

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        mean = np.asarray(values[self.mean], dtype=float)[..., None]
        centre, scale = mean, self.std or (self.cov or 0) * np.abs(mean)
        if self.exponential:
            scale = np.sqrt(np.log1p((scale / mean) ** 2))
            centre = np.log(mean) - scale**2 / 2
        standard = np.transpose([values[term] for term in self.terms]) @ self.shapes
        linear = self.offset + centre * self.undetermined + scale * standard
        return np.asarray(np.exp(linear + scale**2 * self.lost / 2) if self.exponential else linear)
