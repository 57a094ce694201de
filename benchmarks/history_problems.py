"""Dynamical systems under a known excitation. Each model takes arrays (runs,) and returns (runs, steps)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.problems import distribution


@dataclass(frozen=True)
class History:
    model: Callable
    inputs: dict
    excitation: str
    time_step: float


def integrate(rate, start, step, steps):
    """The first state variable, by the classical Runge-Kutta method."""
    state = np.array(np.broadcast_arrays(*start), dtype=float)
    history = [state[0]]
    for t in step * np.arange(steps):
        a = np.array(rate(t, *state))
        b = np.array(rate(t + step / 2, *(state + step / 2 * a)))
        c = np.array(rate(t + step / 2, *(state + step / 2 * b)))
        d = np.array(rate(t + step, *(state + step * c)))
        state = state + step / 6 * (a + 2 * b + 2 * c + d)
        history.append(state[0])
    return np.array(history).T


def normal(mean, std):
    return distribution("normal", mean=mean, std=std)


def uniform(lower, upper):
    return distribution("uniform", lower=lower, upper=upper)


def lognormal(mean, cov):
    return distribution("lognormal", mean=mean, cov=cov)


def quarter_car(ks, ku, ms, mu, c, A, w):
    def rate(t, y1, y2, v1, v2):
        gap = y1 - y2
        force = ks * gap * gap * gap + c * (v1 - v2)
        return v1, v2, -force / ms, (force + ku * (A * np.sin(w * t) - y2)) / mu

    return integrate(rate, [0 * ks] * 4, 0.01, 3000)


def duffing(w, zeta, cubic, A, f):
    def rate(t, y, v):
        load = A * (np.sin(f * t) + 0.6 * np.sin(2.3 * f * t + 1))
        return v, load - 2 * zeta * w * v - w**2 * (y + cubic * y * y * y)

    return integrate(rate, [0 * w] * 2, 0.02, 1000)


def bouc_wen(w, alpha, A, f):
    def rate(t, y, v, z):
        ground = A * (t / 3) ** 2 * np.exp(2 - 2 * t / 3) * (np.sin(f * t) + np.sin(1.7 * f * t + 0.3 * t**2))
        return v, -ground - 0.04 * w * v - w**2 * z, v - alpha * np.abs(v) * z

    return integrate(rate, [0 * w] * 3, 0.01, 1200)


def pendulum(length, drag, angle, A):
    """It starts from an uncertain angle, and is driven by a chirp."""

    def rate(t, y, v):
        return v, A * np.sin(t + 0.1 * t**2) - 0.2 * v - drag * np.abs(v) * v - 9.81 / length * np.sin(y)

    return integrate(rate, [angle, 0], 0.025, 800)


def two_storeys(k1, k2, m, c, A, duration):
    """The roof of a linear frame under a pulse."""

    def rate(t, y2, y1, v2, v1):
        ground, upper = A * np.exp(-(((t - 1) / duration) ** 2)), k2 * (y2 - y1) + c * (v2 - v1)
        return v2, v1, -ground - upper / m, -ground + (upper - k1 * y1 - c * v1) / m

    return integrate(rate, [0 * m] * 4, 0.01, 1000)


def radiator(capacity, loss, emission, power, period):
    """A first-order system that is heated in cycles."""

    def rate(t, y):
        return [(power * (np.sin(t / period) ** 2) - loss * y - emission * ((1 + y) ** 4 - 1)) / capacity]

    return integrate(rate, [0 * loss], 0.05, 400)


def impact(w, gap, A, f):
    """A stop that is 30 times stiffer than the spring. No polynomial term describes it."""

    def rate(t, y, v):
        return v, A * np.sin(f * t) - 0.1 * w * v - w**2 * (y + 30 * np.maximum(y - gap, 0))

    return integrate(rate, [0 * w] * 2, 0.01, 1500)


HISTORIES = {
    "quarter car": History(
        quarter_car,
        {
            **dict.fromkeys(("ks", "ku"), normal(2000, 200)),
            "ms": normal(20, 2),
            "mu": normal(40, 4),
            "c": normal(600, 60),
            "A": uniform(0.09, 0.11),
            "w": uniform(1.8 * np.pi, 2.2 * np.pi),
        },
        "A * sin(w * t)",
        0.01,
    ),
    "Duffing": History(
        duffing,
        {
            "w": lognormal(5, 0.1),
            "zeta": uniform(0.03, 0.07),
            "cubic": lognormal(1, 0.2),
            "A": normal(4, 0.6),
            "f": uniform(2.5, 4),
        },
        "A * (sin(f * t) + 0.6 * sin(2.3 * f * t + 1))",
        0.02,
    ),
    "Bouc-Wen": History(
        bouc_wen,
        {"w": uniform(5.373, 6.567), "alpha": uniform(45, 55), "A": lognormal(0.5, 0.3), "f": uniform(3, 8)},
        "A * (t / 3)**2 * exp(2 - 2 * t / 3) * (sin(f * t) + sin(1.7 * f * t + 0.3 * t**2))",
        0.01,
    ),
    "pendulum": History(
        pendulum,
        {
            "length": normal(1, 0.1),
            "drag": uniform(0.05, 0.15),
            "angle": normal(0.5, 0.2),
            "A": uniform(1, 2),
        },
        "A * sin(t + 0.1 * t**2)",
        0.025,
    ),
    "two storeys": History(
        two_storeys,
        {
            **dict.fromkeys(("k1", "k2"), lognormal(200, 0.15)),
            "m": normal(1, 0.05),
            "c": uniform(0.3, 0.8),
            "A": lognormal(3, 0.3),
            "duration": uniform(0.08, 0.2),
        },
        "A * exp(-((t - 1) / duration)**2)",
        0.01,
    ),
    "radiator": History(
        radiator,
        {
            "capacity": lognormal(2, 0.2),
            "loss": uniform(0.3, 0.6),
            "emission": lognormal(0.1, 0.3),
            "power": normal(2, 0.3),
            "period": uniform(0.5, 1.5),
        },
        "power * sin(t / period)**2",
        0.05,
    ),
    "impact": History(
        impact,
        {"w": normal(5, 0.3), "gap": uniform(0.05, 0.15), "A": normal(3, 0.3), "f": uniform(3, 4)},
        "A * sin(f * t)",
        0.01,
    ),
}
