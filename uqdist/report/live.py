"""The page, served while a study runs. It only reads, and only on loopback to whoever has the token."""

import secrets
import threading
from collections.abc import Callable, Hashable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from uqdist.errors import RunError, StudyError
from uqdist.report.frame import HEADERS, etag
from uqdist.report.page import body_html, page_html
from uqdist.report.report_data import ReportData


class LivePage(ThreadingHTTPServer):
    """Serves the report. `state` must be cheap, and must change whenever `gather` would give new data."""

    def __init__(
        self, gather: Callable[[], ReportData], state: Callable[[], Hashable], port: int = 0
    ) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise RunError(
                f"cannot listen on port {port}: {error.strerror}. Choose another with --port."
            ) from None
        self.gather, self._state, self.token = gather, state, secrets.token_urlsafe(24)
        self._lock, self._drawn = threading.Lock(), ("", "")

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/?token={self.token}"

    def body(self) -> tuple[str, str]:
        """Return the version of the page's body, and its HTML."""
        with self._lock:
            version = etag(repr(self._state()).encode())
            if version != self._drawn[0]:
                self._drawn = version, body_html(self.gather())
            return self._drawn


class _Handler(BaseHTTPRequestHandler):
    server: LivePage
    timeout = 10

    def do_GET(self) -> None:
        asked = urlsplit(self.path)
        given = parse_qs(asked.query).get("token", [""])[0]
        if not secrets.compare_digest(given.encode(), self.server.token.encode()):
            return self._answer(HTTPStatus.FORBIDDEN, "Open the whole address that uqdist watch printed.")
        try:
            if asked.path == "/":
                return self._answer(HTTPStatus.OK, page_html(self.server.gather(), live=True))
            if asked.path != "/body":
                return self._answer(HTTPStatus.NOT_FOUND, "There is no such page.")
            version, body = self.server.body()
        except (RunError, StudyError) as error:
            return self._answer(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        is_known = self.headers.get("If-None-Match") == version
        return self._answer(*(HTTPStatus.NOT_MODIFIED, "") if is_known else (HTTPStatus.OK, body), version)

    def _answer(self, status: HTTPStatus, text: str, version: str = '""') -> None:
        content = text.encode(errors="replace")
        self.send_response(status)
        for name, value in {
            "Content-Type": f"text/{'html' if status == HTTPStatus.OK else 'plain'}; charset=utf-8",
            "Content-Length": str(len(content)),
            "ETag": version,
            **HEADERS,
        }.items():
            self.send_header(name, value)
        try:
            self.end_headers()
            self.wfile.write(content)
        except ConnectionError:  # the tab was closed
            pass

    def log_message(self, format: str, *arguments: object) -> None:
        """Nothing is logged, since each address holds the token."""
