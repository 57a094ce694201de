"""A mass on two springs, struck by a rectangular pulse."""

import math


def oscillator(r, F1, t1, c1, c2, m):
    frequency = math.sqrt((c1 + c2) / m)
    return {"peak": 2 * F1 / (c1 + c2) * math.sin(frequency * t1 / 2)}
