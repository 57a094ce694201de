"""The example plastic-strip by active learning, against direct sampling of the same deck.

python -m benchmarks.plastic_strip [SAMPLES]
"""

import sys
import tempfile
from pathlib import Path

import uqdist as uq
from uqdist.study.examples import write_example

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = write_example("plastic-strip", Path(folder) / "strip")
        print(uq.Study.load(file).run(), flush=True)
        size = int(sys.argv[1]) if sys.argv[1:] else 4000
        direct = {"analysis.method": "monte-carlo", "analysis.size": size, "store": "direct.zarr"}
        print(uq.Study.load(file, {**direct, "model.keep": "failed"}).run())
