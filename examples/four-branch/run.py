"""The study of study.toml, from Python. Run it with `python run.py`."""

from model import four_branch

import uqdist as uq

normal = uq.Distribution("normal", mean=0, std=1)
study = uq.Study(
    inputs={"x1": normal, "x2": normal},
    model=four_branch,
    analysis=uq.Reliability(failure="y <= 0", batch=6),
    seed=1,
    store="from-python.zarr",
)
print(study.run(progress=True))
