"""One number from the components of a vector or a tensor.

The von Mises stress is √(((σxx − σyy)² + (σyy − σzz)² + (σzz − σxx)²) / 2 + 3 (σxy² + σyz² + σzx²)).
"""

import re
from collections.abc import Sequence

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import listing
from uqdist.models.readers.selection import Unreadable

VECTOR = ("x", "y", "z")
_PRINCIPAL = ("min-principal", "mid-principal", "max-principal")


def component_of(values: Floats, names: Sequence[str], component: int | str | None) -> Floats:
    """`values` is (places, components). A number counts the components from 1. Returns (places,)."""
    count, wanted = values.shape[1], _spelt(component)
    is_tensor = len(names) >= 6
    if component is None and count == 1:
        return values[:, 0]
    if isinstance(component, int) and component <= count:
        return values[:, component - 1]
    for spelling in (wanted, wanted[::-1] * is_tensor):  # zx is xz
        if spelling in names:
            return values[:, names.index(spelling)]
    if wanted == "magnitude" and not is_tensor:
        return np.asarray(np.linalg.norm(values, axis=1))
    if is_tensor and wanted in ("mises", *_PRINCIPAL):
        tensor = np.empty((len(values), 3, 3))
        for name, column in zip(names, values.T, strict=True):
            i, j = (VECTOR.index(axis) for axis in name)
            tensor[:, i, j] = tensor[:, j, i] = column
        if wanted == "mises":
            deviator = tensor - np.eye(3) * np.trace(tensor, axis1=1, axis2=2)[:, None, None] / 3
            return np.asarray(np.sqrt(1.5 * (deviator**2).sum(axis=(1, 2))))
        is_finite = np.isfinite(values).all(axis=1)
        principal = np.linalg.eigvalsh(np.nan_to_num(tensor))[:, _PRINCIPAL.index(wanted)]
        return np.where(is_finite, principal, np.nan)
    choices = [*names, *(("mises", *_PRINCIPAL) if is_tensor else ["magnitude"])]
    asked = "needs a `component`" if component is None else f'has no component "{component}"'
    raise Unreadable(f"{asked} (it has {listing(choices, 16)}, or a number from 1 to {count})")


def _spelt(component: int | str | None) -> str:
    """Solvers' own spellings, such as SXX, vz, U3 and "von Mises", mean the same."""
    text = re.sub(r"[\s_]+", "-", str(component).strip().lower())
    if re.fullmatch(r"(von-?)?mises", text):
        return "mises"
    if axes := re.fullmatch(r"(?:[uvdfse]|rf|me)([xyz123]{1,2})", text):
        return axes[1].translate(str.maketrans("123", "xyz"))
    return "magnitude" if text == "norm" else text
