"""The client of the service, for Python and for the commands."""

import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from uqdist.errors import RunError, StudyError
from uqdist.faults import Retrying
from uqdist.service.connection import Connection
from uqdist.service.outcome import NOT_VALUES, values_in
from uqdist.text import check_csv_name, check_report_name, writing_to

if TYPE_CHECKING:
    from uqdist.analyses.base import Result

Status = dict[str, Any]
_PAGE = 1000
# Seconds. A wait asks less often as it goes on, and outlasts a restart of the service. Chosen by judgement.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _LONGEST_OUTAGE = 0.2, 10.0, 600.0


class Client:
    """A connection to `uqdist serve`.

    Parameters
    ----------
    server : str, optional
        The service's address. By default, the environment variable ``UQDIST_SERVER``.
    token : str, optional
        The service's token. By default, the environment variable ``UQDIST_TOKEN``.

    Raises
    ------
    StudyError
        From any method, if the study, the id or the token is wrong.
    RunError
        From any method, if the service cannot be reached, or cannot do this now.

    Examples
    --------
    >>> import uqdist as uq
    >>> client = uq.Client("http://127.0.0.1:8750", token="the content of the file")
    >>> client.server
    'http://127.0.0.1:8750'
    >>> study = client.submit("bridge/study.toml", {"analysis.batch": 8})  # doctest: +SKIP
    >>> client.wait(study).pf  # doctest: +SKIP
    """

    def __init__(self, server: str | None = None, token: str | None = None) -> None:
        self._connection = Connection(server, token)
        self.server = self._connection.server

    def submit(
        self,
        path: str | os.PathLike[str],
        changes: Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
        priority: int = 0,
    ) -> str:
        """Send a study file with its folder, and return the study's id.

        `path` and `changes` are those of `Study.load`. A higher `priority` gets free workers first.
        """
        from uqdist.service.packing import pack
        from uqdist.settings import as_toml
        from uqdist.study.file import find_study_file

        file = find_study_file(Path(path))
        texts = [f"{key}={as_toml(value)}" for key, value in (changes or {}).items()]
        archive, inside = pack(file, texts)
        try:
            queued = self._connection.json(
                "POST", "/api/studies", archive, study=inside, set=texts, name=name, priority=priority
            )
        except StudyError as error:
            error.file = str(file) if error.file == file.name else error.file
            raise
        return str(queued["id"])

    def studies(self, limit: int | None = None) -> list[Status]:
        """Return the status of the last `limit` studies, or of all. The last submitted comes first."""
        found: list[Status] = []
        before = None
        while (room := min(_PAGE, _PAGE if limit is None else limit - len(found))) > 0:
            page = self._connection.json("GET", "/api/studies", limit=room, before=before)
            found += page["studies"]
            if (before := page["next"]) is None:
                break
        return found

    def status(self, study: str) -> Status:
        """Return what ``uqdist status ID --json`` prints."""
        return dict(self._connection.json("GET", _route(study)))

    def result(self, study: str) -> "Result":
        """Return the result of a study that has one. It has no pictures; `report` gives those."""
        from uqdist.analyses.base import Result

        keys = self._connection.json("GET", _route(study, "result"))
        head = {key: keys[key] for key in NOT_VALUES}
        return Result(**head, values=values_in(keys), summary=self.status(study)["summary"])

    def wait(self, study: str, timeout: float = math.inf) -> "Result":
        """Wait for the study's end, and return its result. Raise `TimeoutError` after `timeout` seconds."""
        until_ended(self, study, timeout=timeout)
        return self.result(study)

    def report(self, study: str, path: str | os.PathLike[str]) -> Path:
        """Write the study's report, as it stands now, to an HTML file."""
        check_report_name(Path(path))
        return _write(Path(path), self._connection.request("GET", _route(study, "report")))

    def export(self, study: str, path: str | os.PathLike[str], *, all_studies: bool = False) -> int:
        """Write the runs that the study has asked for or used to a CSV file, and return their number.

        With `all_studies`, write every run of its model.
        """
        check_csv_name(Path(path))
        table = self._connection.request("GET", _route(study, "runs"), all=all_studies)
        _write(Path(path), table)
        return table.count(b"\n") - 1

    def cancel(self, study: str) -> Status:
        """Stop the study, and return its status. Its finished runs are kept."""
        return dict(self._connection.json("POST", _route(study, "cancel")))

    def retry(self, study: str) -> Status:
        """Queue a study that has ended again, and return its status. It repeats its runs without a result."""
        return dict(self._connection.json("POST", _route(study, "retry")))


def until_ended(
    client: Client, study: str, show: Callable[[Status], None] = lambda _: None, timeout: float = math.inf
) -> Status:
    """Raise `RunError` if the study ends without a result."""
    began, now = time.monotonic(), client.status(study)
    while now["ended"] is None:
        show(now)
        if (waited := time.monotonic() - began) >= timeout:
            raise TimeoutError(f"study {study} is still {now['status']} after {timeout:g} s.")
        time.sleep(min(max(waited / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE, timeout - waited))
        now = Retrying(min(_LONGEST_OUTAGE, timeout)).call(lambda: client.status(study))
    if "result" not in now:
        raise RunError(now["error"] or f"study {study} was cancelled. `uqdist retry` resumes it.")
    return now


def _route(study: str, part: str = "") -> str:
    if not study.isalnum():
        raise StudyError(
            f'"{study}" is no id of a study. `uqdist submit` prints it, and so does `uqdist list`.'
        )
    return f"/api/studies/{quote(study)}/{part}".rstrip("/")


def _write(path: Path, content: bytes) -> Path:
    with writing_to(path):
        path.write_bytes(content)
    return path
