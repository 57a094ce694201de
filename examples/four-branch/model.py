"""The four-branch series system, a standard test with four separate failure regions."""

import math


def four_branch(x1, x2):
    bowl = 3 + 0.1 * (x1 - x2) ** 2
    along = (x1 + x2) / math.sqrt(2)
    return min(bowl - along, bowl + along, 6 / math.sqrt(2) - abs(x1 - x2))
