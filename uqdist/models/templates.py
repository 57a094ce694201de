"""Jinja2 templates for input decks. Every byte outside the placeholders is kept."""

import functools
import re
from collections.abc import Iterable
from typing import Any

import jinja2
import numpy as np
from jinja2 import meta
from jinja2.sandbox import SandboxedEnvironment

from uqdist.errors import StudyError, suggest
from uqdist.models.base import Values
from uqdist.models.numbers import fixed, nastran, plain_number
from uqdist.models.outputs import RunFailure
from uqdist.text import wide_encoding

_KEYWORDS = "if|elif|else|for|set|raw|macro|call|filter|with|include|import|from|extends|end[a-z]+"
PLACEHOLDER = r"""\{\{(?:[^{}"']|"[^"\n]*"|'[^'\n]*'){0,2000}?\}\}"""
_TAG_OR_BRACE = re.compile(
    rf"""(?P<raw>\{{%[-+]?\s*raw\s*[-+]?%\}}.*?\{{%[-+]?\s*endraw\s*[-+]?%\}})
       | (?P<placeholder>{PLACEHOLDER})
       | (?P<statement>\{{%[-+]?\s*(?:{_KEYWORDS})\b)
       | (?P<comment>\{{\#[-+]?\s.{{0,10000}}?\#\}})
       | (?P<brace>\{{(?=[{{%\#]))""",
    re.VERBOSE | re.DOTALL,
)
_NO_VARIABLE = re.compile(r"\{\{[-+\d.,;\seEdD]*\}\}")
# Stand-ins that Jinja2 leaves alone. It would turn CR into LF, yet must see it as white space inside a tag.
_OWN_BRACE, _CARRIAGE_RETURN = "\U000f0001", "\u2028"


def _printed(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(str(_printed(item)) for item in value)
    return plain_number(value) if isinstance(value, float) else value


_ENVIRONMENT = SandboxedEnvironment(
    undefined=jinja2.StrictUndefined, keep_trailing_newline=True, finalize=_printed, autoescape=False
)
_ENVIRONMENT.filters.update(fixed=fixed, nastran=nastran)


@functools.lru_cache(maxsize=256)
def _compiled(source: str) -> jinja2.Template:
    return _ENVIRONMENT.from_string(source)


class Template:
    """A deck or a command argument with placeholders. `label` names it in errors."""

    def __init__(self, content: bytes, label: str, known: Iterable[str]) -> None:
        self._label = label
        # Latin-1 maps each byte to one character and back, whatever the deck's real encoding.
        self._encoding = wide_encoding(content) or "latin-1"
        self._known = list(known)
        try:
            text = content.decode(self._encoding)
            self._source = _TAG_OR_BRACE.sub(self._hide_own_brace, text).replace("\r", _CARRIAGE_RETURN)
            tree = _ENVIRONMENT.parse(self._source)
            self.names = meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            raise StudyError(f"{label}, line {error.lineno}: {error.message}") from None
        except (UnicodeDecodeError, RecursionError) as error:
            raise StudyError(f"{label} cannot be read as a template: {error}.") from None
        for node in tree.find_all(jinja2.nodes.Name):
            if node.name in self.names and node.name not in self._known:
                hint = suggest(node.name, self._known)
                raise StudyError(f'{label}, line {node.lineno}: "{node.name}" is not an input. {hint}')

    def _hide_own_brace(self, match: re.Match[str]) -> str:
        if match["brace"]:
            unclosed = re.compile(r"\{\{\s*(\w+)").match(match.string, match.start())
            if unclosed and unclosed[1] in self._known:
                line = match.string.count("\n", 0, match.start()) + 1
                raise StudyError(f'{self._label}, line {line}: "{unclosed[0]}" is not closed with "}}}}".')
            return _OWN_BRACE
        if match["placeholder"] and _NO_VARIABLE.fullmatch(match[0]) and re.search(r"\d", match[0]):
            uses_input = set(re.findall(r"(?<![\w.])[eEdD]\w*", match[0])) & set(self._known)
            return match[0] if uses_input else _OWN_BRACE + match[0][1:]
        return match[0]

    def render(self, values: Values) -> bytes:
        try:
            text = _compiled(self._source).render(values)
            return text.replace(_CARRIAGE_RETURN, "\r").replace(_OWN_BRACE, "{").encode(self._encoding)
        except Exception as error:
            raise RunFailure(f"{self._label} could not be filled in: {error}.") from None
