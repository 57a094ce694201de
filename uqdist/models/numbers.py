"""Numbers as solvers read and print them."""

import math
import re

# CalculiX silently cuts a longer number, exponent and all.
SAFE_WIDTH = 20

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_FORTRAN_WITHOUT_LETTER = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{1,3})", re.ASCII)
_BROKEN = re.compile(r"\*{2,}|[+-]?(nan(\(\w*\))?|inf(inity)?|\d\.#\w+)", re.IGNORECASE)
_EXPONENT = re.compile(r"[eEdD][-+]?(\d*)(?![\d.]*\.)")
_HEAD_OF_NUMBER = re.compile(r"(?:(?<![^\s\d=:,;(\[])[-−]|(?<![\w.])[-−]?\d+\.?\d*(?:[eEdD][-+]?\d*)?)\Z")
_TAIL_OF_NUMBER = re.compile(
    r"(?:[\d.]*[eEdD][+-]?\d+|\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[-+]\d{3}(?![\d.])", re.ASCII
)


def parse_number(text: str) -> float | None:
    """The value of `1.5e3`, `1.5D+03` or `1.5+3`. NaN for `NaN`, `Inf` or `****`; None for other text."""
    token = text.strip().rstrip(",;")
    if not token.isascii():
        token = token.replace("−", "-").replace("–", "-")
    if match := _NUMBER.fullmatch(token):
        return float(f"{match[1]}e{match[2] or 0}")
    if match := _FORTRAN_WITHOUT_LETTER.fullmatch(token):  # no double has an exponent below -324
        return float(f"{match[1]}e{match[2]}") if int(match[2]) >= -324 else None
    return math.nan if _BROKEN.fullmatch(token) else None


def cuts_a_number(text: str, start: int, end: int, *, fixed: bool) -> str:
    """The number of which `text[start:end]` is only a part, if any.

    Fields of `fixed` width may touch, so for them it is a cut only if the rest is no number of its own.

    >>> [cuts_a_number("-4.1E-0032.5E-003", 0, end, fixed=True) for end in (8, 9)]
    ['-4.1E-0032.5E-003', '']
    """
    taken, before, rest = text[start:end], text[max(0, start - 40) : start], text[end : end + 40]
    if not taken.strip():
        return ""
    head = _HEAD_OF_NUMBER.search(before) if taken[0] in "0123456789." else None
    tail = _TAIL_OF_NUMBER.match(rest) if not taken[-1].isspace() else None
    if head and fixed and head[0][-1] not in "-−" and not _splits_wrongly(head[0], taken):
        head = None
    if tail and (not _splits_wrongly(taken, tail[0]) if fixed else tail[0][0] in "+-" and "." not in taken):
        tail = None
    return f"{head[0] if head else ''}{taken}{tail[0] if tail else ''}".strip() if head or tail else ""


def _splits_wrongly(left: str, right: str) -> bool:
    """Whether two fields that touch must be one number, or must be divided at another place."""
    ours, theirs = _EXPONENT.search(left), _EXPONENT.search(right)
    if right[0] in "+-":  # an exponent without its letter
        return bool(re.fullmatch(r"\s*[-+]?\d?\.\d+", left))
    if re.match(r"\d*[eEdD]", right):
        return True
    if not ours or ours.end() < len(left):
        return "." in left and bool(re.match(r"\d\d+\.\d+[eEdD]", right))
    if theirs and "." in right:
        return len(ours[1]) != len(theirs[1]) or bool(re.match(r"\d\d", right))
    return len(ours[1]) < 2 or (len(ours[1]) == 2 and ours[1][0] == "0" and len(right) == 1)


def plain_number(value: float) -> str:
    """The shortest exact form or, if that is wider than `SAFE_WIDTH`, the most digits that fit."""
    exact = repr(float(value))
    return exact if len(exact) <= SAFE_WIDTH else fixed(value, SAFE_WIDTH).strip()


def fixed(value: float, width: int, exponent: str = "e") -> str:
    """Exactly `width` characters with the most digits that fit.

    >>> fixed(-0.09466145283577683, 8), fixed(1.23456e-5, 8), fixed(12, 4)
    ('-.094661', '1.235e-5', '  12')
    """
    if isinstance(value, int):
        forms = [str(value)]
    elif not math.isfinite(value):
        forms = []
    else:
        forms = [form for digits in range(1, 18) for form in _forms(value, digits, exponent)]
    fitting = [form for form in forms if len(form) <= width]

    def error(form: str) -> float:
        return abs((parse_number(form) or 0.0) - value)

    best = min(fitting, key=error, default=None)
    if best is None or error(best) > 0.05 * abs(value):
        raise ValueError(f"{value!r} does not fit in {width} characters")
    return best.rjust(width)


def nastran(value: float, width: int = 8) -> str:
    """As `fixed`, but without the exponent's letter (`1.2346-5`), which only Fortran-style readers accept."""
    return fixed(value, width, exponent="")


def _forms(value: float, digits: int, letter: str) -> list[str]:
    """The ways to write `value` to this many significant digits, the most readable first."""
    mantissa, _, power_text = f"{abs(value):.{digits - 1}e}".partition("e")
    figures, power = mantissa.replace(".", ""), int(power_text)
    forms = []
    if -6 < power < 0:
        decimals = "." + "0" * (-power - 1) + figures
        forms += ["0" + decimals, decimals]
    elif 0 <= power < 24:
        forms.append(figures[: power + 1].ljust(power + 1, "0") + "." + figures[power + 1 :])
    for before_point in (1, 0, *range(2, digits + 1)):
        shifted = power + 1 - before_point
        tail = f"{letter}{shifted}" if letter else f"{shifted:+d}"
        forms.append(f"{figures[:before_point]}.{figures[before_point:]}{tail}")
    return ["-" + form for form in forms] if value < 0 else forms
