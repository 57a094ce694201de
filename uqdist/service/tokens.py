"""The service's two tokens. Each is a file that only its owner can read."""

import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from uqdist.atomic import replace_file
from uqdist.errors import StudyError

_SHORTEST = 16  # characters, for a token that the operator wrote


@dataclass(frozen=True)
class Tokens:
    full: str
    read_only: str

    @classmethod
    def of(cls, data: Path) -> Self:
        """Read the tokens, and make those that are missing."""
        tokens = cls(_token(data / "token"), _token(data / "read-token"))
        if tokens.full == tokens.read_only:
            raise StudyError(f"{data / 'read-token'} holds the full token. Delete it to get a new one.")
        return tokens

    def may_change(self, given: str) -> bool:
        return _is_same(given, self.full)

    def may_look(self, given: str) -> bool:
        return self.may_change(given) | _is_same(given, self.read_only)


def _is_same(given: str, token: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), token.encode())


def _token(path: Path) -> str:
    if not path.exists():
        replace_file(path, f"{secrets.token_hex(24)}\n".encode(), private=True, durable=True)
    token = path.read_bytes().decode(errors="replace").strip()
    if len(token) < _SHORTEST or not (token.isascii() and token.isprintable()):
        raise StudyError(
            f"{path} must hold at least {_SHORTEST} ASCII characters. Delete it to get a new token."
        )
    return token
