"""The routes of the REST API."""

from collections.abc import Iterator
from pathlib import Path as FilePath
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, StreamingResponse
from starlette.requests import ClientDisconnect

from uqdist.errors import StudyError
from uqdist.report.frame import page_around
from uqdist.service.access import refusals
from uqdist.service.answers import StudyList, StudyStatus
from uqdist.service.database import Entry
from uqdist.service.limits import MOST_FILES, MOST_UNPACKED_MB, MOST_UPLOAD_MB, TOO_LARGE_ADVICE
from uqdist.service.outcome import values_in
from uqdist.service.reports import Reports
from uqdist.service.studies import Conflict, Studies
from uqdist.service.uploads import TooLarge

_Id = Annotated[str, Path(alias="id", description="The study's id.")]
_ARCHIVE = {
    "description": (
        f"The study's folder as a zip or tar archive, of at most {MOST_UPLOAD_MB} MB. Unpacked it may have "
        f"{MOST_UNPACKED_MB} MB in {MOST_FILES:,} files."
    ),
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


class _Table(StreamingResponse):
    media_type = "text/csv"


def routes(studies: Studies, reports: Reports) -> APIRouter:
    router = APIRouter(prefix="/api/studies", responses=refusals(401, 422, 503))
    status_route: dict[str, Any] = {"response_model": StudyStatus, "response_model_exclude_unset": True}

    def full_status(entry: Entry) -> dict[str, Any]:
        keys = studies.status(entry)
        if keys["ended"] is not None and (kept := studies.database.result(entry.id)):
            keys |= {"estimate": values_in(kept), "result": kept}
        return keys

    @router.post(
        "",
        status_code=201,
        responses=refusals(403, 413),
        openapi_extra={"requestBody": _ARCHIVE},
        **status_route,
    )
    async def submit(
        request: Request,
        study: Annotated[
            str | None, Query(max_length=1000, description="The study file in the archive.")
        ] = None,
        changes: Annotated[list[str], Query(alias="set", description="KEY=VALUE, as for `--set`.")] = [],  # noqa: B006
        name: Annotated[
            str | None, Query(max_length=200, description="By default, that of the file.")
        ] = None,
        priority: Annotated[int, Query(ge=-1000, le=1000, description="A higher one goes first.")] = 0,
    ) -> Any:
        """Check a study and queue it. A wrong one is refused with the message of `uqdist check`."""
        with studies.temporary_folder() as folder:
            await _receive(request, archive := folder / "upload")
            entry = await run_in_threadpool(studies.submit, archive, study, changes, name, priority)
        return await run_in_threadpool(full_status, entry)

    @router.get("", response_model=StudyList, responses=refusals(404))
    def list_studies(
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        before: Annotated[str | None, Query(description="Only those submitted before this study.")] = None,
    ) -> Any:
        """List the studies, a page at a time."""
        entries = studies.database.latest(limit + 1, None if before is None else studies.find(before).id)
        return {
            "studies": [studies.status(entry) for entry in entries[:limit]],
            "total": sum(studies.counts().values()),
            "next": entries[limit - 1].id if len(entries) > limit else None,
        }

    @router.get("/{id}", responses=refusals(404), **status_route)
    def status(study: _Id) -> Any:
        """The study's state, and its result once there is one."""
        return full_status(studies.find(study))

    @router.get("/{id}/result", responses=refusals(404, 409))
    def result(study: _Id) -> dict[str, Any]:
        """What `uqdist run --json` prints."""
        if "result" not in (now := full_status(studies.find(study))):
            cause = f"study {study} has no result: its status is {now['status']}."
            raise Conflict(f"{cause} {now['error'] or ''}".strip())
        return dict(now["result"])

    @router.get("/{id}/report", response_class=HTMLResponse, responses=refusals(404, 409))
    def report(study: _Id) -> str:
        """The report as one self-contained HTML file."""
        entry = studies.find(study)
        return page_around(entry.name, reports.body(entry))

    @router.get("/{id}/runs", response_class=_Table, responses=refusals(404, 409))
    def runs(
        study: _Id,
        of_all: Annotated[
            bool, Query(alias="all", description="Also those of the model's other studies.")
        ] = False,
    ) -> _Table:
        """The runs that the study has asked for or used, as `uqdist export` writes them."""
        with studies.temporary_folder() as folder:
            reports.write_runs(studies.find(study), folder / "runs.csv", of_all_studies=of_all)
            file = (folder / "runs.csv").open("rb")  # It stays readable after the folder is removed.

        def chunks() -> Iterator[bytes]:
            with file:
                yield from iter(lambda: file.read(2**20), b"")

        return _Table(chunks())

    @router.post("/{id}/cancel", responses=refusals(403, 404), **status_route)
    def cancel(study: _Id) -> Any:
        """Stop the study. Its finished runs are kept, and `retry` resumes it."""
        return full_status(studies.cancel(study))

    @router.post("/{id}/retry", responses=refusals(403, 404, 409), **status_route)
    def retry(study: _Id) -> Any:
        """Queue a study that has ended again. It repeats its runs without a result first."""
        return full_status(studies.retry(study))

    return router


async def _receive(request: Request, target: FilePath) -> None:
    room = MOST_UPLOAD_MB * 2**20
    too_large = TooLarge(f"the upload is larger than {MOST_UPLOAD_MB} MB. {TOO_LARGE_ADVICE}")
    if int(request.headers.get("content-length", 0)) > room:
        raise too_large
    try:
        with target.open("wb") as file:
            async for chunk in request.stream():
                if (room := room - len(chunk)) < 0:
                    raise too_large
                file.write(chunk)
    except ClientDisconnect:
        raise StudyError("the upload was cut off.") from None
