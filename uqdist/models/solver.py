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
from typing import NamedTuple

from uqdist.array_inputs import ArrayInput
from uqdist.formulas import Formulas
from uqdist.models import pulse
from uqdist.models.base import BlackBox, Values
from uqdist.models.outputs import LOG_TAIL, Outputs, RunFailure
from uqdist.models.process import Guarded, describe_exit
from uqdist.models.readers.run_folder import STDERR, STDOUT, RunFolder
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


class Step(NamedTuple):
    name: str  # for messages
    arguments: list[str]


class Solver(BlackBox):
    solver_digest = ""
    keep = "all"
    copied_files: frozenset[str] = frozenset()

    def take_inputs(self, arrays: Mapping[str, ArrayInput], derived: Formulas) -> None:
        before = set(self.fingerprint)
        super().take_inputs(arrays, derived)
        self.solver_digest += "".join(value for part, value in self.fingerprint.items() if part not in before)

    @abstractmethod
    def prepare(self, values: Values, folder: Path, run: int) -> list[Step]:
        """Write the solver's input, and return the commands to run."""

    @abstractmethod
    def read_outputs(self, folder: RunFolder, values: Values) -> Outputs:
        """Raises `RunFailure`."""

    def environment(self, folder: Path) -> dict[str, str]:
        return {}

    def reported_error(self, folder: RunFolder) -> str | None:
        """The line in which a program says that it went wrong, though it may have exited with 0."""
        return None

    def run(self, values: Values) -> Outputs:
        with tempfile.TemporaryDirectory(prefix="uqdist-run-") as folder:
            return self.run_in(Path(folder), values)

    def run_in(self, folder: Path, values: Values, run: int = 0) -> Outputs:
        with pulse.beating(folder):
            return self._attempt(folder, values, run)

    def _attempt(self, folder: Path, values: Values, run: int) -> Outputs:
        started = time.time()
        failure = self._execute(self.prepare(self.model_values(values), folder, run), folder)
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
            return self.read_outputs(RunFolder(folder), self.model_values(receipt.inputs))
        except RunFailure as failure:
            raise RunFailure(
                failure.reason, "\n".join(filter(None, [_log_tail(folder), failure.log]))
            ) from None

    def _execute(self, steps: list[Step], folder: Path) -> str:
        """Why the steps did not all succeed, if so. They share the logs and the time-out."""
        environment = {**os.environ, **self.environment(folder), "PWD": str(folder.absolute())}
        deadline = None if self.timeout is None else time.monotonic() + self.timeout
        for step in steps:
            mode = "wb" if step is steps[0] else "ab"
            with (folder / STDOUT).open(mode) as stdout, (folder / STDERR).open(mode) as stderr:
                process = Guarded(step.arguments, cwd=folder, stdout=stdout, stderr=stderr, env=environment)
            where = f" in {step.name}" * (len(steps) > 1)
            try:
                with self.running.watch(process):
                    if not process.ended(deadline and max(0, deadline - time.monotonic())):
                        return f"timed out after {self.timeout:g} s{where}."
                    code = process.exit_code()
            except RunFailure as failure:
                raise RunFailure(f"{failure.reason.removesuffix('.')}{where}.") from None
            finally:
                process.close()
            if code:
                return f"{step.name} {describe_exit(code)}."
            if step is not steps[-1] and (line := self.reported_error(RunFolder(folder))) is not None:
                return f"{step.name} reported: {line}"
        return ""


def _log_tail(folder: Path) -> str:
    tails = []
    for path in filter(Path.is_file, (folder / STDOUT, folder / STDERR)):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - LOG_TAIL // 2))
            tails.append(decode(file.read()).strip("\n"))
    return "\n".join(filter(None, tails))
