"""A Dask cluster that is already running."""

import json
import time
from pathlib import Path
from typing import ClassVar, Self

from pydantic import model_validator

from uqdist.errors import StudyError
from uqdist.execution.clusters import UNLIMITED_WORKERS, OnDask
from uqdist.faults import SiteFault
from uqdist.settings import Duration


class Existing(OnDask):
    """A Dask cluster that is already running.

    `keys` is the folder of `uqdist scheduler`. Without it, Dask's own configuration applies.
    """

    paths: ClassVar = ("scheduler_file", "keys")

    address: str | None = None
    scheduler_file: str | None = None
    keys: str | None = None
    start_timeout: Duration = 600.0

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.address is None) == (self.scheduler_file is None):
            raise StudyError("give exactly one of address and scheduler_file.")
        return self

    @property
    def is_elastic(self) -> bool:
        return self.workers is None

    def size(self, batch: int | None) -> int:
        return self.workers or UNLIMITED_WORKERS

    def address_from_file(self, timeout: float) -> str:
        deadline = time.monotonic() + timeout
        while True:
            try:
                return str(json.loads(Path(self.scheduler_file or "").read_bytes())["address"])
            except (OSError, ValueError, LookupError, TypeError) as error:
                if time.monotonic() > deadline:
                    cause = f"{self.scheduler_file} gives no scheduler's address: {error}"
                    raise SiteFault(cause, refused=False) from None
            time.sleep(0.2)
