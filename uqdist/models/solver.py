"""A model that runs in a folder. Each attempt gets a new folder, which records how the attempt ended."""

import json
import os
import tempfile
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from uqdist.array_inputs import ArrayInput
from uqdist.atomic import replace_file
from uqdist.faults import FULL_DISK, full_disk_in
from uqdist.formulas import Formulas
from uqdist.models import heartbeat
from uqdist.models.base import BlackBox, Values
from uqdist.models.outputs import LOG_TAIL, NoResult, Outputs
from uqdist.models.process import WatchedProcess, describe_exit
from uqdist.models.readers.run_folder import STDERR, STDOUT, RunFolder
from uqdist.models.seeds import seed_of
from uqdist.text import decode

RUN_RECORD = "uqdist-run.json"
# With fewer free bytes than this, a missing result is put down to a full disk, and is not stored against the
# point. Chosen by judgement.
_NEARLY_FULL = 2**20


@dataclass(frozen=True)
class RunRecord:
    """The file that is written when the solver has ended. With it, the folder alone gives the result."""

    inputs: dict[str, float]
    solver: str  # digest of what was run, leaving out how it is read
    failure: str  # why there is no result, or empty; the name is a key of the file
    started: float
    seconds: float

    def write(self, folder: Path) -> None:
        replace_file(folder / RUN_RECORD, json.dumps(asdict(self), indent=1).encode())

    @classmethod
    def find(cls, folder: Path) -> "RunRecord | None":
        try:
            return cls(**json.loads((folder / RUN_RECORD).read_text()))
        except (OSError, ValueError, TypeError):
            return None


class Step(NamedTuple):
    name: str  # for messages
    arguments: list[str]


class Solver(BlackBox):
    takes_seed = True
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
        """Read the outputs of a finished attempt. Raise `NoResult` if there is no result."""

    def environment(self, folder: Path) -> dict[str, str]:
        return {}

    def reported_error(self, folder: RunFolder) -> str | None:
        """Return the line in which a program reports an error, though it may have exited with 0."""
        return None

    def run(self, values: Values) -> Outputs:
        with tempfile.TemporaryDirectory(prefix="uqdist-run-") as folder:
            return self.run_in(Path(folder), values)

    def run_in(self, folder: Path, values: Values, run: int = 0) -> Outputs:
        with heartbeat.beating(folder):
            return self._attempt(folder, values, run)

    def _attempt(self, folder: Path, values: Values, run: int) -> Outputs:
        started = time.time()
        reason = self._execute(self.prepare(self.model_values(values), folder, run), folder, seed_of(values))
        record = RunRecord(dict(values), self.solver_digest, reason, started, time.time() - started)
        try:
            outputs = self.read(folder, record)
        except NoResult as error:
            if number := full_disk_in(f"{error.reason}\n{error.log}") or _lack_of_room(folder):
                raise OSError(number, os.strerror(number), str(folder)) from None
            record.write(folder)
            raise
        record.write(folder)
        return outputs

    def read(self, folder: Path, record: RunRecord) -> Outputs:
        try:
            if record.failure:
                raise NoResult(record.failure)
            numbers = {name: x for name, x in record.inputs.items() if name not in self.categories}
            return self.read_outputs(RunFolder(folder), self.model_values(numbers))
        except NoResult as error:
            raise NoResult(error.reason, "\n".join(filter(None, [_log_tail(folder), error.log]))) from None

    def _execute(self, steps: list[Step], folder: Path, seed: int) -> str:
        """Run the steps, which share the logs and the time-out. Return the reason if one went wrong."""
        environment = {
            **os.environ,
            **self.environment(folder),
            "PWD": str(folder.absolute()),
            "UQDIST_SEED": str(seed),
        }
        deadline = None if self.timeout is None else time.monotonic() + self.timeout
        for step in steps:
            mode = "wb" if step is steps[0] else "ab"
            with (folder / STDOUT).open(mode) as stdout, (folder / STDERR).open(mode) as stderr:
                process = WatchedProcess(
                    step.arguments, cwd=folder, stdout=stdout, stderr=stderr, env=environment
                )
            where = f" in {step.name}" * (len(steps) > 1)
            try:
                with self.running.watch(process):
                    if not process.ended(deadline and max(0, deadline - time.monotonic())):
                        return f"timed out after {self.timeout:g} s{where}."
                    code = process.exit_code()
            except NoResult as error:
                raise NoResult(f"{error.reason.removesuffix('.')}{where}.") from None
            finally:
                process.close()
            if code:
                return f"{step.name} {describe_exit(code)}."
            if step is not steps[-1] and (line := self.reported_error(RunFolder(folder))) is not None:
                return f"{step.name} reported: {line}"
        return ""


def _lack_of_room(folder: Path) -> int | None:
    """The errno, if the disk is nearly full. Only a write can tell, since the free space ignores quotas."""
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(os.urandom(_NEARLY_FULL))  # zeros would be compressed
            trial.flush()
            os.fsync(trial.fileno())
    except OSError as error:
        return error.errno if error.errno in FULL_DISK else None
    return None


def _log_tail(folder: Path) -> str:
    tails = []
    for path in filter(Path.is_file, (folder / STDOUT, folder / STDERR)):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - LOG_TAIL // 2))
            tails.append(decode(file.read()).strip("\n"))
    return "\n".join(filter(None, tails))
