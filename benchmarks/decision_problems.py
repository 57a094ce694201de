"""Problems of design, sweeps and updating, with references that need no surrogate."""

import math

import numpy as np
from scipy import special, stats

from benchmarks.problems import TRUSS

# Three constraints on two means, from UQLab's examples and from Youn and Choi: σ, β and the least cost.
THREE_CONSTRAINTS = {"σ = 0.3": (0.3, 3.0, 6.7289), "σ = 0.6": (0.6, 2.0, 7.2750)}
COLUMN_AREA = 56_859.6
# The two-storey frame of Straub and Papaioannou (2015). The evidence is of normal densities.
FRAME = {"mean": (1.1170, 0.5934), "std": (0.6624, 0.3299), "evidence": 1.5095e-3 * 256 / (2 * math.pi)}
FRAME_FIRST_MODE, FRAME_PF, FRAME_PRIOR_PF = 0.5308, 3.560e-3, 7.570e-4
RESISTANCE_BETA = 4.4914


def lognormal(mean, cov):
    return {"distribution": "lognormal", "mean": mean, "cov": cov}


def three_limit_states(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def three_constraints(std, beta):
    """The model, the inputs and the analysis."""
    inputs = {
        name: {"distribution": "normal", "mean": {"design": [0, 10]}, "std": std} for name in ("x1", "x2")
    }
    constraints = [{"failure": f"g{each} <= 0", "beta": beta} for each in (1, 2, 3)]
    return three_limit_states, inputs, {"type": "design", "minimize": "x1 + x2", "constraints": constraints}


def true_betas(argument, std):
    """Of the two active constraints, by a fine sum over both inputs."""
    z = np.linspace(-7, 7, 2801)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    g = three_limit_states(argument["x1"] + std * z[:, None], argument["x2"] + std * z)
    return [-special.ndtri(weights @ (g[name] <= 0) @ weights) for name in ("g1", "g2")]


def column(step=None):
    """The buckling column of UQLab's manual."""

    def model(b, h, k, E, L):
        return k * math.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6

    size = {"design": [150, 350]} | ({"step": step} if step else {})
    inputs = {
        "b": size,
        "h": size,
        "k": lognormal(0.6, 0.1),
        "E": lognormal(1e4, 0.05),
        "L": lognormal(3000, 0.01),
    }
    constraints = [{"failure": "y <= 0", "pf": 0.05}, "h <= b"]
    return model, inputs, {"type": "design", "minimize": "b * h", "constraints": constraints}


def frame(x1, x2, F=0.0):
    """The natural frequencies in Hz, and the greater drift of the two storeys."""
    k1, k2, m1, m2 = 29.7e6 * x1, 29.7e6 * x2, 16.5e3, 16.1e3
    half_trace, determinant = ((k1 + k2) / m1 + k2 / m2) / 2, k1 * k2 / (m1 * m2)
    spread = np.sqrt(half_trace**2 - determinant)
    f1, f2 = (np.sqrt(half_trace + sign * spread) / (2 * math.pi) for sign in (-1, 1))
    return {"f1": f1, "f2": f2, "lower": 2 * F / k1, "upper": F / k2}


FRAME_PRIORS = {
    "x1": {"distribution": "lognormal", "log_mean": 0.51024, "log_std": 0.49787},
    "x2": {"distribution": "lognormal", "log_mean": 0.16958, "log_std": 0.62667},
}
FRAME_FORCE = {"F": {"distribution": "gumbel", "mean": 1e5, "std": 2e4}}
FRAME_GIVEN = [
    {"measured": f"{name}**2 / {value}**2", "value": 1, "std": 1 / 16}
    for name, value in (("f1", 3.13), ("f2", 9.83))
]
RESISTANCE = {"R": {"distribution": "weibull", "shape": 3, "scale": 10}}


def truss_pf(model, area, seed=0):
    """Pf at a mean area of the chords, by importance sampling around the design point of the true model."""
    from uqdist.inputs.joint import Inputs

    inputs = Inputs(TRUSS | {"A1": lognormal(area, 0.1)})
    centre = true_design_point(lambda u: 0.12 - model(**inputs.columns(inputs.from_normal(u))), np.zeros(10))
    u = centre + stats.qmc.MultivariateNormalQMC(np.zeros(10), rng=seed).random(2**18)
    fails = model(**inputs.columns(inputs.from_normal(u))) >= 0.12
    return float(np.mean(fails * np.exp(centre @ centre / 2 - u @ centre)))


def true_design_point(g, start):
    from scipy import optimize

    constraint = {"type": "eq", "fun": lambda u: g(u[None])[0] / abs(g(0 * u[None])[0])}
    return optimize.minimize(lambda u: u @ u, start, constraints=constraint, options={"ftol": 1e-12}).x
