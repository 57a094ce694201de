"""Benchmark problems. Every reference is a closed form, a quadrature or a published recomputation."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import integrate, stats

from uqdist.expressions import Expression
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal

ROOT_2 = math.sqrt(2)
Phi, tail, phi = stats.norm.cdf, stats.norm.sf, stats.norm.pdf


@dataclass(frozen=True)
class Problem:
    model: Callable
    inputs: dict
    truth: float | tuple[float, float]
    analysis: dict = field(default_factory=lambda: {"failure": "y <= 0"})

    def with_(self, **keys):
        return Problem(self.model, self.inputs, self.truth, {**self.analysis, **keys})


def distribution(name, **parameters):
    return {"distribution": name, **parameters}


def normals(count):
    return {f"x{i + 1}": distribution("normal", mean=0.0, std=1.0) for i in range(count)}


def formula(text):
    expression = Expression(text)
    return lambda **values: expression(values)


def branches(x1, x2):
    bowl, along, across = 3 + 0.1 * (x1 - x2) ** 2, (x1 + x2) / ROOT_2, x1 - x2
    return {"a": bowl - along, "b": bowl + along, "c": across + 6 / ROOT_2, "d": 6 / ROOT_2 - across}


def four_branch(x1, x2):
    return np.min(list(branches(x1, x2).values()), axis=0)


def truss(E1, E2, A1, A2, P1, P2, P3, P4, P5, P6):
    """Midspan deflection of the 23-bar truss, by virtual work."""
    chords = (36 * (P1 + P6) + 100 * (P2 + P5) + 140 * (P3 + P4)) / (E1 * A1)
    return chords + ROOT_2 * (2 * (P1 + P6) + 6 * (P2 + P5) + 10 * (P3 + P4)) / (E2 * A2)


TRUSS = {
    **{
        name: distribution("lognormal", mean=mean, cov=0.1)
        for name, mean in {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}.items()
    },
    **{f"P{i}": distribution("gumbel", mean=5e4, std=7.5e3) for i in range(1, 7)},
}


def borehole(rw, r, Tu, Hu, Tl, Hl, L, Kw):
    spread = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (spread * (1 + 2 * L * Tu / (spread * rw**2 * Kw) + Tu / Tl))


_RANGES = {
    "Tu": (63070, 115600),
    "Hu": (990, 1110),
    "Tl": (63.1, 116),
    "Hl": (700, 820),
    "L": (1120, 1680),
    "Kw": (9855, 12045),
}
BOREHOLE = {
    "rw": distribution("normal", mean=0.10, std=0.0161812),
    "r": distribution("lognormal", log_mean=7.71, log_std=1.0056),
    **{name: distribution("uniform", lower=lower, upper=upper) for name, (lower, upper) in _RANGES.items()},
}


def oscillator(r, F1, t1, c1, c2, m):
    frequency = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * F1 / (m * frequency**2) * np.sin(frequency * t1 / 2))


_MOMENTS = {
    "r": (0.5, 0.05),
    "F1": (0.0, 0.5),
    "t1": (1.0, 0.2),
    "c1": (1.0, 0.1),
    "c2": (0.1, 0.01),
    "m": (1.0, 0.05),
}
OSCILLATOR = {name: distribution("normal", mean=mean, std=std) for name, (mean, std) in _MOMENTS.items()}


def ishigami(x1, x2, x3):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


ISHIGAMI = {f"x{i}": distribution("uniform", lower=-math.pi, upper=math.pi) for i in (1, 2, 3)}

FOUR_BRANCH = Problem(four_branch, normals(2), 4.45733e-3)
TRUSS_12 = Problem(truss, TRUSS, 1.517e-3, {"failure": "y >= 0.12"})
PAPERS = {
    "four-branch, batch 1": FOUR_BRANCH,
    "four-branch, batch 6": FOUR_BRANCH.with_(batch=6),
    "four-branch as a system": Problem(
        branches, normals(2), 4.45733e-3, {"failure": "a <= 0 or b <= 0 or c <= 0 or d <= 0"}
    ),
    "truss 0.12 m, batch 1": TRUSS_12,
    "truss 0.12 m, batch 6": TRUSS_12.with_(batch=6),
    "truss 0.14 m, batch 1": Problem(truss, TRUSS, 3.330e-5, {"failure": "y >= 0.14"}),
    "oscillator": Problem(oscillator, OSCILLATOR, 3.808e-3),
    "borehole, 0.999 quantile": Problem(borehole, BOREHOLE, 197.90, {"type": "quantile", "levels": [0.999]}),
    "four-branch, 0.001 quantile": Problem(
        four_branch, normals(2), -0.529565, {"type": "quantile", "levels": [0.001]}
    ),
}


def _average(function, low=-9.0, high=9.0):
    """Of a function of one standard normal variable."""
    x = np.linspace(low, high, 400_001)
    return float(integrate.trapezoid(function(x) * phi(x), x))


def _either(*probabilities):
    return 1 - math.prod(1 - each for each in probabilities)


def _sum(count, term="x{}"):
    return "(" + " + ".join(term.format(i + 1) for i in range(count)) + ")"


def _standard(text, dimension, truth):
    return Problem(formula(text), normals(dimension), truth)


_LOGNORMALS = {f"x{i}": distribution("lognormal", log_mean=float(i), log_std=0.3) for i in range(1, 6)}
# Traps for a surrogate, each with an exact answer.
TRAPS = {
    "plane at 1e-9": _standard(f"6 - {_sum(5)} / sqrt(5)", 5, tail(6)),
    "two planes at 1e-9": _standard("6.1 - abs(x1 + x2 - x3) / sqrt(3)", 3, 2 * tail(6.1)),
    "steep hidden mode": _standard("min(3.5 - x1, 8 * (3.6 + x2))", 2, _either(tail(3.5), tail(3.6))),
    "steep hidden mode, rare": _standard(
        "min(1 - x1 / 5, 3 * (4.9 - (x2 - x1) / sqrt(2)))",
        2,
        _average(lambda x: np.where(x > 5, 1, tail(4.9 * ROOT_2 + x))),
    ),
    "hidden mode, 4 inputs": _standard(
        "min(3.2 - (x1 + x2 + x3) / sqrt(3), 5 * (3.4 - x4))", 4, _either(tail(3.2), tail(3.4))
    ),
    "late softening": _standard(
        "min(3.3 - x1, 4 - 0.2 * x2 - 4 * max(x2 - 2.5, 0))", 2, _either(tail(3.3), tail(14 / 4.2))
    ),
    "island": _standard("(x1 - 2)**2 + (x2 + 2)**2 - 0.8", 2, stats.ncx2.cdf(0.8, 2, 8)),
    "island beside a plane": _standard(
        "min(3 - x1, (x1 + 2.2)**2 + (x2 - 2)**2 - 1)", 2, tail(3) + stats.ncx2.cdf(1, 2, 8.84)
    ),
    "corner of three": _standard(
        "max(1.5 - x1, 2 * (1.8 - x2), 1.2 + x3)", 3, tail(1.5) * tail(1.8) * tail(1.2)
    ),
    "sharp ridge": _standard("2.5 - x1 + 40 * x2**4", 2, _average(lambda x: tail(2.5 + 40 * x**4))),
    "waves": _standard("3 - x1 + 0.6 * sin(4 * x2)", 2, _average(lambda x: tail(3 + 0.6 * np.sin(4 * x)))),
    "exponential growth": _standard(
        "exp(7) - exp(2 * x1) - exp(x2)",
        2,
        _average(lambda x: tail(np.log(np.maximum(math.exp(7) - np.exp(x), 1e-300)) / 2)),
    ),
    "jump": _standard("3 - x1 - 1.5 * (x2 > 1.5)", 2, Phi(1.5) * tail(3) + tail(1.5) * tail(1.5)),
    "rounded to 4 digits": _standard(
        "round(1000 * (3 - x1 - 0.1 * x2**2)) / 1000", 2, _average(lambda x: tail(3 - 0.1 * x**2))
    ),
    "mesh noise": _standard(
        "3 - x1 - 0.1 * x2**2 + 0.01 * sin(913 * x1 + 517 * x2)", 2, _average(lambda x: tail(3 - 0.1 * x**2))
    ),
    "sphere, 6 inputs": _standard(f"5.5 - sqrt{_sum(6, 'x{}**2')}", 6, stats.chi2.sf(5.5**2, 6)),
    "product of lognormals": Problem(
        formula("exp(17.6) - x1 * x2 * x3 * x4 * x5"), _LOGNORMALS, tail(2.6 / (0.3 * math.sqrt(5)))
    ),
    "curved, 40 inputs": _standard(
        f"3.2 - {_sum(40)} / sqrt(40) - 0.1 * x1**2",
        40,
        _average(lambda x: tail((3.2 - x / math.sqrt(40) - 0.1 * x**2) / math.sqrt(39 / 40))),
    ),
    "3 of 30 inputs": _standard(
        "4 - x1 - 0.5 * x2 * x3", 30, _average(lambda x: tail(4 / np.sqrt(1 + x**2 / 4)))
    ),
    "worst of 6": _standard("3.5 - max(x1, x2, x3, x4, x5, x6)", 6, _either(*[tail(3.5)] * 6)),
    "likely failure": _standard("x1 - 0.5 + 0.3 * x2**3", 2, _average(lambda x: Phi(0.5 - 0.3 * x**3))),
}


MARGINALS = [
    distribution("normal", mean=10.0, cov=0.1),
    distribution("lognormal", mean=2e5, cov=0.2),
    distribution("gumbel", mean=1500.0, cov=0.25),
    distribution("uniform", lower=0.07, upper=0.08),
    distribution("weibull", mean=300.0, cov=0.15),
]


def generated(seed):
    """A system of up to three random modes in 2 to 8 inputs, as one output. Its Pf is set by sampling."""
    rng = np.random.default_rng(seed)
    dimension, modes = rng.integers(2, 9), rng.integers(1, 4)
    inputs = {f"x{i}": MARGINALS[kind] for i, kind in enumerate(rng.integers(5, size=dimension))}
    joint = Inputs(inputs)
    mean, std = np.array([each.moments for each in joint.random.values()]).T
    slopes = rng.standard_normal((dimension, modes)) * (rng.random((dimension, modes)) < 0.7) + 0.05
    curvatures, scales = (
        rng.standard_normal((dimension, modes)) / dimension**0.5,
        3 ** rng.uniform(-1, 1, modes),
    )
    signs, join = rng.choice([-1, 1], modes), np.min if rng.random() < 0.75 else np.max

    def g_values(points):
        z = (points - mean) / std
        along = z @ (slopes / np.linalg.norm(slopes, axis=0))
        return (
            np.sinh(along / 3) * 3 + 0.15 * signs * (z @ curvatures) ** 2 + 0.3 * np.sin(z @ curvatures[::-1])
        )

    sample = g_values(joint.from_normal(to_normal(sobol(2**20, dimension, rng))))
    share = 10 ** rng.uniform(-3.2, -2.2) if join is np.min else 0.01 ** (1 / modes)
    offsets = np.quantile(sample, share, axis=0)

    def model(**values):
        return join((g_values(np.column_stack(list(values.values()))) - offsets) * scales, axis=1)

    pf = float(np.mean(join(sample - offsets, axis=1) <= 0))
    return Problem(model, inputs, pf) if pf > 5e-4 else generated(seed + 1000)  # rarer, and pf is too rough


def suite(path):
    """Problems from a JSON file: {"problems": [{"name", "g", "inputs", "pf"}]}, with failure at g <= 0."""
    entries = json.loads(Path(path).read_text())["problems"]
    return {entry["name"]: Problem(formula(entry["g"]), entry["inputs"], entry["pf"]) for entry in entries}


def _sphere(count, radius):
    """Of Gaussians with mean 2 (de Angelis, 2015)."""
    inputs = {f"x{i}": distribution("normal", mean=2.0, std=1.0) for i in range(count)}
    truth = stats.ncx2.sf(radius**2, count, 4 * count)
    return Problem(lambda **x: radius - np.linalg.norm(list(x.values()), axis=0), inputs, truth)


def _circle(radius):
    inputs = {
        "x1": distribution("normal", mean=5.0, std=2.0),
        "x2": distribution("normal", mean=2.0, std=2.0),
    }
    return Problem(formula(f"{radius} - hypot(x1, x2)"), inputs, stats.ncx2.sf(radius**2 / 4, 2, 29 / 4))


_RADII = {4: 7.0, 10: 9.3, 30: 14.7, 50: 18.1, 100: 24.8, 200: 34.0, 500: 52.5}
LINES = {
    name: problem.with_(method="line-sampling")
    for name, problem in {
        **{f"circle of radius {radius}": _circle(radius) for radius in (10, 10.2, 10.5, 12, 14, 16)},
        **{f"sphere in {count} inputs": _sphere(count, radius) for count, radius in _RADII.items()},
        "centred circle": Problem(formula("3 - hypot(x1, x2)"), normals(2), math.exp(-4.5)),
        "wavy circle": Problem(
            formula("100 * (1 + 0.2 * sin(20 * atan2(x1, x2))) - x1**2 - x2**2"),
            _circle(10).inputs,
            2.1086e-2,
        ),
    }.items()
}
