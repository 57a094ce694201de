def plate(t, p, E, fy):
    """A clamped round plate with a radius of 500 mm under the pressure p, in mm and MPa."""
    rigidity = E * t**3 / (12 * (1 - 0.3**2))
    return {"deflection": p * 500**4 / (64 * rigidity), "utilisation": 0.75 * p * 500**2 / (t**2 * fy)}
