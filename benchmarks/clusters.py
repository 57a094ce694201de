"""How well workers are kept busy, and what the store costs.

python -m benchmarks.clusters overlap [SEED ...]
python -m benchmarks.clusters throughput
python -m benchmarks.clusters campaign | adaptive
"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray
from distributed import Client, LocalCluster

import uqdist as uq
from benchmarks import problems

WORKERS = 16
ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
SLEEPER = """\
import math, random, time

def model(x1, x2):
    # Log-normal, with mean 10 s and coefficient of variation 1.
    chance = random.Random(repr((x1, x2, {seed})))
    time.sleep(chance.lognormvariate(math.log(10 / math.sqrt(2)), math.sqrt(math.log(2))))
    return min(3 + 0.1 * (x1 - x2) ** 2 - abs(x1 + x2) / math.sqrt(2), 6 / math.sqrt(2) - abs(x1 - x2))
"""
STUDY = f"""\
inputs.x1 = {{ distribution = "normal", mean = 0, std = 1 }}
inputs.x2 = {{ distribution = "normal", mean = 0, std = 1 }}
model.python = "model.py:model"
analysis = {{ type = "reliability", failure = "y <= 0" }}
cluster.workers = {WORKERS}
"""


def busy_share(starts, ends, workers):
    """From the first start to the last."""
    return np.sum(np.minimum(ends, starts.max()) - starts) / (workers * np.ptp(starts))


def sleeping_study(seed, enrichment):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(SLEEPER.format(seed=seed))
        Path(folder, "s.toml").write_text(STUDY)
        changes = [f"--set=seed={seed}", f"--set=analysis.enrichment={enrichment}"]
        start = time.perf_counter()
        printed = subprocess.run(
            [sys.executable, "-m", "uqdist", "run", folder, "--json", *changes],
            capture_output=True,
            check=True,
        ).stdout
        seconds, result = time.perf_counter() - start, json.loads(printed)
        runs = xarray.open_zarr(Path(folder, "s.zarr"), chunks=None)
        starts, ends = runs.started.values, (runs.started + runs.seconds).values
    busy = busy_share(starts, ends, WORKERS)
    error = result["pf"] / problems.FOUR_BRANCH.truth - 1
    print(
        f"seed {seed}, {enrichment}: {seconds:.0f} s, {len(starts)} runs, {busy:.1%} busy, {error:+.1%} off",
        flush=True,
    )
    return seconds, busy


def overlap(*seeds):
    seeds = seeds or range(1, 6)
    overlapping = [sleeping_study(seed, "asynchronous") for seed in seeds]
    batches = [sleeping_study(seed, "k-means") for seed in seeds]
    ratios = [slow[0] / fast[0] for slow, fast in zip(batches, overlapping, strict=True)]
    busy = statistics.median(busy for _, busy in overlapping)
    print(f"median: {busy:.1%} busy, {statistics.median(ratios):.2f} times sooner")


def on_threads(workers, inputs, formula, analysis):
    """Threads of two Dask workers stand in for nodes.

    Each run is a program that sleeps, for a mean of 60 s.
    """
    log_mean, log_std = math.log(60 / 2**0.5), math.log(2) ** 0.5
    chance = f"srand({{{{ seed }}}} % 2^31); pause = exp({log_mean} + {log_std} * normal())"
    normal = "function normal() { return sqrt(-2 * log(1 - rand())) * cos(6.2831853 * rand()) }"
    values = "".join(f"{name} = {{{{ {name} }}}}; " for name in inputs)
    program = f'{normal} BEGIN {{ {chance}; system("sleep " pause); {values}printf "%.12e", {formula} }}'
    model = {"command": ["awk", program], "outputs": {"y": {"regex": r"(\S+)"}}}
    options = {"n_workers": 2, "threads_per_worker": workers // 2, **ON_LOOPBACK}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
    ):
        began = time.time()
        result = uq.Study(inputs=inputs, model=model, analysis=analysis, folder=folder).run(client=client)
        whole = time.time() - began
        runs = xarray.open_zarr(Path(folder, "study.zarr"), chunks=None).load()
    done = runs.status.values == 1
    starts, seconds = runs.started.values[done], runs.seconds.values[done]
    busy, mean = busy_share(starts, starts + seconds, workers), seconds.mean()
    print(
        f"{result.status} in {whole:.0f} s: {done.sum()} runs of {mean:.0f} s, CoV {seconds.std() / mean:.2f}"
    )
    print(f"{busy:.1%} busy between dispatches, and {seconds.sum() / (workers * whole):.1%} over the study")
    return result


def campaign():
    on_threads(256, problems.normals(2), "x1 + x2", uq.Campaign(size=2000))


def adaptive():
    bowl, side = "(3 + 0.1 * (x1 - x2)^2 - sqrt((x1 + x2)^2 / 2))", "(6 / sqrt(2) - sqrt((x1 - x2)^2))"
    four_branch = f"({bowl} < {side} ? {bowl} : {side})"
    result = on_threads(64, problems.normals(2), four_branch, uq.Reliability(failure="y <= 0"))
    print(f"Pf is {result.pf / problems.FOUR_BRANCH.truth - 1:+.1%} off")


def trivial(x):
    return 2 * x


def throughput():
    options = {"n_workers": 2, "threads_per_worker": 1, **ON_LOOPBACK}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(lambda: trivial(1))
        start = time.perf_counter()
        client.gather(client.map(trivial, np.random.default_rng(0).random(10_000).tolist()))
        bare = time.perf_counter() - start
    print(f"bare Dask, 10,000 tasks, start of the cluster not counted: {bare:.1f} s")
    for size in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            inputs = {"x": uq.Distribution("uniform", lower=0, upper=1)}
            study = uq.Study(
                inputs=inputs,
                model=lambda x: 2 * x,
                analysis=uq.Campaign(size=size),
                cluster={"workers": 2},
                folder=folder,
            )
            times = []
            for new in (size, 0):
                start = time.perf_counter()
                assert study.run().runs["new"] == new
                times.append(time.perf_counter() - start)
        print(f"uqdist, {size:,} runs, start counted: {times[0]:.1f} s; resumed in {times[1]:.2f} s")


if __name__ == "__main__":
    {each.__name__: each for each in (overlap, throughput, campaign, adaptive)}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )
