import numpy as np
import pytest

import uqdist as uq
from benchmarks.harness import columns

ECHO = {"outputs": {"y": {"regex": r"y (\d+)"}}}


def seeds(folder, model, x=(1.0, 2.0, 3.0), name="x"):
    inputs = {name: {"distribution": "normal", "mean": 0, "std": 1}}
    campaign = uq.Campaign(points={name: list(x)})
    study = uq.Study(inputs=inputs, model=model, analysis=campaign, cluster={"kind": "inline"}, folder=folder)
    study.run()
    return columns(study)["y"].tolist()


def by_argument(x, seed):
    return seed


@pytest.mark.parametrize(
    "model",
    [
        {"python": by_argument, "vectorized": True},
        {"python": by_argument, "timeout": 60},
        {"command": "echo y {{ seed }} {{ x }}", **ECHO},
        {"command": ["sh", "-c", "echo y $UQDIST_SEED {{ x }}"], **ECHO},
    ],
)
def test_a_point_has_one_seed_in_every_kind_of_model_and_in_any_order(tmp_path_factory, model):
    expected = seeds(tmp_path_factory.mktemp("first"), by_argument)
    assert len(set(expected)) == 3
    assert 0 < np.min(expected) < np.max(expected) < 2**31
    assert seeds(tmp_path_factory.mktemp("second"), model, x=(3.0, 1.0)) == [expected[2], expected[0]]


def test_an_input_or_a_default_of_that_name_is_left_alone(tmp_path_factory):
    assert seeds(tmp_path_factory.mktemp("input"), lambda seed: seed, name="seed") == [1, 2, 3]
    assert seeds(tmp_path_factory.mktemp("default"), lambda x, seed=7: seed) == [7, 7, 7]
