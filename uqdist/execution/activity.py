"""Why nothing is happening: what the driver waits for, and its last passing fault.

The driver keeps both in a file beside the run folders, where `status` and the live page read them.
"""

import contextlib
import json
import os
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

FILE = "activity.json"
# The file keeps its length and is written in place, so that it can report a full disk. Two texts of this many
# characters fit, at six bytes for an escaped character.
_FILE_SIZE, _LONGEST_TEXT = 8192, 600
_WRITING = threading.Lock()


@dataclass(frozen=True)
class Activity:
    waiting: str = ""
    fault: str = ""
    fault_time: float = 0.0  # Unix time

    @classmethod
    def read(cls, runs: Path) -> "Activity":
        try:
            return cls(**json.loads((runs / FILE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()

    def lines(self) -> list[str]:
        when = time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(self.fault_time))
        texts = {"Waiting": self.waiting, f"Last passing fault, at {when}": self.fault}
        return [f"{label}: {text}" for label, text in texts.items() if text]


class ActivityLog:
    """Any thread may call its methods. `stage` gets each step that a first worker takes, for `check`."""

    def __init__(
        self,
        runs: Path,
        show: Callable[[Activity], None] = lambda _: None,
        stage: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._runs, self._show, self.stage = runs, show, stage
        self._now = Activity()

    def begin(self) -> None:
        """Take over from the last driver. Its fault stays in the file until there is a later one."""
        with _WRITING:
            self._write(replace(Activity.read(self._runs), waiting=""))

    def waiting(self, text: str) -> None:
        """Say what the driver waits for. An empty text says that it waits no more."""
        with _WRITING:
            if (text := _one_line(text)) != self._now.waiting:
                self._change(waiting=text)

    def fault(self, reason: str) -> None:
        with _WRITING:
            self._change(fault=_one_line(reason), fault_time=time.time())

    def _change(self, **changes: str | float) -> None:
        self._now = Activity(**{**asdict(self._now), **changes})
        self._write(Activity(**{**asdict(Activity.read(self._runs)), **changes}))
        self._show(self._now)

    def _write(self, activity: Activity) -> None:
        with contextlib.suppress(OSError):  # the progress line shows it all the same
            descriptor = os.open(self._runs / FILE, os.O_WRONLY | os.O_CREAT, 0o666)
            try:
                os.write(descriptor, json.dumps(asdict(activity)).encode().ljust(_FILE_SIZE))
            finally:
                os.close(descriptor)


def _one_line(text: str) -> str:
    return " ".join(text.split())[:_LONGEST_TEXT]
