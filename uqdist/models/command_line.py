"""Splits a command, as the user wrote it, into its words."""

import itertools
import re
import shlex
import shutil
from pathlib import PurePosixPath

from uqdist.errors import StudyError
from uqdist.models.templates import PLACEHOLDER

SCRIPT_SUFFIXES = {".py", ".sh", ".bash", ".pl", ".rb", ".jl", ".m", ".R", ".tcl", ".lua", ".js", ".awk"}
_SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh"}
_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|\d?>.*|<.*")
_QUOTED = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.""", re.DOTALL)
_SEVERAL_LINES = (
    'For several commands, write steps = ["first", "second"]. To go on with one, end the line with a '
    "backslash."
)


def split(command: str) -> tuple[list[str], list[str]]:
    """Return the words as a shell would split them, with each placeholder whole, and any warnings."""
    placeholders = iter(re.findall(PLACEHOLDER, command))
    masked = re.sub(PLACEHOLDER, "\0", command).replace("\\\n", "")
    try:
        words = shlex.split(masked)
    except ValueError as error:
        raise StudyError(f"cannot be split into words: {str(error).lower()}.") from None
    unquoted = _QUOTED.sub("_", masked)
    needs_shell = next(
        (word for word in unquoted.split() if _SHELL_SYNTAX.fullmatch(word) or word[-1] == ";"), None
    )
    if words and re.match(r"\w+=", words[0]):
        needs_shell = words[0]
    if needs_shell:
        raise StudyError(
            f'runs without a shell, so "{needs_shell}" would not work. Write a list of steps, a script, or '
            f'["sh", "-c", "..."]. What the solver prints is kept in stdout.txt.'
        )
    return [re.sub("\0", lambda _: next(placeholders), word) for word in words], _of_further_lines(command)


def _of_further_lines(command: str) -> list[str]:
    """Return warnings about further lines, which only add arguments. Refuse one that names a program."""
    text = re.sub(r"\{\{\s*python\s*\}\}", "python3", command).replace("\\\n", "")
    text = _QUOTED.sub("0", re.sub(PLACEHOLDER, "0", text))
    warnings = []
    for word in [line.split()[0] for line in text.split("\n") if line.strip()][1:]:
        if word.startswith(("./", "python")) or shutil.which(word):
            raise StudyError(f'has a line that starts with "{word}", which would not run. {_SEVERAL_LINES}')
        if not re.match(r"[-+.\d]|\w+=", word):
            warnings.append(f'The line "{word} ..." only adds arguments to the command. {_SEVERAL_LINES}')
    return warnings


def named_in_shell_text(words: list[str]) -> list[str]:
    """The scripts and own programs in the text of `sh -c`."""
    texts = [
        text
        for place, (flag, text) in enumerate(itertools.pairwise(words))
        if re.fullmatch(r"-[a-z]*c", flag) and _SHELLS & {PurePosixPath(each).name for each in words[:place]}
    ]
    names = (
        name for text in texts for name in re.split(r"""[\s;&|()`"'<>]+""", re.sub(r">+\s*\S+", " ", text))
    )
    return [name for name in names if name.startswith("./") or PurePosixPath(name).suffix in SCRIPT_SUFFIXES]
