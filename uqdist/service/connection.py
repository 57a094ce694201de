"""Requests to the service. It needs only the standard library, so that a client needs no extra."""

import http.client
import json
import os
import ssl
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import urlencode, urlsplit

from uqdist.errors import RunError, StudyError
from uqdist.faults import SiteFault

# Seconds without an answer. It exceeds the time that the service allows for loading a study.
_TIMEOUT = 300.0
_WRONG_CALL = (401, 403, 404, 413, 422)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Connection:
    def __init__(self, server: str | None, token: str | None) -> None:
        server = (server or os.environ.get("UQDIST_SERVER", "")).strip()
        if not server:
            raise StudyError("give the service's address with --server, or in UQDIST_SERVER.")
        try:
            address = urlsplit(server if "://" in server else f"http://{server}")
            is_sound = address.scheme in ("http", "https") and bool(address.hostname) and address.port != 0
        except ValueError:
            is_sound = False
        if not is_sound or not server.isascii() or " " in server:
            raise StudyError(f'the service\'s address should be like http://127.0.0.1:8750, got "{server}".')
        self.server = f"{address.scheme}://{address.netloc}{address.path.rstrip('/')}"
        self._token = (token or os.environ.get("UQDIST_TOKEN", "")).strip()
        if not self._token or not (self._token.isascii() and self._token.isprintable()):
            raise StudyError("set UQDIST_TOKEN to the content of the file `token` in the service's folder.")
        # A site's proxy cannot reach this machine's loopback, and must not see the token.
        direct = [urllib.request.ProxyHandler({})] * (address.hostname in _LOOPBACK)
        self._opener = urllib.request.build_opener(*direct)

    def json(self, method: str, path: str, content: bytes | None = None, **query: Any) -> Any:
        try:
            return json.loads(self.request(method, path, content, **query))
        except ValueError as error:
            if isinstance(error, StudyError):
                raise
            raise RunError(f"{self.server} does not answer as a uqdist service.") from None

    def request(self, method: str, path: str, content: bytes | None = None, **query: Any) -> bytes:
        given = urlencode({key: value for key, value in query.items() if value is not None}, doseq=True)
        request = urllib.request.Request(f"{self.server}{path}?{given}".rstrip("?"), content, method=method)
        request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        request.add_header("Content-Type", "application/octet-stream")
        try:
            with self._opener.open(request, timeout=_TIMEOUT) as answer:
                return bytes(answer.read())
        except urllib.error.HTTPError as error:
            with error:
                raise self._refusal(error.code, error.read()) from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                advice = "To trust the service's own certificate, name its file in SSL_CERT_FILE."
                raise RunError(f"{self.server} is not trusted: {cause.verify_message}. {advice}") from None
            said = str(getattr(cause, "strerror", None) or cause).rstrip(".")
            advice = "Is `uqdist serve` running there, and is the tunnel open?"
            raise SiteFault(f"cannot reach {self.server}: {said}.", advice, refused=False) from None

    def _refusal(self, status: int, content: bytes) -> StudyError | RunError:
        try:
            said = dict(json.loads(content))
            detail = str(said["detail"])
        except (ValueError, TypeError, KeyError):
            return SiteFault(f"{self.server} answered {status}, and not as a uqdist service.", status=status)
        if status not in _WRONG_CALL:
            return (
                RunError(detail) if status == http.HTTPStatus.CONFLICT else SiteFault(detail, status=status)
            )
        error = StudyError(said.get("cause") or detail, said.get("key", ""))
        error.file = said.get("file", "")
        return error
