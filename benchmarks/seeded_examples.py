"""The seeded result of every example, as JSON. A change that only moves code must leave it as it is.

python -m benchmarks.seeded_examples > after.json
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import uqdist as uq

EXAMPLES = Path(__file__).parents[1] / "examples"

if __name__ == "__main__":
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
        for file in sorted(Path(folder).glob("*/*.toml")):
            name = str(file.relative_to(folder))
            if not sys.argv[1:] or any(part in name for part in sys.argv[1:]):
                # One run at a time, since with several the order in which they end steers the loop.
                changes = {"cluster.kind": "inline", "analysis.batch": 1, "store": f"{file.stem}.zarr"}
                results[name] = uq.Study.load(file, changes).run().to_dict()
    print(json.dumps(results, indent=1))
