"""The errors that users meet. Each names the place, the cause and the way out."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class StudyError(ValueError):
    """The study or the call is wrong (exit status 2)."""

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(cause, key)
        self.cause = cause
        self.key = key
        self.file = ""

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class RunError(RuntimeError):
    """The study could not go on (exit status 1). What was stored is kept."""


class HandOver(BaseException):
    """The driver is to stop, and another will follow: runs that can go on without it should."""


@contextmanager
def at(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any `StudyError` raised inside."""
    try:
        yield
    except StudyError as error:
        error.key = f"{key}.{error.key}" if error.key else key
        raise


@contextmanager
def in_file(file: object) -> Iterator[None]:
    """Name the file, if there is one, in any `StudyError` that names none yet."""
    try:
        yield
    except StudyError as error:
        error.file = error.file or str(file or "")
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice or, if none is near, lists them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if near:
        return f'Did you mean "{by_lower_case[near[0]]}"?'
    return f"Choose from: {listing(by_lower_case.values(), most=30)}." if by_lower_case else ""


def listing(words: Iterable[str], most: int = 12) -> str:
    every = list(words)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
