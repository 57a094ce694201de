"""Problems that behave as nonlinear solvers do: they collapse, jump, have kinks, or scatter.

The references of the named problems rest on at least 20,000 failing samples of the true model, or are exact.
"""

import numpy as np
from scipy import special

from benchmarks.problems import FOUR_BRANCH, MARGINALS, Problem, distribution, four_branch, normals, tail
from uqdist.evaluation import Runs
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal

COLLAPSE = {"failure": "y <= 0", "no_result": "failure"}


def _laws(family, **moments):
    return {name: distribution(family, mean=mean, cov=cov) for name, (mean, cov) in moments.items()}


def _load_ratio(P, E, A, angle):
    """Of a shallow two-bar arch: the load over its limit load."""
    return P * 3**1.5 / (2 * E * A * np.sin(np.radians(angle)) ** 3)


def snap_through(P, E, A, angle):
    """The crown's height h, as a share of the rise, solves h − h³ = 2 ratio / 3^1.5."""
    ratio = _load_ratio(P, E, A, angle)
    standing = np.cos(np.arccos(-np.minimum(ratio, 1)) / 3)
    inverted = -np.cosh(np.arccosh(np.maximum(ratio, 1)) / 3)
    return 0.6 - 5 * np.sin(np.radians(angle)) * (1 - 2 / 3**0.5 * np.where(ratio < 1, standing, inverted))


def diverging(**inputs):
    return np.where(_load_ratio(**inputs) < 1, snap_through(**inputs), np.nan)


def _scatter(*columns):
    """Uniform numbers in (0, 1) that change with the last digits of the inputs."""
    return np.clip(sum(np.abs(np.frexp(each)[0]) * 1e7 * 2**0.5 for each in columns) % 1, 1e-9, 1 - 1e-9)


def losing_runs(model, share):
    """The model, with runs that a licence server refuses at random."""

    def unlucky(**inputs):
        lost = _scatter(*inputs.values()) < share
        reasons = np.where(lost, "The licence server is not available.", "no convergence")
        return {"y": np.where(lost, np.nan, model(**inputs)), "reason": reasons}

    return unlucky


def remeshed(F, w, t, r, fy):
    stress = F / (w * t) * (1 + 0.6 * np.sqrt(w / (8 * r)))
    return fy - stress * (1 + 0.015 * 2**0.5 * np.sin(13e3 * w + 71e3 * t + 117e3 * r))


def mechanisms(M1, M2, M3, M4, M5, H, V):
    sway, beam, both = (M1 + M2 + M4 + M5) / H, (M2 + 2 * M3 + M4) / V, (M1 + 2 * M3 + 2 * M4 + M5) / (H + V)
    return np.min([sway, beam, both], axis=0) / 5 - 1


def moments(fy, **loads):
    """At 41 places along a beam with eight point loads."""
    load, place = np.meshgrid((np.arange(8) + 0.5) / 8, np.linspace(0, 1, 41), indexing="ij")
    simply_supported = np.minimum(place, load) - place * load
    first_mode = 2 / np.pi**2 * np.sin(np.pi * place) * np.sin(np.pi * load)
    return {"M": np.column_stack(list(loads.values())) @ (simply_supported - 0.8 * first_mode)}


def hot_spot(fy, **loads):
    return fy - np.abs(moments(fy, **loads)["M"]).max(axis=1)


def resonance(mp, ms, kp, ks, zp, zs, S0, Fs):
    """The force in the secondary spring of a two-mass oscillator under white noise."""
    primary, secondary = np.sqrt(kp / mp), np.sqrt(ks / ms)
    frequency, damping = (primary + secondary) / 2, (zp + zs) / 2
    detuning = (primary - secondary) / frequency
    coupling = zp * zs * (4 * damping**2 + detuning**2) + ms / mp * damping**2
    power = np.pi * S0 * primary * (zp * primary**3 + zs * secondary**3) / (16 * secondary**3 * frequency**4)
    return Fs - 3 * ks * np.sqrt(power / coupling)


def rastrigin(x1, x2):
    return 10 - sum(x**2 - 5 * np.cos(2 * np.pi * x) for x in (x1, x2))


_ARCH = {
    **_laws("gumbel", P=(1.9e4, 0.2)),
    **_laws("lognormal", E=(2.1e11, 0.06), A=(1e-4, 0.05)),
    **_laws("normal", angle=(10, 0.035)),
}
_NOTCH = {
    **_laws("gumbel", F=(5e4, 0.15)),
    **_laws("normal", w=(50, 0.01), t=(10, 0.03), r=(3, 0.1)),
    **_laws("lognormal", fy=(355, 0.07)),
}
_FRAME = _laws("lognormal", **{f"M{i}": (135, 0.1) for i in range(1, 6)}, H=(45, 0.3), V=(45, 0.3))
_BEAM = _laws("lognormal", fy=(0.42, 0.08)) | {
    f"P{i}": distribution("normal", mean=0.15, std=1) for i in range(8)
}
_TWO_MASSES = _laws(
    "lognormal",
    mp=(1.5, 0.1),
    ms=(0.01, 0.1),
    kp=(1, 0.2),
    ks=(0.01, 0.2),
    zp=(0.05, 0.4),
    zs=(0.02, 0.5),
    S0=(100, 0.1),
)
SOLVERS = {
    "diverging": Problem(diverging, _ARCH, 8.57e-4, COLLAPSE),
    "diverging, batch 8": Problem(diverging, _ARCH, 8.57e-4, COLLAPSE | {"batch": 8}),
    "diverging, 8 % lost": Problem(losing_runs(diverging, 0.08), _ARCH, 8.57e-4, COLLAPSE),
    "collapse": Problem(
        lambda R, S: np.where(S < R, 0.025 - 0.01 * S / R, np.nan),
        _laws("normal", R=(300, 0.1), S=(200, 0.15)),
        tail(100 / 1800**0.5),
        COLLAPSE,
    ),
    "snap-through": Problem(snap_through, _ARCH, 8.57e-4),
    "four-branch, sign only": Problem(lambda **x: np.sign(four_branch(**x)), normals(2), FOUR_BRANCH.truth),
    "remeshed": Problem(remeshed, _NOTCH, 5.65e-4),
    "mechanisms": Problem(mechanisms, _FRAME, 3.67e-3),
    "hot spot, vector": Problem(moments, _BEAM, 4.04e-3, {"failure": "max(abs(M)) >= fy"}),
    "hot spot, one number": Problem(hot_spot, _BEAM, 4.04e-3),
    "resonance": Problem(resonance, _TWO_MASSES | _laws("lognormal", Fs=(15, 0.1)), 4.782e-3),
    "resonance, rare": Problem(resonance, _TWO_MASSES | _laws("lognormal", Fs=(21.5, 0.1)), 4.427e-5),
    "rastrigin": Problem(rastrigin, normals(2), 7.298e-2),
    "four-branch, one output": FOUR_BRANCH,
}


class _Draw:
    """Random inputs, and random smooth modes that fail with a given probability."""

    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 13])
        self.dimension = int(self.rng.integers(2, 8))
        self.inputs = {
            f"x{i}": MARGINALS[kind] for i, kind in enumerate(self.rng.integers(5, size=self.dimension))
        }
        joint = Inputs(self.inputs)
        self._mean, self._std = np.array([each.moments for each in joint.random.values()]).T
        self.sample = joint.from_normal(to_normal(sobol(2**20, self.dimension, self.rng)))

    def linear(self):
        slopes = self.rng.standard_normal(self.dimension) * (self.rng.random(self.dimension) < 0.8) + 0.05
        return lambda x: (x - self._mean) / self._std @ (slopes / np.linalg.norm(slopes))

    def failing(self, g, rarest=-3.0, likeliest=-2.0):
        offset = np.quantile(g(self.sample[: 2**17]), 10 ** self.rng.uniform(rarest, likeliest))
        return lambda x: g(x) - offset

    def mode(self, *exponents):
        along, across, curvature = self.linear(), self.linear(), self.rng.uniform(-0.1, 0.1)
        return self.failing(lambda x: along(x) + curvature * across(x) ** 2, *exponents)


def _collapse(draw):
    """The deflection grows towards the collapse, or follows another mode, which may fail too."""
    limit, other, style = draw.mode(), draw.mode(), draw.rng.integers(3)
    outputs = [lambda x: 1 + np.sqrt(np.abs(limit(x))), lambda x: np.exp(other(x) / 4), other]
    return lambda x: np.where(limit(x) > 0, outputs[style](x), np.nan), COLLAPSE


def _flag(draw):
    """A bare flag, or one beside a smooth output."""
    limit, other, alone = draw.mode(), draw.mode(), draw.rng.random() < 0.5
    failure = "cracked > 0.5" if alone else "cracked > 0.5 or y <= 0"
    return lambda x: {"cracked": 1.0 * (limit(x) <= 0), "y": other(x)}, {"failure": failure}


def _sentinel(draw):
    limit, other, value = draw.mode(), draw.mode(-3.5, -2.5), draw.rng.choice([-1.0, -999.0, -1e30])
    return lambda x: np.where(limit(x) > 0, other(x), value), {}


def _jump(draw):
    """The response jumps into failure, or drops to a branch on which only some points fail."""
    size = 10 ** draw.rng.uniform(0, 1)
    if draw.rng.random() < 0.6:
        limit, other = draw.mode(), draw.linear()
        return lambda x: np.exp(0.1 * other(x)) * (0.2 + 0.2 * limit(x) - size * (limit(x) <= 0)), {}
    switch, branch = draw.mode(-1.7, -0.7), draw.mode()
    return draw.failing(lambda x: branch(x) - size**0.3 * (switch(x) <= 0)), {}


def _noise(draw):
    """Bounded scatter as from remeshing, or normal scatter as from a stochastic simulator."""
    mode, size = draw.mode(), 10 ** draw.rng.uniform(-1.7, -0.8)
    shape = special.ndtri if draw.rng.random() < 0.5 else lambda unit: (unit - 0.5) * 12**0.5
    return lambda x: mode(x) + size * shape(_scatter(*x.T)), {}


def _kinks(draw):
    modes = [
        (3 ** draw.rng.uniform(-0.5, 0.5), draw.mode(-3.3, -2.5)) for _ in range(draw.rng.integers(2, 5))
    ]
    return lambda x: np.min([scale * mode(x) for scale, mode in modes], axis=0), {}


def _vector(draw):
    """The sum of three shapes along a member, whose amplitudes depend on the inputs."""
    amplitudes, stiffness = [draw.linear() for _ in range(3)], draw.linear()
    shapes = np.sin(np.outer([1, 2, 3], np.linspace(0, np.pi, 25))) / [[1], [1.5], [2]]

    def deflections(x):
        return (
            np.column_stack([each(x) + 0.3 for each in amplitudes])
            @ shapes
            * np.exp(0.08 * stiffness(x))[:, None]
        )

    limit = np.quantile(
        np.abs(deflections(draw.sample[: 2**17])).max(axis=1), 1 - 10 ** draw.rng.uniform(-3, -2)
    )
    return lambda x: {"w": deflections(x) / limit}, {"failure": "max(abs(w)) >= 1"}


def _peak(draw):
    """A load that is amplified near a resonance."""
    load, detuning, width = draw.linear(), draw.linear(), draw.rng.uniform(0.4, 1.2)
    centre = draw.rng.uniform(-1.5, 1.5)
    return draw.failing(
        lambda x: -np.exp(0.25 * load(x)) / np.hypot(1, (detuning(x) - centre) / width) ** 0.7
    ), {}


KINDS = {
    kind.__name__[1:]: kind for kind in (_collapse, _flag, _sentinel, _jump, _noise, _kinks, _vector, _peak)
}


def generated(kind, seed):
    """A problem of this kind in 2 to 7 inputs of mixed distributions. Its Pf is set by 2²⁰ Sobol' points."""
    draw = _Draw(100 * seed + list(KINDS).index(kind))
    response, keys = KINDS[kind](draw)
    analysis = {"failure": "y <= 0", **keys}

    def model(**values):
        outputs = response(np.column_stack(list(values.values())))
        return outputs if isinstance(outputs, dict) else {"y": outputs}

    failures = 0
    for x in np.array_split(draw.sample, 16):
        runs = Runs(x, model(**dict(zip(draw.inputs, x.T, strict=True))), np.ones(len(x), dtype=bool))
        fails, known = FailureCondition(analysis["failure"]).fails(runs, Inputs(draw.inputs))
        failures += int((fails | ~known).sum())
    return Problem(model, draw.inputs, failures / len(draw.sample), analysis)
