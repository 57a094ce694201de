"""The service under load.

python -m benchmarks.service sharing [--kills 10] [--seconds 30] [--cap 16]
python -m benchmarks.service overtaking
python -m benchmarks.service listing
"""

import argparse
import collections
import dataclasses
import itertools
import random
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import xarray
from scipy import stats

import uqdist as uq
from benchmarks.service_process import Service
from uqdist.service.database import Database

WORKERS = 16
# The solver takes a licence by a file lock, so the cap is checked apart from uqdist's own counts.
SOLVER = """\
for licence in $(seq {cap}); do
  exec 9> "{folder}/licence-$licence"
  flock -n 9 && break
  licence=
done
[ -n "$licence" ] || echo "$1 $2" >> "{folder}/past-the-cap"
began=$(date +%s.%N)
echo "$began $1 $2" >> "{folder}/starts"
sleep "$(awk -v seed="$UQDIST_SEED" 'BEGIN {{ srand(seed); print {seconds} * (0.5 + rand()) }}')"
echo "$began $(date +%s.%N)" >> "{folder}/spans"
awk -v a="$1" -v b="$2" 'function abs(x) {{ return x < 0 ? -x : x }} BEGIN {{
  bowl = 3 + 0.1 * (a - b)^2 - abs(a + b) / sqrt(2); side = 6 / sqrt(2) - abs(a - b)
  printf "g %.15e\\n", bowl < side ? bowl : side }}'
"""
STUDY = """\
inputs.x1 = { distribution = "normal", mean = 0, std = 1 }
inputs.x2 = { distribution = "normal", mean = 0, std = 1 }
model = { command = "sh solver.sh {{ x1 }} {{ x2 }}", outputs.y = { regex = 'g (\\S+)' } }
analysis = { type = "reliability", failure = "y <= 0" }
"""
FOUR_BRANCH = "min(3 + 0.1 * (x1 - x2)**2 - abs(x1 + x2) / sqrt(2), 6 / sqrt(2) - abs(x1 - x2))"


def write_study(folder, *, seconds, cap=WORKERS):
    (study := folder / "study").mkdir()
    (study / "solver.sh").write_text(SOLVER.format(folder=folder, seconds=seconds, cap=cap))
    (study / "study.toml").write_text(STUDY)
    return study


def load_cases():
    """20 load cases, each with its own seed, and their Pf by quadrature."""
    x = np.linspace(-8, 8, 4000)
    a, b = np.meshgrid(x, x, indexing="ij")
    g = np.minimum(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 6 / 2**0.5 - abs(a - b))
    for seed, (mean, limit) in enumerate(itertools.product((0, 0.2, 0.4, 0.6), (-0.6, -0.3, 0, 0.3, 0.6))):
        pf = stats.norm.pdf(x, mean) @ (g <= limit) @ stats.norm.pdf(x) * (x[1] - x[0]) ** 2
        yield {"inputs.x1.mean": mean, "analysis.failure": f"y <= {limit}", "seed": seed}, pf


def lines(path):
    return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


def busy_share(spans, moments, workers):
    return np.mean([((spans[:, 0] <= each) & (each < spans[:, 1])).sum() for each in moments]) / workers


def sharing(folder, kills, seconds, cap):
    study, cases = write_study(folder, seconds=seconds, cap=cap), list(load_cases())
    service = Service(folder, f"--set=cluster.workers={WORKERS}", f"--set=cluster.max_running={cap}")
    try:
        ids = [service.client.submit(study, changes) for changes, _ in cases]
        rng, killed, samples = random.Random(0), 0, []
        while (now := service.metrics())["studies.running"] + now["studies.queued"]:
            samples.append(
                (time.time(), now["runs_waiting"], now["studies.running"], now["workers_connected"])
            )
            if killed < kills and now["runs_total.ok"] >= rng.randint(4, 12):
                service.kill()
                service.start()
                killed += 1
            time.sleep(0.25)
        results = [service.client.result(each) for each in ids]
    finally:
        service.stop()
    errors = [result.pf / pf - 1 for result, (_, pf) in zip(results, cases, strict=True)]
    (store,) = service.data.glob("stores/*.zarr")
    runs = xarray.open_zarr(store, chunks=None).load()
    distinct = len({tuple(f"{x:.10e}" for x in point) for point in runs.inputs.values})
    print(f"{killed} kills; {dict(collections.Counter(result.status for result in results))}")
    print(f"errors: median {np.median(np.abs(errors)):.1%}, worst {np.abs(errors).max():.1%}")
    print(
        f"stored runs: {len(runs.status)}, of which distinct {distinct}, ok {int((runs.status == 1).sum())}"
    )
    spans = np.array(lines(folder / "spans"), dtype=float)
    print(f"the solver started {len(lines(folder / 'starts'))} times, and ended {len(spans)} times")
    print(f"starts past the cap of {cap}: {len(lines(folder / 'past-the-cap'))}")
    print(f"processes left: {len(service.family.survivors())}")
    if kills:
        return
    moments, waiting, running, connected = np.array(samples).T
    is_up = np.maximum.accumulate(connected) >= cap
    for label, chosen in {
        "while a run waits for a worker": is_up & (waiting > 0),
        "while there are at least as many studies as workers": is_up & (running >= cap),
        "from the first run to the last": (moments > spans.min()) & (moments < spans.max()),
    }.items():
        print(
            f"busy {label}: {busy_share(spans, moments[chosen], cap):.1%} ({chosen.mean():.0%} of the time)"
        )
    alone = {"model": {"expression": FOUR_BRANCH}, "cluster.kind": "inline"}
    apart = sum(
        uq.Study.load(study, {**changes, **alone, "store": f"../{number}.zarr"}).run().runs["new"]
        for number, (changes, _) in enumerate(cases)
    )
    print(f"apart, with batch 1: {apart} runs; together {len(runs.status) / apart:.0%} of that")


def overtaking(folder):
    """The short study's point is (9, 9), which the campaign does not reach."""
    study, service = write_study(folder, seconds=4), Service(folder, "--set=cluster.workers=4")
    try:
        campaign = service.client.submit(study, {"analysis": {"type": "campaign", "size": 10_000}})
        while service.client.status(campaign)["runs"]["finished"] < 8:
            time.sleep(0.2)
        for x in range(9, 14):
            short = service.client.submit(
                study, {"analysis": {"type": "campaign", "points": {"x1": [x], "x2": [9]}}}
            )
            queued = time.time()
            service.client.wait(short)
            starts = np.array(lines(folder / "starts"), dtype=float)
            (own,) = starts[starts[:, 1] == x, 0]
            passed = ((starts[:, 0] > queued) & (starts[:, 0] < own)).sum()
            print(
                f"it started {own - queued:.2f} s after it was queued, behind {passed} runs of the campaign"
            )
    finally:
        service.stop()


def listing(folder):
    """One study is really run, and its entry in the queue is then copied."""
    service = Service(folder)
    study = service.client.submit(write_study(folder, seconds=0))
    service.client.wait(study)
    for total in (100, 1000):
        service.stop()
        database = Database(service.data / "queue.sqlite")
        entry, result = database.find(study), database.result(study)
        for number in range(sum(database.counts().values()), total):
            database.add(copy := dataclasses.replace(entry, id=f"{number:010x}"))
            database.update(copy, result)
        database.close()
        service.start()
        for path in ("/api/studies", "/"):
            times = []
            for _ in range(200):
                began = time.perf_counter()
                assert service.request("GET", path)[0] == 200
                times.append(time.perf_counter() - began)
            print(f"{total} studies: GET {path} takes {1000 * statistics.median(times):.1f} ms")
    service.client.wait(service.client.submit(folder / "study", {"analysis.failure": "y <= 0.5"}))
    time.sleep(30)
    processes = [parent := psutil.Process(service.process.pid), *parent.children(recursive=True)]
    memory = sum(each.memory_info().rss for each in processes) / 2**20
    print(f"30 s after one more study: {memory:.0f} MB in {len(processes)} process(es)")
    service.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["sharing", "overtaking", "listing"])
    parser.add_argument("--kills", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=30, help="the mean time of a run")
    parser.add_argument("--cap", type=int, default=WORKERS, help="the number of licences")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        if arguments.case == "sharing":
            sharing(Path(temporary), arguments.kills, arguments.seconds, arguments.cap)
        else:
            {"overtaking": overtaking, "listing": listing}[arguments.case](Path(temporary))
