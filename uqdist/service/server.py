"""`uqdist serve`: the web application, and the process that listens for it."""

import contextlib
import ipaddress
import math
import os
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import prometheus_client
import uvicorn
from fastapi import Depends, FastAPI, Request
from fastapi.responses import PlainTextResponse, Response

from uqdist.errors import RunError, StudyError
from uqdist.execution.clusters import Cluster, OnDask
from uqdist.faults import StoreInUse, cannot_write
from uqdist.report.frame import HEADERS
from uqdist.service import access, api, pages
from uqdist.service.answers import Health
from uqdist.service.metrics import Metrics
from uqdist.service.reports import Reports
from uqdist.service.studies import Studies
from uqdist.service.tokens import Tokens
from uqdist.store.lock import Lock
from uqdist.version import __version__

_REQUESTS_END_WITHIN = 5  # Seconds that a stop waits for open requests. Chosen by judgement.


@dataclass(frozen=True)
class Listening:
    """Beyond loopback it needs a certificate, unless `without_tls` says that the network is trusted."""

    host: str
    port: int
    certificate: Path | None = None
    key: Path | None = None
    without_tls: bool = False


def application(studies: Studies, tokens: Tokens) -> FastAPI:
    app = FastAPI(title="uqdist", version=__version__, openapi_url=None, redirect_slashes=False)
    guard, reports = [Depends(access.needs_token(tokens))], Reports(studies)
    access.answer_errors(app)
    app.include_router(api.routes(studies, reports), dependencies=guard)
    app.include_router(
        pages.routes(studies, reports, tokens),
        dependencies=[Depends(access.needs_token(tokens, in_address=True))],
    )
    registry = prometheus_client.CollectorRegistry()
    registry.register(Metrics(studies))

    @app.get("/health", include_in_schema=False)
    @app.get("/api/health")
    async def health() -> Health:
        """Whether the service answers. This is the only route that needs no token."""
        return Health(status="ok")

    @app.get("/metrics", dependencies=guard, response_class=PlainTextResponse, responses=access.refusals(401))
    def metrics() -> bytes:
        """The pool's use and the numbers of studies, for Prometheus."""
        return prometheus_client.generate_latest(registry)

    @app.get("/openapi.json", dependencies=guard, include_in_schema=False)
    def description() -> dict[str, Any]:
        return app.openapi()

    @app.middleware("http")
    async def add_headers(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        (response := await answer(request)).headers.update(HEADERS)
        return response

    return app


def serve(
    data: Path, cluster: Cluster, listening: Listening, most_studies: int, ready: Callable[[str], None]
) -> None:
    """Serve until a signal arrives. `ready` gets the service's address."""
    if isinstance(cluster, OnDask) and cluster.retry_for is None:  # Nobody is there to start a study again.
        cluster = cluster.model_copy(update={"retry_for": math.inf})
    _check_certificate(listening)
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(listening))
        tokens = stack.enter_context(_owning(data := data.resolve()))
        studies = stack.enter_context(contextlib.closing(Studies(data, cluster, most_studies)))
        settings = uvicorn.Config(
            application(studies, tokens),
            log_level="warning",
            access_log=False,  # A page's address holds a token.
            server_header=False,
            proxy_headers=False,
            ssl_certfile=listening.certificate,
            ssl_keyfile=listening.key,
            timeout_graceful_shutdown=_REQUESTS_END_WITHIN,
        )
        is_everywhere = ipaddress.ip_address(listener.getsockname()[0]).is_unspecified
        host = socket.gethostname() if is_everywhere else listening.host
        scheme = "https" if listening.certificate else "http"
        ready(f"{scheme}://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        uvicorn.Server(settings).run([listener])


def _check_certificate(listening: Listening) -> None:
    if listening.certificate is None:
        if listening.key is not None:
            raise StudyError("--tls-key needs --tls-cert.")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(listening.certificate, listening.key, "")
    except OSError as error:
        raise StudyError(
            f"cannot use the certificate {listening.certificate} and its key: {error.strerror}. Both must be "
            "PEM files, and the key must have no password."
        ) from None


def _listen(listening: Listening) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(listening.host, listening.port, type=socket.SOCK_STREAM))
    except (OSError, UnicodeError):
        raise StudyError(f'--host: "{listening.host}" is no address or name of this machine.') from None
    if not (ipaddress.ip_address(address[0]).is_loopback or listening.certificate or listening.without_tls):
        raise StudyError(
            f"on {listening.host} the token would cross the network unencrypted, and it is as good as a "
            "shell. Give --tls-cert and --tls-key, or stay on loopback and use an SSH tunnel. If the "
            "network is private, or a proxy adds TLS, give --no-tls."
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise RunError(f"cannot listen on {listening.host}, port {listening.port}: {cause}.") from None


@contextlib.contextmanager
def _owning(data: Path) -> Iterator[Tokens]:
    """One service for each folder."""
    with contextlib.ExitStack() as stack:
        try:
            data.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(Lock(data / "service").held())
            tokens = Tokens.of(data)
        except StoreInUse as error:
            raise RunError(
                str(error).replace("service is", f"{data} is").replace("driver", "service")
            ) from None
        except OSError as error:
            raise cannot_write(error, data) from None
        yield tokens
