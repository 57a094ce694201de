"""Pair copulas C(p, q), as conditional distributions of standard normal coordinates.

    w = Φ⁻¹(h(Φ(z) | Φ(c))),   h(q | p) = ∂C(p, q) / ∂p

c is the coordinate that is given, z is the other one, and w is standard normal and independent of c. With
x = −ln p and y = −ln q:

    Gaussian:  w = (z − θ c) / √(1 − θ²)
    Student:   the same in t quantiles, with a spread that grows with the given one
    Gumbel:    −ln h = x (eˢ − 1) + (θ − 1) s,   s = ln(1 + (y / x)^θ) / θ
    Clayton:   −ln h = (1 + 1/θ) ln(1 + e^(−θx) (e^(θy) − 1))
    Frank:     h / (1 − h) = e^(θ(q − p)) (1 − e^(−θq)) / (1 − e^(−θ(1 − q)))

pyvinecopulib has these functions of p and q, but cuts them off at 1e-10, or 6.4 standard deviations. Here
they never form 1 − p, so both tails are accurate up to `REACH`. The tests compare the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from uqdist.arrays import Floats

REACH = 20.0  # standard deviations. Beyond this, SciPy's t quantiles are no longer accurate.
# A fixed number, so that a point does not depend on the others in its array. A test shows that it suffices.
_NEWTON_STEPS = 9


def _log_expm1(a: Floats) -> Floats:
    return np.asarray(a + np.log(-np.expm1(-a)))


def _to_t(z: Floats, df: float) -> Floats:
    return np.asarray(-np.sign(z) * special.stdtrit(df, special.ndtr(-np.abs(z))))


def _from_t(t: Floats, df: float) -> Floats:
    return np.asarray(-np.sign(t) * special.ndtri(special.stdtr(df, -np.abs(t))))


@dataclass(frozen=True)
class Gaussian:
    """The base of the families too. Each is symmetric in its two arguments."""

    theta: float
    df: float = math.inf

    def forward(self, z: Floats, c: Floats) -> Floats:
        return (z - self.theta * c) / math.sqrt(1 - self.theta**2)

    def inverse(self, w: Floats, c: Floats) -> Floats:
        return self.theta * c + math.sqrt(1 - self.theta**2) * w

    @staticmethod
    def tau_of(theta: float) -> float:
        """Kendall's τ."""
        return 2 * math.asin(theta) / math.pi

    @staticmethod
    def theta_of(tau: float) -> float:
        return math.sin(math.pi * tau / 2)


class Student(Gaussian):
    def _centre_and_spread(self, c: Floats) -> tuple[Floats, Floats]:
        t = _to_t(c, self.df)
        return self.theta * t, np.sqrt((self.df + t**2) * (1 - self.theta**2) / (self.df + 1))

    def forward(self, z: Floats, c: Floats) -> Floats:
        centre, spread = self._centre_and_spread(c)
        return _from_t((_to_t(z, self.df) - centre) / spread, self.df + 1)

    def inverse(self, w: Floats, c: Floats) -> Floats:
        centre, spread = self._centre_and_spread(c)
        return _from_t(centre + spread * _to_t(w, self.df + 1), self.df)


class Gumbel(Gaussian):
    def forward(self, z: Floats, c: Floats) -> Floats:
        x, y, theta = -special.log_ndtr(c), -special.log_ndtr(z), self.theta
        s = np.logaddexp(0, theta * np.log(y / x)) / theta
        return np.asarray(special.ndtri_exp(-x * np.expm1(s) - (theta - 1) * s))

    def inverse(self, w: Floats, c: Floats) -> Floats:
        x, wanted, theta = -special.log_ndtr(c), -special.log_ndtr(w), self.theta
        # −ln h is convex in s, and this start lies above the root, so Newton's steps only fall.
        s = np.minimum(wanted / (x + (theta - 1)), np.log1p(wanted / x))
        for _ in range(_NEWTON_STEPS):
            rise = x * np.expm1(s)
            s = s - (rise + (theta - 1) * s - wanted) / (rise + x + (theta - 1))
        return np.asarray(special.ndtri_exp(-x * np.exp(_log_expm1(theta * s) / theta)))

    @staticmethod
    def tau_of(theta: float) -> float:
        return 1 - 1 / theta

    @staticmethod
    def theta_of(tau: float) -> float:
        return 1 / (1 - tau)


class Clayton(Gaussian):
    def forward(self, z: Floats, c: Floats) -> Floats:
        x, y, theta = -special.log_ndtr(c), -special.log_ndtr(z), self.theta
        return np.asarray(
            special.ndtri_exp(-(1 + 1 / theta) * np.logaddexp(0, _log_expm1(theta * y) - theta * x))
        )

    def inverse(self, w: Floats, c: Floats) -> Floats:
        x, wanted, theta = -special.log_ndtr(c), -special.log_ndtr(w), self.theta
        y = np.logaddexp(0, theta * x + _log_expm1(wanted * theta / (1 + theta))) / theta
        return np.asarray(special.ndtri_exp(-y))

    @staticmethod
    def tau_of(theta: float) -> float:
        return theta / (theta + 2)

    @staticmethod
    def theta_of(tau: float) -> float:
        return 2 * tau / (1 - tau)


class Frank(Gaussian):
    """A negative θ is the positive one with the given coordinate mirrored."""

    def forward(self, z: Floats, c: Floats) -> Floats:
        theta, p = abs(self.theta), special.ndtr(math.copysign(1, self.theta) * c)
        q, rest = special.ndtr(z), special.ndtr(-z)
        log_odds = theta * (q - p) + np.log(np.expm1(-theta * q) / np.expm1(-theta * rest))
        return np.asarray(-np.sign(log_odds) * special.ndtri_exp(-np.logaddexp(0, np.abs(log_odds))))

    def inverse(self, w: Floats, c: Floats) -> Floats:
        theta, c = abs(self.theta), math.copysign(1, self.theta) * c

        def below(w: Floats, c: Floats) -> Floats:
            k = special.log_ndtr(w) - special.log_ndtr(-w) + theta * special.ndtr(c)
            return np.asarray(
                np.logaddexp(0, k + math.log(-math.expm1(-theta)) - np.logaddexp(0, k - theta)) / theta
            )

        q, rest = below(w, c), below(-w, -c)
        return np.asarray(np.sign(rest - q) * special.ndtri(np.minimum(q, rest)))

    @staticmethod
    def tau_of(theta: float) -> float:
        """τ = 1 − 4 (1 − D(θ)) / θ, with Debye's function D. Near 0, its series avoids cancellation."""
        if (a := abs(theta)) < 0.01:
            return theta / 9 - theta**3 / 900
        rest = -math.expm1(-a)
        debye = (math.pi**2 / 6 + a * math.log(rest) - float(special.spence(rest))) / a
        return math.copysign(1 - 4 * (1 - debye) / a, theta)

    @staticmethod
    def theta_of(tau: float) -> float:
        # Rounded, so that another machine finds the same parameter and with it the same design.
        return round(
            float(optimize.brentq(lambda theta: Frank.tau_of(theta) - tau, -1e4, 1e4, xtol=1e-13)), 9
        )


FAMILIES: dict[str, type[Gaussian]] = {
    "gaussian": Gaussian,
    "student": Student,
    "gumbel": Gumbel,
    "clayton": Clayton,
    "frank": Frank,
}
_SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}  # of the first and the second coordinate


@dataclass(frozen=True)
class Rotated:
    """A family's member, rotated counter-clockwise. `of` is 0 or 1, for the coordinate that is not given."""

    member: Gaussian
    rotation: int = 0

    def forward(self, z: Floats, given: Floats, of: int) -> Floats:
        return self._apply(self.member.forward, z, given, of)

    def inverse(self, w: Floats, given: Floats, of: int) -> Floats:
        return self._apply(self.member.inverse, w, given, of)

    def _apply(
        self, function: Callable[[Floats, Floats], Floats], a: Floats, given: Floats, of: int
    ) -> Floats:
        own, other = _SIGNS[self.rotation][of], _SIGNS[self.rotation][1 - of]
        result = function(own * np.clip(a, -REACH, REACH), other * np.clip(given, -REACH, REACH))
        return np.asarray(own * np.clip(result, -REACH, REACH))
