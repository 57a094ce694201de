"""A plane truss solver by the direct stiffness method. It knows nothing of uqdist.

Usage: python solver.py DECK

The deck has one record a line, and # starts a comment:

    NODE id x y
    BAR id node node modulus area
    FIX node x|y ...
    LOAD node fx fy
"""

import math
import sys
from pathlib import Path


def read_deck(path):
    nodes, bars, fixed, loads = {}, {}, set(), {}
    for number, line in enumerate(Path(path).read_text().splitlines(), start=1):
        match line.partition("#")[0].split():
            case []:
                pass
            case ["NODE", node, x, y]:
                nodes[node] = (float(x), float(y))
            case ["BAR", bar, start, end, modulus, area]:
                bars[bar] = (start, end, float(modulus), float(area))
            case ["FIX", node, *axes]:
                fixed |= {(node, axis) for axis in axes}
            case ["LOAD", node, fx, fy]:
                loads |= {(node, "x"): float(fx), (node, "y"): float(fy)}
            case _:
                sys.exit(f"ERROR: line {number} is not understood: {line}")
    return nodes, bars, fixed, loads


def geometry(nodes, start, end):
    """A bar's length, and its elongation for a unit displacement of each degree of freedom."""
    dx, dy = (b - a for a, b in zip(nodes[start], nodes[end], strict=True))
    length = math.hypot(dx, dy)
    c, s = dx / length, dy / length
    return length, {(start, "x"): -c, (start, "y"): -s, (end, "x"): c, (end, "y"): s}


def solve(matrix, right):
    """Gaussian elimination. A stiffness matrix is positive definite, so it needs no pivoting."""
    size = len(right)
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k, pivot in enumerate(rows):
        if pivot[k] <= 1e-12 * abs(matrix[k][k]):
            sys.exit("ERROR: the structure is a mechanism")
        for row in rows[k + 1 :]:
            factor = row[k] / pivot[k]
            row[:] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
    x = [0.0] * size
    for k in reversed(range(size)):
        x[k] = (rows[k][size] - sum(rows[k][j] * x[j] for j in range(k + 1, size))) / rows[k][k]
    return x


def main(path):
    nodes, bars, fixed, loads = read_deck(path)
    free = [(node, axis) for node in nodes for axis in "xy" if (node, axis) not in fixed]
    index = {freedom: i for i, freedom in enumerate(free)}
    stiffness = [[0.0] * len(free) for _ in free]
    for start, end, modulus, area in bars.values():
        length, stretch = geometry(nodes, start, end)
        for a in stretch.keys() & index.keys():
            for b in stretch.keys() & index.keys():
                stiffness[index[a]][index[b]] += modulus * area / length * stretch[a] * stretch[b]
    moved = dict(zip(free, solve(stiffness, [loads.get(freedom, 0.0) for freedom in free]), strict=True))

    with Path(path).with_suffix(".out").open("w") as out:
        for node in nodes:
            right, down = moved.get((node, "x"), 0.0), -moved.get((node, "y"), 0.0)
            print(f"node {node:>3}  right {right: .9E}  down {down: .9E}", file=out)
        for bar, (start, end, modulus, _) in bars.items():
            length, stretch = geometry(nodes, start, end)
            elongation = sum(share * moved.get(freedom, 0.0) for freedom, share in stretch.items())
            print(f"bar  {bar:>3}  stress {modulus * elongation / length: .9E}", file=out)
    print(f"Solved {len(free)} equations.")


if __name__ == "__main__":
    main(sys.argv[1])
