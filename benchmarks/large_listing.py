"""Time and memory to read listings of 20 and 200 MB, each in a process of its own.

python -m benchmarks.large_listing
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from uqdist.models.readers.reader import Reader
from uqdist.models.readers.run_folder import RunFolder

READERS = [
    {"column": "UY", "take": "absmax"},
    {"column": 3, "after": "LOAD STEP"},
    {"regex": r"^ {9}7(.{12})"},
]
PAGE = (
    "\f BRACKET    PAGE {}\n\n LOAD STEP= {}\n\n      NODE          UX          UY          UZ        USUM\n"
)


def write(path, megabytes):
    """Steps of 40 pages with 50 rows each, whose negative numbers touch."""
    rows = np.random.default_rng(0).standard_normal((2000, 4))
    lines = [f"{node:10d}" + "".join(f"{x:12.5E}" for x in row) + "\n" for node, row in enumerate(rows, 1)]
    with path.open("w") as file:
        page = 0
        while file.tell() < megabytes * 1e6:
            file.writelines([PAGE.format(page + 1, page // 40 + 1), *lines[page % 40 * 50 :][:50]])
            page += 1


def peak_megabytes():
    """Unlike getrusage, this does not inherit the peak of the parent process."""
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def measure(path, keys):
    before, start = peak_megabytes(), time.process_time()
    Reader(file=path.name, **keys).read(RunFolder(path.parent), "u")
    return time.process_time() - start, peak_megabytes() - before


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(Path(sys.argv[1]), json.loads(sys.argv[2]))))
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{size}.lis") for size in (20, 200)]
        for path in paths:
            write(path, int(path.stem))
        for keys in READERS:
            commands = ([sys.executable, "-m", __spec__.name, path, json.dumps(keys)] for path in paths)
            (small, _), (large, memory) = (json.loads(subprocess.check_output(each)) for each in commands)
            print(f"{keys}: {small:.2f} s, {large:.2f} s ({large / small:.1f} times), {memory:.0f} MB")
