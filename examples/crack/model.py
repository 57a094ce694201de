"""Fatigue crack growth by Paris' law, da/dN = C (1.12 ΔS √(π a))³, in mm and MPa."""

import numpy as np

YEARS = np.arange(51)
CYCLES_A_YEAR, THICKNESS = 1e6, 30.0


def crack(a0, C, stress_range):
    """Takes an array for each input. Returns the depth in each year, which stops at the plate's far side."""
    rate = C * (1.12 * stress_range * np.sqrt(np.pi)) ** 3 * CYCLES_A_YEAR
    inverse_root = a0[:, None] ** -0.5 - rate[:, None] * YEARS / 2
    return {"depth": np.maximum(inverse_root, THICKNESS**-0.5) ** -2}
