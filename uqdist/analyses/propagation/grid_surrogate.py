"""The expansion of one output on a sparse grid, with two measures of its error.

    level_change = Σₖ (aₖ − aₖ of the level below)² / variance

Two levels can agree although both miss a term, as with x₁ x₂ x₃, which is 0 at all points of the first two
levels. So `error` is measured on further runs, which follow the inputs' distribution and are not fitted.
"""

from dataclasses import dataclass

import numpy as np

from uqdist.analyses.outputs import has_value
from uqdist.analyses.propagation.principal_components import component_scales, principal_directions
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats
from uqdist.surrogates.pce.polynomials import Basis
from uqdist.surrogates.pce.sparse_grid import SparseGrid
from uqdist.surrogates.spaces import Space

_FEWEST = 6  # Runs that test the expansion. With fewer, its error is not known.
_TILE_VALUES = 2**22  # Values of terms that are held at once, to bound the memory.
_ROUNDING = 1e-20  # A variance below this share of the squared mean is rounding.


@dataclass(frozen=True, kw_only=True)
class GridSurrogate(ValidatedSurrogate):
    space: Space
    basis: Basis
    coefficients: Floats  # (terms, components)
    coarser: Floats  # those of the level below, with 0 for the terms that it lacks

    @classmethod
    def project(
        cls, grid: SparseGrid, level: int, y: Floats, u: Floats, observed: Floats, output: str
    ) -> "GridSurrogate | None":
        """From y at the level's points. The runs at u test it. None if too few of those gave a result."""
        if (usable := has_value(observed)).sum() < _FEWEST:
            return None
        u, observed, basis = u[usable], observed[usable], grid.basis(level)
        fine, below = grid.project(level, y), len(grid.basis(level - 1).degrees)
        coarse = np.zeros_like(fine)
        coarse[:below] = grid.project(level - 1, y[:below])
        offset: Floats | float = 0.0
        scales: Floats | float = 1.0
        loadings = None
        if y.ndim > 1:
            offset, scales = fine[0].copy(), component_scales(u, observed)
            fine[0], coarse[0] = 0, coarse[0] - offset
            directions = principal_directions(fine / scales)
            fine, coarse = (each / scales @ directions.T for each in (fine, coarse))
            loadings = directions * scales
        predicted = basis(grid.space(u)) @ fine
        return cls(
            space=grid.space,
            basis=basis,
            coefficients=fine.reshape(len(y), -1),
            coarser=coarse.reshape(len(y), -1),
            u=u,
            observed=observed,
            held_out=predicted if loadings is None else offset + predicted @ loadings,
            offset=offset,
            loadings=loadings,
            scales=scales,
            output=output,
        )

    @property
    def kind(self) -> str:
        return "sparse-grid"

    @property
    def level(self) -> int:
        return int(self.basis.degrees.max())

    @property
    def level_change(self) -> float:
        squares = (self.coefficients**2).sum(axis=1)
        variance = float(squares[1:].sum() + _ROUNDING * squares[0]) or 1.0
        return float(((self.coefficients - self.coarser) ** 2).sum()) / variance

    @property
    def moments(self) -> tuple[float, float] | None:
        if self.loadings is not None:
            return None
        return float(self.coefficients[0, 0]), float((self.coefficients[1:] ** 2).sum())

    @property
    def error_size(self) -> Floats:
        """The root mean square error that the intervals allow for, in the output's units.

        It is the larger of the two measures, since a few runs seldom reach the tails.
        """
        squares, change = self.residuals**2, self.coefficients - self.coarser
        tested = squares.mean(axis=0) + 2 * squares.std(axis=0) / np.sqrt(len(squares))
        changed = ((change[:, 0] if self.loadings is None else change @ self.loadings) ** 2).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(tested, changed)))

    def _expansion(self, u: Floats, coefficients: Floats) -> Floats:
        tiles = np.array_split(self.space(u), 1 + len(u) * len(coefficients) // _TILE_VALUES)
        return np.concatenate([self.basis(tile) @ coefficients for tile in tiles])

    def components(self, u: Floats) -> Floats:
        return self._expansion(u, self.coefficients)

    def std(self, u: Floats) -> Floats:
        """The error on the test runs, and more where the last two levels disagree."""
        change = self._expansion(u, self.coefficients - self.coarser)
        change = change[:, 0] if self.loadings is None else change @ self.loadings
        return np.asarray(np.sqrt((self.residuals**2).mean(axis=0) + change**2))
