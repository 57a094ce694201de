"""A black box that works in a folder: each attempt gets a fresh one, which records how it ended."""

import errno
import json
import os
import shutil
import tempfile
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from types import MappingProxyType

from uqdist.array_inputs import ArrayInput
from uqdist.models import pulse
from uqdist.models.base import BlackBox, Values
from uqdist.models.outputs import LOG_TAIL, Outputs, RunFailure
from uqdist.models.process import Guarded, describe_exit
from uqdist.models.readers import STDERR, STDOUT, RunFolder
from uqdist.text import decode

RECEIPT = "uqdist-run.json"
_NEARLY_FULL = 2**20  # free bytes below which a failure is blamed on the disk


@dataclass(frozen=True)
class Receipt:
    """Written once the solver has ended. With it, the folder alone gives the run's result."""

    inputs: dict[str, float]
    solver: str  # digest of what was run, leaving out how it is read
    failure: str  # empty if the solver exited with status 0
    started: float
    seconds: float

    def write(self, folder: Path) -> None:
        partial = folder / f"{RECEIPT}.partial"
        partial.write_text(json.dumps(asdict(self), indent=1))
        partial.replace(folder / RECEIPT)

    @classmethod
    def find(cls, folder: Path) -> "Receipt | None":
        try:
            return cls(**json.loads((folder / RECEIPT).read_text()))
        except (OSError, ValueError, TypeError):
            return None


class Solver(BlackBox):
    solver_digest = ""
    keep = "all"
    environment: Mapping[str, str] = MappingProxyType({})
    copied_files: frozenset[str] = frozenset()

    def take_arrays(self, arrays: Mapping[str, ArrayInput]) -> None:
        super().take_arrays(arrays)
        self.solver_digest += "".join(each.identity for each in arrays.values())

    @abstractmethod
    def prepare(self, values: Values, folder: Path, run: int) -> list[str]:
        """Write the solver's input, and return its command line."""

    @abstractmethod
    def read_outputs(self, folder: RunFolder) -> Outputs:
        """Raises `RunFailure`."""

    def run(self, values: Values) -> Outputs:
        with tempfile.TemporaryDirectory(prefix="uqdist-run-") as folder:
            return self.run_in(Path(folder), values)

    def run_in(self, folder: Path, values: Values, run: int = 0) -> Outputs:
        with pulse.beating(folder):
            return self._attempt(folder, values, run)

    def _attempt(self, folder: Path, values: Values, run: int) -> Outputs:
        started = time.time()
        failure = self._execute(self.prepare(self.with_arrays(values), folder, run), folder)
        receipt = Receipt(dict(values), self.solver_digest, failure, started, time.time() - started)
        try:
            outputs = self.read(folder, receipt)
        except RunFailure as error:
            if shutil.disk_usage(folder).free < _NEARLY_FULL or os.strerror(errno.ENOSPC) in error.log:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder)) from None
            receipt.write(folder)
            raise
        receipt.write(folder)
        return outputs

    def read(self, folder: Path, receipt: Receipt) -> Outputs:
        try:
            if receipt.failure:
                raise RunFailure(receipt.failure)
            return self.read_outputs(RunFolder(folder))
        except RunFailure as failure:
            raise RunFailure(
                failure.reason, "\n".join(filter(None, [_log_tail(folder), failure.log]))
            ) from None

    def _execute(self, arguments: list[str], folder: Path) -> str:
        environment = {**os.environ, **self.environment, "PWD": str(folder.absolute())}
        with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
            process = Guarded(arguments, cwd=folder, stdout=stdout, stderr=stderr, env=environment)
        try:
            with self.running.watch(process):
                if not process.ended(self.timeout):
                    return f"timed out after {self.timeout:g} s."
                code = process.exit_code()
        finally:
            process.close()
        return f"the solver {describe_exit(code)}." if code else ""


def _log_tail(folder: Path) -> str:
    tails = []
    for path in filter(Path.is_file, (folder / STDOUT, folder / STDERR)):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - LOG_TAIL // 2))
            tails.append(decode(file.read()).strip("\n"))
    return "\n".join(filter(None, tails))
