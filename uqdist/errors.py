"""The errors that users see. Each says where the problem is, what it is, and how to correct it."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class StudyError(ValueError):
    """The study or the call is wrong. The command line exits with status 2.

    Parameters
    ----------
    cause : str
        What is wrong, and how to correct it.
    key : str, optional
        The dotted name of the key that is wrong, such as ``"model.timeout"``.

    Attributes
    ----------
    file : str
        The study file, or an empty string if there is none.

    Examples
    --------
    >>> import uqdist as uq
    >>> try:
    ...     uq.Cluster(workers=0)
    ... except uq.StudyError as error:
    ...     print(error.key)
    workers
    """

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(cause, key)
        self.cause = cause
        self.key = key
        self.file = ""

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class RunError(RuntimeError):
    """The study could not go on. The stored runs are kept, and the command line exits with status 1.

    Typical causes are a full disk, a cluster that cannot be reached, or a model whose first runs all give
    no result. A single run without a result does not raise it.

    Parameters
    ----------
    *args : str
        The message.

    Examples
    --------
    >>> import tempfile
    >>> import uqdist as uq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = uq.Study(
    ...         inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
    ...         model=lambda x: float("nan"),
    ...         analysis=uq.Campaign(size=1),
    ...         cluster={"kind": "inline"},
    ...         folder=folder,
    ...     )
    ...     try:
    ...         study.run()
    ...     except uq.RunError as error:
    ...         print(str(error).partition(",")[0])
    the first run gave no result
    """


class HandOver(BaseException):
    """The driver must stop, and another will follow. Runs that can continue without a driver do so."""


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


def ignore_library_warnings() -> None:
    """For a process of uqdist's own. A user cannot act on the warnings of these libraries."""
    if not sys.warnoptions:
        warnings.filterwarnings(
            "ignore", module=r"(uqdist|numpy|scipy|sklearn|torch|gpytorch|linear_operator|matplotlib)\b"
        )


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the nearest choice or, if none is near, lists them all."""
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
