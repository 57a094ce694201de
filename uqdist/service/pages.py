"""The pages for a browser: the queue, and each study's live report. They can only look."""

import time
from importlib import resources
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, Response

from uqdist.report.frame import ENVIRONMENT, etag, page_around
from uqdist.report.verdicts import VERDICTS
from uqdist.service.database import QUEUED, RUNNING, Entry
from uqdist.service.reports import Reports
from uqdist.service.studies import Studies
from uqdist.service.tokens import Tokens

_FILES = resources.files(__package__)
_QUEUE = ENVIRONMENT.from_string((_FILES / "queue.html").read_text(encoding="utf-8"))
_STYLE = (_FILES / "queue.css").read_text(encoding="utf-8")
_MOST_SHOWN = 50  # of the unfinished studies, and of the others on one page
# The CSS class and the label of each status.
_LABELS = {
    **{status: verdict[:2] for status, verdict in VERDICTS.items()},
    "queued": ("open", "Queued"),
}


def routes(studies: Studies, reports: Reports, tokens: Tokens) -> APIRouter:
    router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

    def shown(entry: Entry) -> dict[str, Any]:
        return studies.status(entry) | {"learns": entry.learns}

    def queue_body(before: str | None) -> str:
        unfinished = sorted(studies.unfinished(), key=lambda entry: -entry.priority)
        latest = studies.database.latest(_MOST_SHOWN + 1, before, ended=True)
        active = sorted(map(shown, unfinished[:_MOST_SHOWN]), key=lambda each: each["status"] == QUEUED)
        pool, counts = studies.supervisor.pool, studies.counts()
        return _QUEUE.render(
            active=[each for each in active if each["status"] in (QUEUED, RUNNING)],
            not_shown=len(unfinished[_MOST_SHOWN:]),
            ended=[shown(entry) for entry in latest[:_MOST_SHOWN]],
            older=latest[_MOST_SHOWN - 1].id if len(latest) > _MOST_SHOWN else None,
            is_first_page=before is None,
            running=counts[RUNNING],
            queued=counts[QUEUED],
            use=pool.use(),
            size=pool.full_size,
            kind=studies.supervisor.cluster.kind,
            licences=getattr(studies.supervisor.cluster, "max_running", None),
            activity=studies.activity.lines(),
            labels=_LABELS,
            zone=time.strftime("%Z"),
            token=tokens.read_only,  # so that a link that is passed on gives no more than a look
            when=lambda seconds: time.strftime("%d %b %H:%M", time.localtime(seconds)),
        )

    @router.get("/")
    def queue(before: str | None = None) -> str:
        return page_around("Queue", queue_body(before), live=True, style=_STYLE)

    @router.get("/body")
    def queue_update(request: Request, before: str | None = None) -> Response:
        return _unless_known(request, queue_body(before))

    @router.get("/studies/{study}/")
    def report(study: str) -> str:
        entry = studies.find(study)
        return page_around(entry.name, reports.body(entry), live=True)

    @router.get("/studies/{study}/body")
    def report_update(request: Request, study: str) -> Response:
        return _unless_known(request, reports.body(studies.find(study)))

    return router


def _unless_known(request: Request, body: str) -> Response:
    content = body.encode(errors="replace")
    headers = {"ETag": etag(content)}
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return HTMLResponse(content, headers=headers)
