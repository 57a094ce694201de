"""Telling the user how a study is going, on stderr."""

import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from uqdist.execution.activity import Activity
from uqdist.execution.dispatcher import Counts

# This keeps many runs without a result from filling the log. Chosen by judgement.
_MOST_REASONS_SHOWN = 10


class Progress:
    """The base class, which prints nothing. Its methods may be called from any thread."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._counts, self._estimate = Counts(), ""
        self._without_result = 0
        self._activity = Activity()

    def note(self, text: str) -> None:
        pass

    def close(self) -> None:
        pass

    def set_aside(self, text: str) -> None:
        """Tell where a store went. `uqdist check` prints this, but no other note."""
        self.note(text)

    def no_result(self, text: str) -> None:
        self._without_result += 1
        if self._without_result <= _MOST_REASONS_SHOWN:
            self.note(text)
        if self._without_result == _MOST_REASONS_SHOWN:
            self.note("Further runs without a result are only counted; `uqdist export` lists them all.")

    def counts(self, counts: Counts) -> None:
        self._counts = counts

    def activity(self, activity: Activity) -> None:
        if activity.fault != self._activity.fault:
            self.note(f"[{self._clock()}] Passing fault, to be tried again: {activity.fault}")
        self._activity = activity

    def stage(self, text: str) -> None:
        pass

    def estimate(self, text: str, values: Mapping[str, Any]) -> None:
        self._estimate = text

    def _clock(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    def _runs(self) -> str:
        counts = self._counts
        waiting = f", {counts.waiting:,} waiting" if counts.waiting else ""
        return f"{counts.ok:,} done, {counts.running:,} running{waiting}, {counts.failed:,} without a result"


class PlainLines(Progress):
    """Prints a line for a log file when something has changed, at intervals that grow to 30 s."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.RLock()
        self._last_line, self._last_time = "", self._started

    def note(self, text: str) -> None:
        with self._lock:
            print(text, file=sys.stderr, flush=True)

    def counts(self, counts: Counts) -> None:
        super().counts(counts)
        self._print(min(30.0, 1 + (time.monotonic() - self._started) / 20))

    def close(self) -> None:
        self._print(0)

    def _print(self, pause: float) -> None:
        headlines = [each for each in self._estimate.splitlines() if not each.startswith(" ")]
        waiting = self._activity.waiting and f"Waiting: {self._activity.waiting}"
        line = " | ".join(filter(None, [self._runs(), "; ".join(headlines[:3]), waiting]))
        with self._lock:
            if (
                self._counts != Counts()
                and line != self._last_line
                and time.monotonic() - self._last_time >= pause
            ):
                self._last_line, self._last_time = line, time.monotonic()
                self.note(f"[{self._clock()}] {line}")


class LiveDisplay(Progress):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        super().__init__()
        self._spinner = Spinner("dots")
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(
            console=self._console, get_renderable=self._render, transient=True, redirect_stdout=False
        )
        self._live.start()

    def _render(self) -> Any:
        from rich.console import Group
        from rich.text import Text

        self._spinner.update(text=Text(f"{self._clock()}  {self._runs()}"))
        return Group(
            self._spinner,
            *(Text(f"  {line}", style="bold") for line in self._estimate.splitlines()),
            *(Text(f"  {line}", style="yellow") for line in self._activity.lines()),
        )

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def close(self) -> None:
        self._live.stop()


def on_stderr() -> Progress:
    return LiveDisplay() if sys.stderr.isatty() else PlainLines()
