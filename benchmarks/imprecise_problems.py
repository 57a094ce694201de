"""Problems with imprecise inputs, from the theses of Schöbi (2019) and de Angelis (2015).

Each `truth` holds both bounds, from closed forms, quadrature or direct sampling of the model.
"""

import numpy as np

from benchmarks.problems import OSCILLATOR, TRUSS, Problem, distribution, formula, oscillator, truss


def free(inputs, names=None):
    """With any distribution in the envelope of each p-box, or of those named."""

    def is_box(entry):
        return "distribution" in entry and any(isinstance(value, list) for value in entry.values())

    return {
        name: {**entry, "pbox": "free"} if is_box(entry) and name in (names or inputs) else entry
        for name, entry in inputs.items()
    }


def around(centre, share):
    return [centre * (1 - share), centre * (1 + share)]


TOY = {name: distribution("normal", mean=[1.5, 2.5], std=1.0) for name in ("x1", "x2")}
OSCILLATOR_BOXES = {
    **OSCILLATOR,
    "r": distribution("normal", mean=[0.49, 0.51], std=0.05),
    "F1": distribution("normal", mean=[-0.2, 0.2], std=0.5),
    "t1": distribution("normal", mean=[0.95, 1.05], std=0.2),
}
SEVEN_LOADS = {f"P{i}": distribution("lognormal", mean=[95, 105], std=[13, 17]) for i in range(1, 8)}
TRUSS_BOXES = {
    name: distribution("gumbel", mean=around(5e4, 0.05), cov=around(0.15, 0.05))
    if name.startswith("P")
    else distribution("lognormal", mean=around(entry["mean"], 0.02), cov=around(0.1, 0.02))
    for name, entry in TRUSS.items()
}


def seven_loads(P1, P2, P3, P4, P5, P6, P7):
    """Midspan deflection of a Pratt truss in m, for loads in kN."""
    return 1e-5 * (1.83768 * (P1 + P7) + 3.42536 * (P2 + P6) + 4.63921 * (P3 + P5) + 5.41188 * P4)


def slope(phi, psi, Gs, H, U, e):
    dry, wet = (9.81 * (Gs + share * e) / (1 + e) for share in (0.2, 1.0))
    effective = (dry * (1 - U) + (wet - 9.81) * U) / (dry * (1 - U) + wet * U)
    return effective * np.tan(np.radians(phi)) / np.tan(np.radians(psi)) - 1


# The thesis takes U from the edge of this box, which holds both extremes. Its e is Beta(a, a), a in [1, 3].
SLOPE = {
    "phi": distribution("lognormal", mean=around(35, 0.05), std=2.8),
    "psi": distribution("lognormal", mean=around(20, 0.05), std=1.0),
    "Gs": distribution("lognormal", mean=around(2.6, 0.02), std=0.065),
    "H": distribution("lognormal", mean=around(4, 0.1), std=1.2),
    "U": distribution("beta", alpha=[1, 2], beta=[1, 2]),
    "e": distribution("beta", mean=0.45, std=[0.3 / 28**0.5, 0.3 / 12**0.5], lower=0.3, upper=0.6),
}

_SEVEN, _TRUSS = {"failure": "y >= 0.029"}, {"failure": "y >= 0.12"}
_LOADS = [name for name in TRUSS if name.startswith("P")]
SCHOEBI = {
    "toy, free": Problem(formula("x1 + x2**2"), free(TOY), (7.72617e-5, 1.27765e-2)),
    "toy, parametric": Problem(formula("x1 + x2**2"), TOY, (1.56761e-4, 1.14205e-2)),
    "oscillator, free": Problem(oscillator, free(OSCILLATOR_BOXES), (7.072e-4, 1.634e-2)),
    "oscillator, parametric": Problem(oscillator, OSCILLATOR_BOXES, (2.432e-3, 9.066e-3)),
    "seven loads, free": Problem(seven_loads, free(SEVEN_LOADS), (2.180e-4, 9.223e-2), _SEVEN),
    "seven loads, parametric": Problem(seven_loads, SEVEN_LOADS, (2.516e-4, 7.607e-2), _SEVEN),
    "23 bars, free": Problem(truss, free(TRUSS_BOXES), (1.146e-4, 1.150e-2), _TRUSS),
    "23 bars, parametric": Problem(truss, TRUSS_BOXES, (1.222e-4, 1.084e-2), _TRUSS),
    "23 bars, mixed": Problem(truss, free(TRUSS_BOXES, _LOADS), (1.141e-4, 1.145e-2), _TRUSS),
    "slope, free": Problem(slope, free(SLOPE), (1.011e-3, 0.31120)),
    "slope, parametric": Problem(slope, SLOPE, (1.070e-3, 0.30467)),
}


def _one_box(mean, std):
    return {"xi": distribution("normal", mean=mean, std=std), "x": {"interval": [1, 3]}}


_FACTORS = (1, 4, 2, 0.1, 0.2, 0.6, 5, 0.01, 0.2, 0.3, 0.25, 0.14, 0.8, 3)
_MANY = {
    **{f"xi{i}": distribution("normal", mean=[0.1, 1], std=[1.2, 2.3]) for i in range(14)},
    **{f"x{i}": {"interval": [1, 3]} for i in range(3)},
}
_SUM = formula(f"9 + {' + '.join(f'{b} * xi{i}' for i, b in enumerate(_FACTORS))} + 2 * x0 - 0.1 * x1 - x2")
CURVED = formula("x**2 * z + exp(x)")
NARROW = {
    "x": distribution("normal", mean=[2, 2.5], std=[0.5, 0.6]),
    "z": distribution("normal", mean=[-1.5, -1], std=[0.5, 0.6]),
}
WIDE = {
    "x": distribution("normal", mean=[1, 5], std=[0.1, 0.6]),
    "z": distribution("normal", mean=[-2, -0.5], std=[0.6, 2]),
}
DE_ANGELIS = {
    "linear, as in the text": Problem(
        formula("7 + xi - 2 * x"), _one_box([0.9, 1.3], [0.7, 2.1]), (1.1286e-19, 0.18280)
    ),
    "linear, as in the table": Problem(
        formula("7 + xi - 2 * x"), _one_box([0, 2], [1.2, 2.3]), (2.7165e-9, 0.33186)
    ),
    "linear, 31 unknowns": Problem(_SUM, _MANY, (2.3296e-4, 0.29173)),
    "narrow, free": Problem(CURVED, free(NARROW), (0.017208, 0.25242)),
    "narrow, parametric": Problem(CURVED, NARROW, (0.023779, 0.22556)),
    "wide, free": Problem(CURVED, free(WIDE), (2.07e-19, 0.6019)),
    "wide, parametric": Problem(CURVED, WIDE, (4.4533e-16, 0.59747)),
}


def branin(x1, x2):
    bowl = (x2 - 5.1 / (4 * np.pi**2) * x1**2 + 5 / np.pi * x1 - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def hartmann(a, b, c):
    x = np.column_stack([a, b, c])[:, None]
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
    return -np.exp(-(widths * (x - centres) ** 2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


def tube(d, t):
    """A thin tube's area, bending stress and deflection."""
    return {"area": np.pi * d * t, "stress": 4e6 / (np.pi * d**2 * t), "sag": 8e6 / (np.pi * d**3 * t)}


def _optimum(model, truth, constraints=(), objective="y", **ranges):
    inputs = {name: {"interval": ends} for name, ends in ranges.items()}
    return Problem(
        model, inputs, truth, {"type": "optimize", "minimize": objective, "constraints": list(constraints)}
    )


OPTIMA = {
    "Branin": _optimum(branin, 5 / (4 * np.pi), x1=[-5, 10], x2=[0, 15]),
    "six-hump camel": _optimum(
        formula("(4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2"),
        -1.0316285,
        a=[-3, 3],
        b=[-2, 2],
    ),
    "Hartmann, 3 inputs": _optimum(hartmann, -3.86278, a=[0, 1], b=[0, 1], c=[0, 1]),
    # The stress and the wall's slenderness decide: d = 40 t, and d² t = 4e6 / (200 π).
    "constrained tube": _optimum(
        tube,
        40 * np.pi * (12.5 / np.pi) ** (2 / 3),
        ["stress <= 200", "sag <= 20", "d <= 40 * t"],
        "area",
        d=[30, 120],
        t=[0.5, 6],
    ),
}
