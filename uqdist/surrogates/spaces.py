"""The input spaces in which a surrogate can be fitted. Many models are simpler in one than in another."""

import numpy as np

from uqdist.arrays import Floats
from uqdist.inputs.joint import Inputs

# This is a round value, with no tuning on record.
_REACH = 3.0  # Each coordinate is scaled to span ±3 where the standard normal coordinate does.
_RARE = 1e-12  # A discrete input with rarer states is taken to be unbounded.


class Space:
    """Maps standard normal u, (points, dimension), to scaled `normal`, `physical` or `log` coordinates.

    `log` takes the logarithm of each input that is positive throughout. An imprecise input has no standard
    normal coordinate of its own, so it stays physical in `normal` space, and so does a discrete one.
    Categories have no order, so each gets an indicator coordinate. Those come after the other coordinates.

    `standard` is for methods that cannot compare spaces. It is `normal`, except that bounded inputs stay
    physical if all inputs are independent. Polynomials converge for every distribution in these coordinates.
    """

    def __init__(self, inputs: Inputs, name: str) -> None:
        self.name, self._inputs = name, inputs
        names = list(inputs.random)
        self._categories = {names.index(each): inputs.discrete[each] for each in inputs.categories}
        indicators = sum(len(each.values) - 1 for each in self._categories.values())
        self.dimension = inputs.dimension + indicators
        self._stretch: Floats | None = None
        marginals = inputs.random.values()
        ends = np.array([each.from_normal(np.array([-8.0, -_REACH, _REACH])) for each in marginals]).T
        for each, discrete in inputs.discrete.items():
            # A rare state may lie beyond the reach, and must not end up far from the other states.
            low, high = ends[1:, names.index(each)]
            if discrete.texts or not low < high or discrete.probabilities.min() > _RARE:
                low, high = discrete.support
            ends[:, names.index(each)] = discrete.support[0], low, high if low < high else low + abs(low) + 1
        self._logarithmic = (ends[0] > 0) & (name == "log")
        self._physical = np.array([each in inputs.imprecise or each in inputs.discrete for each in names])
        if name == "standard" and not inputs.is_dependent:
            self._physical |= [np.isfinite(each.support).all() for each in marginals]
        low, high = self._warp(ends[1:])
        self._centre, self._scale = (low + high) / 2, (high - low) / (2 * _REACH)

    def _warp(self, x: Floats) -> Floats:
        if self._logarithmic.any():
            x[:, self._logarithmic] = np.log(np.maximum(x[:, self._logarithmic], 1e-300))
        return x

    def flatten(self, columns: list[bool]) -> None:
        """Shrink these coordinates until they hardly affect a kernel. A trend can still use them."""
        self._stretch = np.where(columns, 1e-3, 1.0)

    def __call__(self, u: Floats) -> Floats:
        return self._of(u) if self._stretch is None else self._of(u) * self._stretch

    def _of(self, u: Floats) -> Floats:
        is_normal = self.name in ("normal", "standard")
        if is_normal and not self._physical.any():
            return u
        x = self._inputs.random_part(self._inputs.from_normal(u, quickly=True))
        x = np.clip((self._warp(x) - self._centre) / self._scale, -1e6, 1e6)
        x = np.where(self._physical, x, u) if is_normal else np.asarray(x)
        if not self._categories:
            return x
        indicators = [
            _REACH * (each.state_of(u[:, column])[:, None] == np.arange(len(each.values)))
            for column, each in self._categories.items()
        ]
        return np.hstack([np.delete(x, list(self._categories), axis=1), *indicators])


def admissible_spaces(inputs: Inputs, *, for_polynomials: bool) -> dict[str, Space]:
    """Return the spaces that are worth trying, by name, without those that equal an earlier one.

    An orthonormal polynomial basis needs independent coordinates. Correlated inputs have them only in the
    normal space, and only if all are precise.
    """
    if for_polynomials and inputs.is_dependent and not inputs.is_imprecise:
        return {"normal": Space(inputs, "normal")}
    probe = np.linspace(-3, 3, 7)[:, None] * np.ones(inputs.dimension)
    spaces: dict[str, Space] = {}
    for space in (Space(inputs, name) for name in ("normal", "physical", "log")):
        if not any(np.allclose(space(probe), other(probe), atol=1e-6) for other in spaces.values()):
            spaces[space.name] = space
    return spaces
