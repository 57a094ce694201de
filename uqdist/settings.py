"""The base of every table in a study: checked on construction, with errors that name the key."""

import json
import math
import re
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from uqdist.errors import StudyError, suggest


class Settings(BaseModel):
    """Immutable keyword settings. A wrong key or value raises `StudyError`."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**{key: plain(value) for key, value in keys.items()})
        except ValidationError as error:
            raise self._explain(error) from None

    @classmethod
    def of(cls, table: object) -> Self:
        """Accept an instance, or the table that describes one."""
        return table if isinstance(table, cls) else cls(**as_table(table))

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return f"unknown key. {suggest(key, cls.model_fields)}"

    @classmethod
    def _explain(cls, error: ValidationError) -> StudyError:
        # A misspelt key is also reported as a missing one. Report the misspelling, since it is the cause.
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = str(problem["loc"][0]) if problem["loc"] else ""
        context = problem.get("ctx", {})
        if isinstance(cause := context.get("error"), StudyError):
            return StudyError(cause.cause, ".".join(part for part in (key, cause.key) if part))
        if problem["type"] == "extra_forbidden":
            return StudyError(cls._unknown_key(key), key)
        if problem["type"] == "missing":
            return StudyError("this key is required.", key)
        got = shown(problem["input"])
        if problem["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", context["expected"])
            return StudyError(f"{got} is not known. {suggest(str(problem['input']), choices)}", key)
        wanted = problem["msg"].removeprefix("Input ").replace("a valid dictionary", "a table")
        return StudyError(f"{wanted.replace('a valid ', 'a ').replace('a int', 'an int')}, got {got}.", key)


class Choice(Settings):
    """Settings whose other keys depend on one choice, as a reliability analysis does on its method.

    Constructing the base class gives the chosen subclass. Those load on demand from `variants`.
    """

    variants: ClassVar[dict[str, str]]  # name: "module:Class"
    chosen_by: ClassVar[str]

    def __new__(cls, /, **keys: Any) -> Self:
        chosen = cls
        while "variants" in vars(chosen):
            chosen = chosen.variant(chosen._choose(keys))
        return super().__new__(chosen)

    @classmethod
    def variant(cls, name: str) -> type[Self]:
        chosen: type[Self] = resolve_name(cls.variants[name])
        return chosen

    @classmethod
    def _choose(cls, keys: Mapping[str, Any]) -> str:
        name = keys.get(cls.chosen_by, next(iter(cls.variants)))
        if not isinstance(name, str) or name not in cls.variants:
            raise StudyError(f"{shown(name)} is not known. {suggest(str(name), cls.variants)}", cls.chosen_by)
        return name

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        users = [f'"{name}"' for name in cls.variants if key in cls.variant(name).model_fields]
        if not users:
            return super()._unknown_key(key)
        others = suggest(key, cls.model_fields)
        return f"this {cls.chosen_by} does not use it (only {', '.join(users)}). {others}"


def plain(value: Any) -> Any:
    """Turn NumPy values and tuples into what a study file would hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value


def as_table(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise StudyError(f"should be a table of keys, got {shown(value)}.")
    return {str(key): item for key, item in value.items()}


def as_number(value: object, key: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise StudyError(f"should be a number, got {shown(value)}.", key)
    if not abs(value) < 1e308:
        raise StudyError(f"should be a finite number, got {shown(value)}.", key)
    return float(value)


def shown(value: object) -> str:
    """Return a value as the user wrote it, shortened to fit a message."""
    if isinstance(value, float):
        text = re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.10g}")
    else:
        text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."


def as_toml(value: object) -> str:
    if isinstance(value := plain(value), Mapping):
        return "{" + ", ".join(f"{as_toml(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)


_SECONDS_IN = {"ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|sec|s|min|m|h|d)\s*")


def as_seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return float(text)
    if not text or _AMOUNT.sub("", text):
        raise StudyError(f'{shown(value)} is no duration. Write seconds, or "90s", "1h30m" or "01:30:00".')
    return math.fsum(float(amount) * _SECONDS_IN[unit] for amount, unit in _AMOUNT.findall(text))


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


Duration = Annotated[float, Field(gt=0), BeforeValidator(as_seconds)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]  # 1e6 is a count too
OneOrMore = BeforeValidator(_listed)
