"""A strip footing on an elastic layer, in plane strain, by scikit-fem. Units are m, kPa and kN.

Run this file to write centres.csv, the points at which the study needs the soil's modulus.
"""

import numpy as np
import skfem
from skfem.helpers import ddot, sym_grad, trace

POISSON, HALF_WIDTH = 0.3, 2.0
_HALF = np.array([0, 0.5, 1, 1.5, 2, 2.6, 3.4, 4.5, 6, 8, 10])
MESH = skfem.MeshQuad.init_tensor(
    np.union1d(-_HALF, _HALF), -np.array([8, 6.5, 5, 3.8, 2.8, 2, 1.4, 0.9, 0.4, 0])
)
BASIS = skfem.Basis(MESH, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
_FOOTING = MESH.facets_satisfying(lambda x: (x[1] == 0) & (np.abs(x[0]) < HALF_WIDTH))
LOAD = skfem.LinearForm(lambda v, _: -v[1]).assemble(BASIS.boundary(_FOOTING))
FIXED = np.union1d(
    BASIS.get_dofs(lambda x: x[1] == -8).all(), BASIS.get_dofs(lambda x: np.abs(x[0]) == 10).all("u^1")
)


@skfem.BilinearForm
def stiffness(u, v, w):
    strains = sym_grad(u), sym_grad(v)
    volume = POISSON / (1 - 2 * POISSON) * trace(strains[0]) * trace(strains[1])
    return w.E / (1 + POISSON) * (ddot(*strains) + volume)


def settlement(E, pressure):
    """E has a value for each element. Returns the footing's mean settlement."""
    matrix = stiffness.assemble(BASIS, E=np.repeat(E[:, None], BASIS.X.shape[1], axis=1))
    moved = skfem.solve(*skfem.condense(matrix, pressure * LOAD, D=FIXED))
    return {"settlement": LOAD @ moved / (2 * HALF_WIDTH)}


if __name__ == "__main__":
    centres = MESH.p[:, MESH.t].mean(axis=1).T
    np.savetxt("centres.csv", centres, fmt="%g", delimiter=",", header="x,y", comments="")
