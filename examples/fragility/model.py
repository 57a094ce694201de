"""A three-storey shear frame in OpenSees, under a generated ground motion. Units are kN, m, t and s."""

import numpy as np
import openseespy.opensees as ops

GRAVITY, HEIGHT, MASS = 9.81, 3.2, 100.0
STIFFNESS = 45_000.0  # of the first storey
SHARES = [1.0, 0.85, 0.55]  # of each storey's stiffness and strength, from the ground up
STEP, DURATION = 0.01, 15.0
FALLEN = 0.1  # At this drift, the frame can no longer carry its weight.


def ground_motion(pga, seed):
    """White noise through a soil filter and a high-pass filter, with an envelope, scaled to its peak."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, DURATION, STEP)
    omega = 2 * np.pi * np.fft.rfftfreq(len(time), STEP)
    soil, low = omega / rng.uniform(8, 20), omega / 1.5
    filters = (1 + 1.2j * soil) / (1 - soil**2 + 1.2j * soil) * low**2 / (1 - low**2 + 1.2j * low)
    noise = np.fft.irfft(filters * np.fft.rfft(rng.standard_normal(len(time))), len(time))
    motion = noise * (time / 4) ** 2 * np.exp(-time / 2)
    return motion * pga * GRAVITY / np.abs(motion).max()


def build_frame(strength, damping):
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for storey, share in enumerate(SHARES, start=1):
        ops.node(storey, 0.0, "-mass", MASS)
        # The weight above acts as a negative stiffness (the P-delta effect), which exceeds the hardening.
        weight = MASS * GRAVITY * (len(SHARES) + 1 - storey)
        yield_force = share * strength * len(SHARES) * MASS * GRAVITY
        ops.uniaxialMaterial("Steel01", storey, yield_force, share * STIFFNESS, 0.001)
        ops.uniaxialMaterial("Elastic", 10 + storey, -3 * weight / HEIGHT)  # with that of the gravity frames
        ops.element("zeroLength", storey, storey - 1, storey, "-mat", storey, 10 + storey, "-dir", 1, 1)
    first_frequency = ops.eigen(1)[0] ** 0.5
    ops.rayleigh(2 * damping * first_frequency, 0.0, 0.0, 0.0)


def largest_drift(pga, strength, damping, seed):
    build_frame(strength, damping)
    motion = ground_motion(pga, seed)
    ops.timeSeries("Path", 1, "-dt", STEP, "-values", *motion.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-9, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    drift = 0.0
    for _ in motion:
        if ops.analyze(1, STEP):
            raise RuntimeError("a time step did not converge")
        floors = [ops.nodeDisp(node, 1) for node in range(len(SHARES) + 1)]
        drift = max(drift, np.abs(np.diff(floors)).max() / HEIGHT)
        if drift > FALLEN:
            raise RuntimeError("the frame collapsed")
    return {"drift": drift}
