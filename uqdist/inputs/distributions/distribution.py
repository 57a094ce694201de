"""The public constructor of a random input."""

from typing import Any

from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.imprecise.pbox import FamilyBox, states_pbox


class Distribution(PreciseDistribution):
    """The distribution of one input."""

    def __new__(cls, *family: str, **keys: Any) -> Any:
        return FamilyBox(*family, **keys) if states_pbox(keys) else super().__new__(cls)
