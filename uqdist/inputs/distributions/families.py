"""From the parameters that engineers write to a SciPy distribution."""

import contextlib
import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from uqdist.errors import StudyError, suggest
from uqdist.settings import shown

FrozenDistribution = Any  # a frozen continuous distribution of scipy.stats


class Member:
    """A family of SciPy's with its arguments. Freezing them is slow, so many members are frozen as one."""

    def __init__(self, family: Any, **arguments: float) -> None:
        self.family, self.arguments = family, arguments


@dataclass(frozen=True)
class Form:
    """One way to state a family: its keys, and the function that builds the distribution from them."""

    required: str
    build: Callable[..., Member]
    optional: str = ""

    @property
    def keys(self) -> list[str]:
        return f"{self.required} {self.optional}".split()

    @property
    def takes_cov_for_std(self) -> bool:
        return "mean" in self.keys and "std" in self.keys


def _need(holds: bool, cause: str) -> None:
    if not holds:
        raise StudyError(cause)


def _lognormal(log_mean: float, log_std: float, location: float = 0.0) -> Member:
    _need(
        log_mean + _REACH * log_std < _LARGEST_LOGARITHM,
        f"log_mean = {shown(log_mean)} and log_std = {shown(log_std)} give values that overflow. They "
        "describe the logarithm. For the variable's own moments, write mean and std.",
    )
    return Member(stats.lognorm, s=log_std, loc=location, scale=math.exp(log_mean))


def _lognormal_by_moments(mean: float, std: float, location: float = 0.0) -> Member:
    _need(mean > 0 or bool(location), f"a lognormal needs a positive mean, got {shown(mean)}.")
    excess = _excess(mean, location)
    log_variance = math.log1p((std / excess) ** 2)
    return Member(
        stats.lognorm, s=math.sqrt(log_variance), loc=location, scale=excess * math.exp(-log_variance / 2)
    )


def _lognormal_by_median(median: float, log_std: float, location: float = 0.0) -> Member:
    return _lognormal(math.log(_excess(median, location, "median")), log_std, location)


def _lognormal_by_median_and_std(median: float, std: float, location: float = 0.0) -> Member:
    """With w = exp(log_std²), the variance is (median − location)² w (w − 1)."""
    ratio = (std / _excess(median, location, "median")) ** 2
    return _lognormal_by_median(
        median, math.sqrt(math.log1p(2 * ratio / (1 + math.sqrt(1 + 4 * ratio)))), location
    )


def _lognormal_by_median_and_cov(median: float, cov: float) -> Member:
    return _lognormal_by_median(median, math.sqrt(math.log1p(cov**2)))


def _gumbel_by_moments(mean: float, std: float) -> Member:
    scale = std * math.sqrt(6) / math.pi
    return Member(stats.gumbel_r, loc=mean - np.euler_gamma * scale, scale=scale)


def _gumbel_of_minima_by_moments(mean: float, std: float) -> Member:
    scale = std * math.sqrt(6) / math.pi
    return Member(stats.gumbel_l, loc=mean + np.euler_gamma * scale, scale=scale)


def _weibull_by_moments(mean: float, std: float, location: float = 0.0, sign: int = 1) -> Member:
    """Solve Γ(1 + 2s/k) / Γ(1 + s/k)² = 1 + cov² for the shape k. The sign s = −1 gives a Fréchet."""
    name, family = ("Weibull", stats.weibull_min) if sign > 0 else ("Fréchet", stats.invweibull)
    excess = _excess(mean, location)
    _need(1e-5 < std / excess < 1e3, f"a {name} needs a coefficient of variation between 1e-5 and 1000.")

    def mismatch(inverse: float) -> float:
        log_ratio = special.gammaln(1 + 2 * sign * inverse) - 2 * special.gammaln(1 + sign * inverse)
        return float(log_ratio) - math.log1p((std / excess) ** 2)

    inverse = optimize.brentq(mismatch, 1e-6, 50 if sign > 0 else 0.5 - 1e-12, xtol=1e-300)
    return Member(family, c=1 / inverse, loc=location, scale=excess / math.gamma(1 + sign * inverse))


def _gev(shape: float, location: float, scale: float) -> Member:
    """A positive shape ξ gives a heavy upper tail. SciPy's c is −ξ."""
    return Member(stats.genextreme, c=-shape, loc=location, scale=scale)


def _gev_by_moments(shape: float, mean: float, std: float) -> Member:
    _need(shape < 0.5, "a GEV has a finite variance only for a shape below 0.5; give location and scale.")
    if abs(shape) < 1e-5:  # The formulas below suffer cancellation there.
        return _gumbel_by_moments(mean, std)
    first, second = math.gamma(1 - shape), math.gamma(1 - 2 * shape)
    scale = std * abs(shape) / math.sqrt(second - first**2)
    return _gev(shape, mean - scale * (first - 1) / shape, scale)


def _exponential_by_mean(mean: float) -> Member:
    _need(mean > 0, f"an exponential needs a positive mean, got {shown(mean)}.")
    return Member(stats.expon, scale=mean)


def _excess(mean: float, location: float, name: str = "mean") -> float:
    _need(mean > location, f"the {name} must lie above {shown(location)}, got {shown(mean)}.")
    return mean - location


def _shape_and_scale(family: Any) -> Form:
    def build(shape: float, scale: float, location: float = 0.0) -> Member:
        return Member(family, **{family.shapes: shape}, loc=location, scale=scale)

    return Form("shape scale", build, "location")


def _gamma_by_moments(mean: float, std: float, location: float = 0.0) -> Member:
    excess = _excess(mean, location)
    return Member(stats.gamma, a=(excess / std) ** 2, loc=location, scale=std**2 / excess)


def _width(lower: float, upper: float) -> float:
    _need(lower < upper, f"lower must be below upper, got {shown(lower)} and {shown(upper)}.")
    return upper - lower


def _uniform(lower: float, upper: float) -> Member:
    return Member(stats.uniform, loc=lower, scale=_width(lower, upper))


def _beta(alpha: float, beta: float, lower: float = 0.0, upper: float = 1.0) -> Member:
    return Member(stats.beta, a=alpha, b=beta, loc=lower, scale=_width(lower, upper))


def _beta_by_moments(mean: float, std: float, lower: float = 0.0, upper: float = 1.0) -> Member:
    share = (mean - lower) / _width(lower, upper)
    _need(0 < share < 1, f"the mean must lie between lower ({shown(lower)}) and upper ({shown(upper)}).")
    largest = math.sqrt((mean - lower) * (upper - mean))
    _need(std < largest, f"a beta with this mean and range needs a std below {largest:.6g}.")
    total = (largest / std) ** 2 - 1
    return _beta(share * total, (1 - share) * total, lower, upper)


class _Triangular(type(stats.triang)):  # type: ignore[misc]
    """SciPy takes the upper tail as 1 - cdf, which loses it beyond 6 standard deviations."""

    def _sf(self, x: Any, c: Any) -> Any:
        return self._cdf(1 - x, 1 - c)

    def _isf(self, q: Any, c: Any) -> Any:
        return 1 - self._ppf(q, 1 - c)


_TRIANGULAR = _Triangular(a=0.0, b=1.0, name="triang")


def _triangular(lower: float, mode: float, upper: float) -> Member:
    width = _width(lower, upper)
    _need(lower <= mode <= upper, f"the mode must lie between lower and upper, got {shown(mode)}.")
    return Member(_TRIANGULAR, c=(mode - lower) / width, loc=lower, scale=width)


# The square of a lognormal value must be finite at 8 standard deviations: exp(2 · 345) is about 1e300.
_REACH, _LARGEST_LOGARITHM = 8.0, 345.0
_ROOT_3, _ROOT_6 = math.sqrt(3), math.sqrt(6)

FAMILIES: dict[str, list[Form]] = {
    "normal": [Form("mean std", lambda mean, std: Member(stats.norm, loc=mean, scale=std))],
    "lognormal": [
        Form("mean std", _lognormal_by_moments, "location"),
        Form("log_mean log_std", _lognormal, "location"),
        Form("median log_std", _lognormal_by_median, "location"),
        Form("median cov", _lognormal_by_median_and_cov),
        Form("median std", _lognormal_by_median_and_std, "location"),
    ],
    "gumbel": [
        Form("mean std", _gumbel_by_moments),
        Form("location scale", lambda location, scale: Member(stats.gumbel_r, loc=location, scale=scale)),
    ],
    "gumbel_min": [
        Form("mean std", _gumbel_of_minima_by_moments),
        Form("location scale", lambda location, scale: Member(stats.gumbel_l, loc=location, scale=scale)),
    ],
    "frechet": [
        Form("mean std", functools.partial(_weibull_by_moments, sign=-1), "location"),
        _shape_and_scale(stats.invweibull),
    ],
    "gev": [Form("shape mean std", _gev_by_moments), Form("shape location scale", _gev)],
    "uniform": [
        Form("lower upper", _uniform),
        Form("mean std", lambda mean, std: _uniform(mean - _ROOT_3 * std, mean + _ROOT_3 * std)),
    ],
    "exponential": [
        Form(
            "rate", lambda rate, location=0.0: Member(stats.expon, loc=location, scale=1 / rate), "location"
        ),
        Form("scale", lambda scale, location=0.0: Member(stats.expon, loc=location, scale=scale), "location"),
        Form("mean", _exponential_by_mean),
        Form("mean std", lambda mean, std: Member(stats.expon, loc=mean - std, scale=std)),
    ],
    "weibull": [
        Form("mean std", _weibull_by_moments, "location"),
        _shape_and_scale(stats.weibull_min),
    ],
    "gamma": [
        Form("mean std", _gamma_by_moments, "location"),
        _shape_and_scale(stats.gamma),
        Form(
            "shape rate",
            lambda shape, rate, location=0.0: Member(stats.gamma, a=shape, loc=location, scale=1 / rate),
            "location",
        ),
    ],
    "beta": [Form("mean std", _beta_by_moments, "lower upper"), Form("alpha beta", _beta, "lower upper")],
    "triangular": [
        Form("lower mode upper", _triangular),
        Form("mean std", lambda mean, std: _triangular(mean - _ROOT_6 * std, mean, mean + _ROOT_6 * std)),
    ],
}
_OTHER_NAMES = {
    "gaussian": "normal",
    "gauss": "normal",
    "log_normal": "lognormal",
    "gumbel_max": "gumbel",
    "fréchet": "frechet",
}
# Keys of other programs. The nearest spelling would often mean something else, as "mean" for "median".
_OTHER_KEYS = {
    "loc": "location",
    "shift": "location",
    "offset": "location",
    "sd": "std",
    "stdev": "std",
    "cv": "cov",
}
_OTHER_MEANINGS = {
    "median",
    "mode",
    "var",
    "variance",
    "mu",
    "sigma",
    "min",
    "max",
    "log_mean",
    "log_std",
    "scale",
    "shape",
}
_MISPLACED = {
    **dict.fromkeys(("lower", "upper", "support"), "To cut it off, write truncate = [lower, upper]."),
    **dict.fromkeys(("confidence", "column", "fit"), 'It goes with data = "FILE".'),
}
_OUTSIDE = "these parameters are outside the range of a {}."
_POSITIVE = {"std", "cov", "log_std", "scale", "rate", "shape"}


@functools.lru_cache(maxsize=256)
def _scipy_forms(name: str) -> list[Form]:
    family = getattr(stats, name, None)
    if isinstance(family, stats.rv_discrete):
        raise StudyError(f'"{name}" is discrete, and this needs a continuous distribution.', "distribution")
    if not isinstance(family, stats.rv_continuous):
        hint = suggest(_OTHER_NAMES.get(name, name), FAMILIES)
        if re.search("discrete|categor|choice", name):
            hint = "For listed values, write { values = [...], probabilities = [...] }."
        elif re.search("binom|bernou|pois", name):
            hint = suggest(name, ["binom", "nbinom", "bernoulli", "poisson"])
        elif re.search("gumbel|extreme|^ev|type", name) and name not in _OTHER_NAMES:
            hint = (
                'For maxima there are "gumbel", "frechet" and "gev"; for minima "gumbel_min" and "weibull".'
            )
        elif (
            re.search("log.?[^n]|inv|trunc|half|max|shift|gen", name)
            and name not in _OTHER_NAMES
            and not re.match("log.?n", name)
        ):
            hint = f"Choose from: {', '.join(FAMILIES)}."
        raise StudyError(f'"{name}" is not known. {hint} Names from scipy.stats work too.', "distribution")
    shapes = (family.shapes or "").replace(",", "")

    @functools.lru_cache(maxsize=256)
    def unit_moments(**shape: float) -> tuple[float, float]:
        return family.mean(**shape), family.std(**shape)

    def by_moments(mean: float, std: float, **shape: float) -> Member:
        unit_mean, unit_std = unit_moments(**shape)
        _need(bool(np.isfinite(unit_std)), f"this {name} has no finite variance; give loc and scale.")
        return Member(family, **shape, loc=mean - std / unit_std * unit_mean, scale=std / unit_std)

    return [
        Form(shapes, functools.partial(Member, family), "loc scale"),
        Form(f"{shapes} mean std", by_moments),
    ]


def _choose_form(name: str, forms: list[Form], given: list[str]) -> Form:
    for form in forms:
        keys = {"std" if key == "cov" and form.takes_cov_for_std else key for key in given}
        if set(form.required.split()) <= keys <= set(form.keys):
            return form
    ways = "; or ".join(
        ", ".join(
            [
                "std or cov" if key == "std" and form.takes_cov_for_std else key
                for key in form.required.split()
            ]
            + [f"[{key}]" for key in form.optional.split()]
        )
        for form in forms
    )
    valid = dict.fromkeys([*(key for form in forms for key in form.keys), "cov", "truncate"])
    for key in (key for key in given if key not in valid):
        near = "" if key in _OTHER_MEANINGS else suggest(_OTHER_KEYS.get(key, key), valid)
        hint = _MISPLACED.get(key) or near * near.startswith("Did")
        raise StudyError(f"unknown key. {hint} A {name} takes {ways}.".replace("  ", " "), key)
    raise StudyError(f"a {name} takes {ways}. Got {', '.join(given) or 'no parameters'}.")


def build_member(name: str, parameters: dict[str, float]) -> Member:
    """SciPy has not yet checked its arguments."""
    form = _choose_form(name, FAMILIES.get(name) or _scipy_forms(name), list(parameters))
    for key, value in parameters.items():
        if value <= 0 and (
            (key in _POSITIVE and (name, key) != ("gev", "shape"))
            or (name == "beta" and key in ("alpha", "beta"))
        ):
            hint = " For a constant, write the number alone." if key in ("std", "cov") and not value else ""
            raise StudyError(f"must be positive, got {shown(value)}.{hint}", key)
    arguments = dict(parameters)
    if "cov" in arguments and form.takes_cov_for_std:
        _need("std" not in arguments, "give std or cov, not both.")
        _need(arguments["mean"] != 0, "cov needs a mean other than 0; give std.")
        arguments["std"] = arguments.pop("cov") * abs(arguments["mean"])
    try:
        with np.errstate(all="ignore"):
            return form.build(**arguments)
    except (OverflowError, ZeroDivisionError):
        raise StudyError(_OUTSIDE.format(name)) from None


def build_distribution(name: str, parameters: dict[str, float]) -> FrozenDistribution:
    member = build_member(name, parameters)
    with np.errstate(all="ignore"), contextlib.suppress(OverflowError, ZeroDivisionError):
        if np.isfinite((distribution := member.family(**member.arguments)).median()):
            return distribution
    raise StudyError(_OUTSIDE.format(name))
