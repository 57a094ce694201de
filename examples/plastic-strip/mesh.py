"""Meshes a strip with a hole, of which one quarter is modelled: python mesh.py WIDTH RADIUS"""

import math
import sys

RINGS, SECTORS = 5, 8  # quadratic elements away from the hole, and around it
half, radius = float(sys.argv[1]) / 2, float(sys.argv[2])


def node(ring, ray):
    return 1 + ray + (2 * SECTORS + 1) * ring


def place(ring, ray):
    """Each ray leads from the hole to the edge of a square. The elements are finest at the hole."""
    angle = math.pi / 2 * ray / (2 * SECTORS)
    reach = half / max(math.cos(angle), math.sin(angle))
    distance = radius + (reach - radius) * (ring / (2 * RINGS)) ** 1.5
    return distance * math.cos(angle), distance * math.sin(angle)


lines = ["*NODE, NSET=NALL"]
for ring in range(2 * RINGS + 1):
    for ray in range(0, 2 * SECTORS + 1, 1 + ring % 2):
        lines.append("{}, {:.9e}, {:.9e}".format(node(ring, ray), *place(ring, ray)))
lines.append("*ELEMENT, TYPE=CPS8R, ELSET=EALL")
for ring in range(0, 2 * RINGS, 2):
    for ray in range(0, 2 * SECTORS, 2):
        steps = ((0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1))
        lines.append(", ".join(map(str, [node(ring, ray), *(node(ring + i, ray + j) for i, j in steps)])))
lines += ["*ELSET, ELSET=END", *(f"{node(2 * RINGS - 2, ray)}," for ray in range(0, SECTORS, 2))]
for name, nodes in {
    "AXIS": [node(ring, 0) for ring in range(2 * RINGS + 1)],
    "NECK": [node(ring, 2 * SECTORS) for ring in range(2 * RINGS + 1)],
    "END": [node(2 * RINGS, ray) for ray in range(SECTORS + 1)],
}.items():
    lines += [f"*NSET, NSET={name}", *(f"{each}," for each in nodes)]
with open("mesh.inp", "w") as file:  # noqa: PTH123
    file.write("\n".join(lines) + "\n")
