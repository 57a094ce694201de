"""Jinja2 templates for input decks. Every byte outside the placeholders is kept."""

import functools
import itertools
import math
import os
import re
from collections.abc import Iterable
from typing import Any

import jinja2
import numpy as np
from jinja2 import meta, nodes
from jinja2.sandbox import SandboxedEnvironment

from uqdist.errors import StudyError, suggest
from uqdist.models import arithmetic
from uqdist.models.base import Values
from uqdist.models.numbers import fixed, nastran, plain_number
from uqdist.models.outputs import NoResult
from uqdist.text import wide_encoding

_KEYWORDS = "if|elif|else|for|set|raw|macro|call|filter|with|include|import|from|extends|end[a-z]+"
PLACEHOLDER = r"""\{\{(?:[^{}"']|"[^"\n]*"|'[^'\n]*'){0,2000}?\}\}"""
_TAG_OR_BRACE = re.compile(
    rf"""(?P<raw>\{{%[-+]?\s*raw\s*[-+]?%\}}.*?\{{%[-+]?\s*endraw\s*[-+]?%\}})
       | (?P<placeholder>{PLACEHOLDER})
       | (?P<statement>\{{%[-+]?\s*(?:{_KEYWORDS})\b(?:[^%]{{0,2000}}%\}})?)
       | (?P<comment>\{{\#[-+]?\s.{{0,10000}}?\#\}})
       | (?P<brace>\{{(?=[{{%\#]))""",
    re.VERBOSE | re.DOTALL,
)
_NO_VARIABLE = re.compile(r"\{\{[-+\d.,;\seEdD]*\}\}")
# Substitute characters that Jinja2 does not change. It would turn CR into LF, but must see CR as white space
# inside a tag.
_OWN_BRACE, _CARRIAGE_RETURN = "\U000f0001", "\u2028"


def _printed(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(str(_printed(item)) for item in value)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"a placeholder gives {value}")
    return plain_number(value) if isinstance(value, float) else value


def _environment(kind: type[SandboxedEnvironment]) -> SandboxedEnvironment:
    environment = kind(
        undefined=jinja2.StrictUndefined, keep_trailing_newline=True, finalize=_printed, autoescape=False
    )
    environment.filters.update(fixed=fixed, nastran=nastran)
    return environment


_ENVIRONMENT = _environment(arithmetic.Arithmetic)
_OF_VERSION_1 = _environment(SandboxedEnvironment)  # tells whether stored runs came from another deck


@functools.lru_cache(maxsize=256)
def _compiled(environment: SandboxedEnvironment, source: str) -> jinja2.Template:
    return environment.from_string(source)


class Template:
    """A deck or a command argument with placeholders. `label` names it in errors."""

    def __init__(self, content: bytes, label: str, known: Iterable[str]) -> None:
        self._label = label
        # Latin-1 maps each byte to one character and back, whatever the deck's real encoding.
        self._encoding = wide_encoding(content) or "latin-1"
        self._known = list(known)
        self.warnings: list[str] = []
        try:
            text = content.decode(self._encoding)
            self._source = _TAG_OR_BRACE.sub(self._prepared, text).replace("\r", _CARRIAGE_RETURN)
            self.content = content
            tree = _ENVIRONMENT.parse(self._source)
            self.names = meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            hint = ' For a power, write "**".' * ("'^'" in str(error.message))
            raise StudyError(f"{label}, line {error.lineno}: {error.message}{hint}") from None
        except (UnicodeDecodeError, RecursionError) as error:
            raise StudyError(f"{label} cannot be read as a template: {error}.") from None
        self._check_names(tree)
        self._check_operators(tree)
        self.may_have_changed = bool(self.warnings) or any(
            tree.find(kind) for kind in (nodes.Pow, nodes.And, nodes.Or)
        )

    def _check_names(self, tree: nodes.Template) -> None:
        called = {id(vars(node)["node"]) for node in tree.find_all((nodes.Call, nodes.Getattr))}
        for node in tree.find_all(nodes.Name):
            if node.name not in self.names or node.name in self._known:
                continue
            # If there is an input E that is never used, e is a typing error and not Euler's number.
            is_slip = node.name == "e" and "E" in self._known and "E" not in self.names
            is_constant = isinstance(arithmetic.NAMES.get(node.name), float) and not is_slip
            if not is_constant and not (id(node) in called and node.name in arithmetic.NAMES):
                kind, choices = (
                    ("a function", arithmetic.FUNCTIONS) if id(node) in called else ("an input", self._known)
                )
                raise StudyError(
                    f'{self._label}, line {node.lineno}: "{node.name}" is not {kind}. '
                    f"{suggest(node.name, choices)}"
                )

    def _check_operators(self, tree: nodes.Template) -> None:
        for product in tree.find_all(nodes.Mul):
            if any(map(_is_formatted, (product.left, product.right))):
                raise StudyError(
                    f"{self._label}, line {product.lineno}: this multiplies the text of a number, which "
                    "repeats it. Put the product in brackets, as in {{ (2 * E) | fixed(8) }}."
                )
        tests = {id(vars(node)["test"]) for node in tree.find_all((nodes.If, nodes.CondExpr))}
        for node in tree.find_all(nodes.Filter):
            last = (
                getattr(node.node, "right", None) if node.name == "_truth" and id(node) not in tests else None
            )
            if isinstance(last, nodes.Name | nodes.Const) and not isinstance(getattr(last, "value", 0), str):
                self.warnings.append(
                    f"{self._label}, line {node.lineno}: `and` and `or` give true or false, as in an "
                    "expression. To choose a number, write `a if a else b`."
                )

    def _prepared(self, match: re.Match[str]) -> str:
        """Return a tag in the form that Jinja2 needs, or the substitute for a brace of the solver."""
        text = self._hide_own_brace(match, [*self._known, "e"])
        if not (match["placeholder"] or match["statement"]) or text.startswith(_OWN_BRACE):
            return text
        if re.match(r"\{\{-[^\s}]", text) and not text.endswith("-}}"):  # Jinja2 would drop this minus sign
            line = match.string.count("\n", 0, match.start()) + 1
            self.warnings.append(
                f'{self._label}, line {line}: the "-" in {text[:40]} was read as a minus sign. Write '
                '"{{ -x }}" for that, or "{{- x }}" to remove the white space before it.'
            )
            text = f"{{{{ {text[2:]}"
        return arithmetic.with_full_decimals(text)

    def _hide_own_brace(self, match: re.Match[str], names: list[str]) -> str:
        if match["brace"]:
            unclosed = re.compile(r"\{\{\s*(\w+)").match(match.string, match.start())
            if unclosed and unclosed[1] in self._known:
                line = match.string.count("\n", 0, match.start()) + 1
                raise StudyError(f'{self._label}, line {line}: "{unclosed[0]}" is not closed with "}}}}".')
            return _OWN_BRACE
        if match["placeholder"] and _NO_VARIABLE.fullmatch(match[0]) and re.search(r"\d", match[0]):
            uses_name = set(re.findall(r"(?<![\w.])[eEdD]\w*", match[0])) & set(names)
            return match[0] if uses_name else _OWN_BRACE + match[0][1:]
        return match[0]

    def render(self, values: Values) -> bytes:
        if self._encoding == "latin-1":  # Text must arrive as the bytes that would name a file.
            texts = {name: x for name, x in values.items() if isinstance(x, str)}
            values = {**values, **{name: os.fsencode(x).decode("latin-1") for name, x in texts.items()}}
        try:
            return self._filled(_ENVIRONMENT, self._source, values).encode(self._encoding)
        except UnicodeEncodeError as error:
            raise NoResult(f"{self._label} could not be filled in: {error}.") from None

    def _filled(self, environment: SandboxedEnvironment, source: str, values: Values) -> str:
        try:
            with np.errstate(all="ignore"):
                text = _compiled(environment, source).render({**arithmetic.NAMES, **values})
        except Exception as error:
            raise NoResult(f"{self._label} could not be filled in: {str(error).rstrip('.')}.") from None
        return text.replace(_CARRIAGE_RETURN, "\r").replace(_OWN_BRACE, "{")

    def change_since_version_1(self, values: Values) -> str:
        """The first line that Jinja2's own arithmetic filled in differently, if any."""
        text = self.content.decode(self._encoding)
        source = _TAG_OR_BRACE.sub(lambda match: self._hide_own_brace(match, self._known), text)
        old = self._filled(_OF_VERSION_1, source.replace("\r", _CARRIAGE_RETURN), values)
        lines = itertools.zip_longest(
            old.split("\n"), self._filled(_ENVIRONMENT, self._source, values).split("\n"), fillvalue=""
        )
        for before, now in lines:
            if before != now:
                return f'{self._label} now gives "{now.strip()[:80]}" where it gave "{before.strip()[:80]}"'
        return ""


def _is_formatted(node: nodes.Expr) -> bool:
    """Whether it is the text of a number, as in `E | fixed(8)` and `"%.3f" % E`."""
    if isinstance(node, nodes.Mod):
        return isinstance(node.left, nodes.Const) and bool(
            re.fullmatch(r"%[-+\d.]*[defgEG]", str(node.left.value))
        )
    return isinstance(node, nodes.Filter) and node.name in ("fixed", "nastran")
