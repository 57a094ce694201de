"""A stand-in for the NASA Langley challenge of 2014, whose own model is not public.

It has the same shape: an inner quantity x that was observed, and a requirement w that depends on it.
Its numbers mean nothing. The observations were drawn with p1: mean 0.68, std 0.16; p2 = 0.4; p4: mean 0.5,
std 0.6.
"""

import numpy as np


def system(p1, p2, p3, p4, p5, p6, p7, p8):
    x = 2 * p1 + 0.2 * p2 * p3 + 0.1 * p4
    return {"x": x, "w": x * (1 + 0.3 * p5) + p6 * (p7 - 0.4) ** 2 + 0.5 * np.sin(p8) - 2}
