"""The reports and the tables of runs that the service hands out."""

import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from uqdist.service.calls import REPORT_BODY
from uqdist.service.database import CANCELLED, ERROR, QUEUED, RUNNING, Entry
from uqdist.service.studies import Conflict, Studies
from uqdist.store import paths

# Drawing takes about a second, so a live report is drawn at most once in these seconds. Chosen by judgement.
_DRAW_EVERY = 5.0
_MOST_KEPT = 16  # drawn reports, of about 0.3 MB each


@dataclass
class _Drawn:
    state: tuple[str, str, str] = ("", "", "")
    body: str = ""
    at: float = 0.0
    lock: threading.Lock = field(default_factory=threading.Lock)


class Reports:
    def __init__(self, studies: Studies) -> None:
        self._studies, self._lock = studies, threading.Lock()
        self._drawn: dict[str, _Drawn] = {}

    def body(self, entry: Entry) -> str:
        """The report of a finished study is the one that was drawn at its end."""
        now, call = self._studies.status(entry), self._studies.call(entry)
        if now["status"] not in (QUEUED, RUNNING, CANCELLED, ERROR):
            try:
                return (self._studies.folder(entry) / REPORT_BODY).read_text(encoding="utf-8")
            except FileNotFoundError:
                raise Conflict(
                    f"the report could not be drawn. The log of study {entry.id} says why."
                ) from None
        with self._lock:
            drawn = self._drawn[entry.id] = self._drawn.pop(entry.id, _Drawn())  # It moves to the end.
            for study in list(self._drawn)[:-_MOST_KEPT]:
                del self._drawn[study]
        with drawn.lock:
            state = now["status"], now["waiting"] or "", paths.version(call.store)
            is_due = state[0] != drawn.state[0] or time.monotonic() - drawn.at > _DRAW_EVERY
            if state != drawn.state and is_due:
                body = self._studies.in_own_process("views:report_body", call, *state[:2], now["error"])
                drawn.state, drawn.body, drawn.at = state, body, time.monotonic()
            return drawn.body

    def write_runs(self, entry: Entry, target: Path, *, of_all_studies: bool) -> None:
        if not (call := self._studies.call(entry)).store.exists():
            raise Conflict(f"study {entry.id} has no runs yet.")
        self._studies.in_own_process("views:export", call, target, of_all_studies)
