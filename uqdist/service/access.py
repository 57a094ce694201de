"""Who may call a route, and how a refusal is answered."""

import json
from collections.abc import Callable
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from uqdist.errors import RunError, StudyError
from uqdist.service.answers import Refusal
from uqdist.service.studies import Conflict, Unknown
from uqdist.service.tokens import Tokens
from uqdist.service.uploads import TooLarge

_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
_STATUS_OF: dict[type[Exception], HTTPStatus] = {
    TooLarge: HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    StudyError: HTTPStatus.UNPROCESSABLE_ENTITY,
    Unknown: HTTPStatus.NOT_FOUND,
    Conflict: HTTPStatus.CONFLICT,
    RunError: HTTPStatus.SERVICE_UNAVAILABLE,
}
_MEANINGS = {
    401: "The token is missing or wrong.",
    403: "The token is read-only.",
    404: "There is no such study.",
    409: "The study's status does not allow this.",
    413: "The upload is past a limit.",
    422: "The study or the request is wrong.",
    503: "The service cannot do this now, as with a full disk.",
}


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe these answers for OpenAPI."""
    content = {"application/json": {"schema": Refusal.model_json_schema()}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def needs_token(tokens: Tokens, *, in_address: bool = False) -> Callable[..., Any]:
    """Only GET is open to the read-only token. A browser gives a page's token `in_address`."""

    async def check(request: Request, bearer: _Bearer) -> None:
        given = bearer.credentials if bearer else request.query_params.get("token", "") * in_address
        if not tokens.may_look(given):
            cause = "the token is wrong." if given else "a token is needed."
            advice = "The service keeps its tokens in its folder, as `token` and `read-token`."
            if in_address:
                advice += " In a browser, end the address with ?token= and the content of `read-token`."
            raise HTTPException(401, f"{cause} {advice}", {"WWW-Authenticate": "Bearer"})
        if request.method != "GET" and not tokens.may_change(given):
            raise HTTPException(403, "this token is read-only. Use the one in the service's file `token`.")

    return check


def answer_errors(app: FastAPI) -> None:
    async def refuse(_: Request, error: Exception) -> Response:
        if isinstance(error, RequestValidationError):
            first = error.errors()[0]
            error = StudyError(f"{first['msg']}.", ".".join(map(str, first["loc"][1:])))
        status = next(status for kind, status in _STATUS_OF.items() if isinstance(error, kind))
        parts = {key: getattr(error, key, "") for key in ("file", "key", "cause")}
        return Response(json.dumps({"detail": str(error), **parts}), status, media_type="application/json")

    for kind in (*_STATUS_OF, RequestValidationError):
        app.add_exception_handler(kind, refuse)
