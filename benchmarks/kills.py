"""Stop the driver (and, with --workers, kill its workers) at random moments, and audit the store.

python -m benchmarks.kills [--kills 50] [--campaign RUNS] [--workers] [--signals KILL]

With --signals USR1 TERM INT, hand-overs and interruptions take turns. A driver that does not end is an error.
"""

import argparse
import collections
import contextlib
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import xarray

from benchmarks.problems import FOUR_BRANCH
from benchmarks.processes import Family

_HANGS = 90  # seconds
SOLVER = """\
echo "$1 $2" >> "{calls}"
sleep {seconds}
awk -v a="$1" -v b="$2" 'function abs(x) {{ return x < 0 ? -x : x }} BEGIN {{
  bowl = 3 + 0.1 * (a - b)^2 - abs(a + b) / sqrt(2); side = 6 / sqrt(2) - abs(a - b)
  printf "g %.15e\\n", bowl < side ? bowl : side }}'
"""
STUDY = """\
seed = {seed}
[inputs]
x1 = {{ distribution = "normal", mean = 0, std = 1 }}
x2 = {{ distribution = "normal", mean = 0, std = 1 }}
[model]
command = "sh solver.sh {{{{ x1 }}}} {{{{ x2 }}}}"
outputs.y = {{ regex = 'g (\\S+)' }}
[analysis]
{analysis}
[cluster]
workers = 2
"""


class Audit:
    """One study, checked after every kill."""

    def __init__(self, folder, *, seed=1, campaign=None, seconds=0.2):
        self.folder, self.family, self.recorded = Path(folder), Family(), {}
        self.calls, self.store = self.folder / "calls", self.folder / "study.zarr"
        analysis = (
            f'type = "campaign"\nsize = {campaign}'
            if campaign
            else 'type = "reliability"\nfailure = "y <= 0"'
        )
        (self.folder / "solver.sh").write_text(SOLVER.format(calls=self.calls, seconds=seconds))
        (self.folder / "study.toml").write_text(STUDY.format(seed=seed, analysis=analysis))
        self.calls.touch()
        self._calls_when_recorded = {}

    def start(self):
        command = [sys.executable, "-m", "uqdist", "run", "study.toml", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        return subprocess.Popen(command, cwd=self.folder, env=self.family.environment, **pipes)

    def solver_calls(self):
        lines = self.calls.read_text().splitlines()
        return collections.Counter(tuple(f"{float(x):.10e}" for x in line.split()) for line in lines)

    def wait_for_calls(self, driver, more):
        target = self.solver_calls().total() + more
        while driver.poll() is None and self.solver_calls().total() < target:
            time.sleep(0.01)

    def check(self):
        assert not self.family.survivors(), "a process outlived the driver"
        if not self.store.exists():
            assert not self.recorded and not self.solver_calls()  # noqa: PT018
            return
        runs = xarray.open_zarr(self.store, chunks=None).load()
        points = [tuple(f"{x:.10e}" for x in point) for point in runs.inputs.values]
        assert len(set(points)) == len(points), "a point is stored twice"
        assert (runs.status != 2).all(), "a kill was taken for the model's failure"
        done = {points[row]: float(runs.output_y[row]) for row in (runs.status.values == 1).nonzero()[0]}
        assert self.recorded.items() <= done.items(), "a recorded run was lost or changed"
        for point, y in done.items():
            assert abs(y - FOUR_BRANCH.model(*map(float, point))) < 1e-8, "a run has another's output"
        calls = self.solver_calls()
        assert calls.keys() <= set(points), "a point was sent before it was recorded"
        assert all(calls[point] == count for point, count in self._calls_when_recorded.items()), (
            "a run was repeated"
        )
        self.recorded, self._calls_when_recorded = done, {point: calls[point] for point in done}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--campaign", type=int, help="run a campaign of this size, not AK-MCS")
    parser.add_argument("--workers", action="store_true", help="kill a worker before each kill of the driver")
    parser.add_argument(
        "--signals", nargs="+", default=["KILL"], help="the signals that the driver gets in turn"
    )
    arguments = parser.parse_args()
    rng, kills, worker_kills, seed, slowest = random.Random(0), 0, 0, 0, 0.0
    while kills < arguments.kills:
        with tempfile.TemporaryDirectory() as folder:
            seed += 1
            audit = Audit(
                folder, seed=seed, campaign=arguments.campaign, seconds=0.05 if arguments.campaign else 0.2
            )
            most_calls = arguments.campaign // arguments.kills if arguments.campaign else 4
            while True:
                driver = audit.start()
                if kills < arguments.kills:
                    # Every fourth kill comes during the start; the others while runs are made and recorded.
                    audit.wait_for_calls(driver, rng.randint(1, most_calls) if kills % 4 else 0)
                    for worker in audit.family.workers()[: arguments.workers]:
                        with contextlib.suppress(psutil.Error):
                            worker.kill()
                            worker_kills += 1
                        audit.wait_for_calls(driver, rng.randint(1, most_calls))
                    time.sleep(rng.uniform(0, 0.4 if kills % 4 else 3))
                    driver.send_signal(
                        signal.Signals[f"SIG{arguments.signals[kills % len(arguments.signals)]}"]
                    )
                sent = time.monotonic()
                output = driver.communicate(timeout=_HANGS if kills < arguments.kills else None)[0]
                slowest = max(slowest, (time.monotonic() - sent) * (kills < arguments.kills))
                audit.check()
                if output:
                    break
                assert driver.returncode < 0 or driver.returncode > 128, f"exit status {driver.returncode}"
                kills += 1
            result = json.loads(output)
            error = f", Pf off by {result['pf'] / FOUR_BRANCH.truth - 1:+.1%}" if "pf" in result else ""
            print(
                f"after {kills} driver kills and {worker_kills} worker kills: {result['status']}{error}, "
                f"{len(audit.recorded)} runs stored, {audit.solver_calls().total()} solver starts",
                flush=True,
            )
    print("The store always opened, no recorded run was lost or repeated, and no process survived.")
    print(f"The slowest driver ended {slowest:.1f} s after its signal.")


if __name__ == "__main__":
    main()
