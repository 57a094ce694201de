"""The first job of a chain, and the script that all its jobs run."""

import shlex
import shutil
from pathlib import Path

from uqdist.errors import RunError
from uqdist.execution.batch.chain import ENDED, MOST_STARTS, SCRIPT, STARTS, Chain
from uqdist.execution.batch.cluster import Batch
from uqdist.execution.batch.commands import SLURM_SETTINGS
from uqdist.execution.clusters import Call
from uqdist.faults import cannot_write
from uqdist.text import near

_PAUSE = 60  # Seconds before a job whose set-up failed is submitted again. Chosen by judgement.


class DriverJobSubmission:
    def __init__(self, cluster: Batch, call: Call) -> None:
        self._chain, self._call = Chain(call.store, cluster, cluster.as_driver()), call

    @property
    def text(self) -> str:
        chain, driver = self._chain, self._chain.driver
        submit, pause = driver.submit_command(), int(min(_PAUSE, driver.walltime / 4))
        forget_this_job = f"unset $(compgen -e SLURM_ | grep -Evx '{'|'.join(SLURM_SETTINGS)}')"
        first = [
            f"cd {shlex.quote(str(chain.folder))} && [ ! -e {ENDED} ] || exit 0",
            f"[ ! -e {STARTS} ] || echo >> {STARTS}",
            # Grid Engine and PBS give a job a fresh environment.
            *(
                f'PATH="$PATH":{shlex.quote(str(Path(each).parent))}'
                for each in filter(None, [shutil.which(submit[0])])
            ),
            "# If the set-up fails here though it has worked before, a later job tries again.",
            "try_later() {",
            f"  [ -e {STARTS} ] && [ $(wc -l < {STARTS}) -lt {MOST_STARTS} ] && sleep {pause} || return",
            f"  {forget_this_job}",
            f"  {shlex.join(submit)} < {SCRIPT}",
            "}",
            "trap try_later EXIT",
            "trap '' USR1",
        ]
        last = [
            f"{driver.uqdist('--version')} || exit",
            f'exec {driver.uqdist("drive", self._call.study, *self._call.options)} --deadline "$deadline"',
        ]
        return driver.script(driver.header(chain.name, driver.driver_directives()), first, last)

    def check_none_active(self) -> None:
        earlier = Chain.of(self._call.store, self._chain.workers)
        if earlier and (queued := list(earlier.driver_jobs())):
            raise RunError(
                f"this store has a driver in the queue: job {queued[0]}. `uqdist cancel` stops it."
            )

    def send(self) -> str:
        folder = self._chain.folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / SCRIPT).write_text(self.text)
            for name in (ENDED, STARTS):
                (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise cannot_write(error, folder) from None
        return f"Submitted the driver as job {self._chain.submit()}. Its log will be in {near(folder)}."
