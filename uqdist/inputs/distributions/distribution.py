"""The public constructor of a random input, which gives a precise distribution or a p-box."""

from typing import Any, Self

from uqdist.errors import StudyError
from uqdist.inputs.distributions.discrete import integer_distribution, is_integer_family
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.hierarchical.hierarchical import Hierarchical, states_priors
from uqdist.inputs.imprecise.pbox import FamilyBox, states_pbox


class Distribution(PreciseDistribution):
    """The probability distribution of one input.

    Parameters
    ----------
    distribution : str
        The family: "normal", "lognormal", "gumbel", "gumbel_min", "frechet", "gev", "uniform",
        "exponential", "weibull", "gamma", "beta", "triangular", or the name of a distribution in
        `scipy.stats`. A discrete one, such as "poisson", gives an input that is not an instance of this
        class.
    truncate : [float, float], optional
        The lower and the upper limit. Write `-inf` or `inf` for an open end.
    pbox : {"parametric", "free"}, default "parametric"
        Only for parameters that are intervals. A parametric p-box holds the members of the family. A free
        p-box holds every distribution whose CDF lies within the envelope of theirs.
    **parameters : float or [float, float]
        `mean` with `std` or `cov` (the coefficient of variation), or the family's own parameters, such as
        `shape` and `scale`. The moments are those of the variable itself, before any truncation. If a
        parameter is an interval `[low, high]` or a fuzzy number `{"fuzzy": [low, mode, high]}`, the call
        returns a p-box, which is not an instance of this class. Nor is a hierarchical input, in which one or
        two parameters are a `Distribution` themselves. It may also have `data`, which update these.

    Raises
    ------
    StudyError
        If the family is unknown, or the parameters do not define one of its members.

    Examples
    --------
    >>> import uqdist as uq
    >>> round(uq.Distribution("lognormal", mean=120, std=12).median, 2)
    119.4
    >>> uq.Distribution("normal", mean=0, std=1, truncate=[0, 3]).support
    (0.0, 3.0)
    >>> uq.Distribution("normal", mean=[1, 2], std=1).kind
    'parametric p-box'
    >>> mean = uq.Distribution("normal", mean=5, std=0.6)
    >>> round(uq.Distribution("normal", mean=mean, std=0.8).moments[1], 3)
    1.0
    >>> uq.Distribution("binom", n=4, p=0.5).support
    (0.0, 4.0)
    """

    def __new__(cls, *family: str, **keys: Any) -> Self:
        if is_integer_family(family[0] if family else keys.get("distribution")):
            if states_priors(keys):
                raise StudyError(
                    "a discrete distribution cannot be hierarchical. Give each parameter one number."
                )
            if states_pbox(keys):
                raise StudyError("a discrete distribution cannot be a p-box. Give each parameter one number.")
            return integer_distribution(*family, **keys)  # type: ignore[return-value]
        if states_priors(keys):
            return Hierarchical(*family, **keys)  # type: ignore[return-value]
        if states_pbox(keys):
            return FamilyBox(*family, **keys)  # type: ignore[return-value]
        return super().__new__(cls)
