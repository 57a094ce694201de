import numpy as np

MASSES = np.array([16.5e3, 16.1e3])  # kg, from the lower floor up


def frame(x1, x2, force):
    """A frame of two storeys: its natural frequencies in Hz, and each storey's drift in m."""
    lower, upper = 29.7e6 * x1, 29.7e6 * x2
    stiffness = np.array([[lower + upper, -upper], [-upper, upper]])
    squares = np.linalg.eigvalsh(stiffness / np.sqrt(np.outer(MASSES, MASSES)))
    f1, f2 = np.sqrt(squares) / (2 * np.pi)
    return {"f1": f1, "f2": f2, "drift1": 2 * force / lower, "drift2": force / upper}
