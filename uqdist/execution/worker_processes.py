"""Several workers on one host, each in a process of its own."""

import itertools
import subprocess
import sys
import time

_TICK = 0.2  # seconds


def run_workers(arguments: list[str], name: str, count: int) -> int:
    """Run `uqdist worker` so many times, until all have ended. Return the greatest exit status.

    A worker that a signal ends, as a crashing model or a lack of memory does, is started again.
    """
    numbers, status = itertools.count(1), 0

    def start() -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-P", "-m", "uqdist", "worker", *arguments]
        return subprocess.Popen([*command, f"--name={name}.{next(numbers)}"])

    workers: list[subprocess.Popen[bytes]] = []
    try:
        workers += (start() for _ in range(count))
        while workers:
            time.sleep(_TICK)
            for worker in [each for each in workers if each.poll() is not None]:
                workers.remove(worker)
                workers += [start()] if worker.returncode < 0 else []
                status = max(status, worker.returncode)
    finally:
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.wait()
    return status
