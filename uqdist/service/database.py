"""The service's queue, in SQLite. docs/service.md describes its folder."""

import contextlib
import json
import sqlite3
import threading
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from uqdist.errors import RunError

FORMAT = 1
QUEUED, RUNNING, CANCELLED, ERROR = "queued", "running", "cancelled", "error"
_SCHEMA = f"""
BEGIN;
CREATE TABLE studies (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    entry TEXT NOT NULL
);
CREATE INDEX by_status ON studies (status, number);
CREATE TABLE results (id TEXT PRIMARY KEY, result TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass
class Entry:
    """A study. Its `status` stays `queued` until it has ended, since a restart queues it again."""

    id: str
    name: str
    priority: int
    file: str  # from the top of the upload
    changes: list[str]
    model: str
    question: str
    learns: bool
    submitted: float  # Unix time
    progress: dict[str, Any]  # some keys of its status
    status: str = QUEUED
    ended: float | None = None
    error: str | None = None


class Database:
    """Any thread may call its methods. It uses no write-ahead log, which network disks cannot hold."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        try:
            self._connection = sqlite3.connect(path, check_same_thread=False)
        except sqlite3.Error as error:
            raise RunError(f"cannot open {path}: {error}.") from None
        with self._transaction() as connection:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if not version:
                connection.executescript(_SCHEMA)
            elif version != FORMAT:
                raise RunError(f"{path} has format {version}; upgrade uqdist to open it.")

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection:
                yield self._connection
        except sqlite3.Error as error:
            raise RunError(f"cannot use {self._path}: {error}.") from None

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def add(self, entry: Entry) -> None:
        with self._transaction() as connection:
            connection.execute(
                "INSERT INTO studies (id, status, entry) VALUES (?, ?, ?)",
                (entry.id, entry.status, json.dumps(asdict(entry))),
            )

    def update(self, entry: Entry, result: dict[str, Any] | None = None) -> None:
        """An earlier result is removed, since it is not that of the study's present status."""
        with self._transaction() as connection:
            connection.execute(
                "UPDATE studies SET status = ?, entry = ? WHERE id = ?",
                (entry.status, json.dumps(asdict(entry)), entry.id),
            )
            connection.execute("DELETE FROM results WHERE id = ?", (entry.id,))
            if result is not None:
                connection.execute("INSERT INTO results VALUES (?, ?)", (entry.id, json.dumps(result)))

    def find(self, study: str) -> Entry | None:
        return next(iter(self._entries("WHERE id = ?", study)), None)

    def unfinished(self) -> list[Entry]:
        return self._entries("WHERE status = ? ORDER BY number", QUEUED)

    def latest(self, limit: int, before: str | None = None, *, ended: bool = False) -> list[Entry]:
        """The studies that were submitted last, or last before the one with this id."""
        start = "number < coalesce((SELECT number FROM studies WHERE id = ?), 1 << 62)"
        clause = f"WHERE {start} AND status != ? ORDER BY number DESC LIMIT ?"
        return self._entries(clause, before, QUEUED if ended else "", limit)

    def _entries(self, clause: str, *values: object) -> list[Entry]:
        with self._transaction() as connection:
            rows = connection.execute(f"SELECT entry FROM studies {clause}", values).fetchall()
        return [Entry(**json.loads(text)) for (text,) in rows]

    def result(self, study: str) -> dict[str, Any] | None:
        """What `run --json` prints."""
        with self._transaction() as connection:
            row = connection.execute("SELECT result FROM results WHERE id = ?", (study,)).fetchone()
        return None if row is None else dict(json.loads(row[0]))

    def counts(self) -> dict[str, int]:
        with self._transaction() as connection:
            return dict(connection.execute("SELECT status, count(*) FROM studies GROUP BY status").fetchall())
