"""Numbers and titles, as people type them."""

import math
import re
import unicodedata

Row = tuple[int, list[str]]  # line number, cells

_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_LIKE_A_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,'’ ]*(?<!,)([eEdD][+-]?\d+)?", re.ASCII)


class Exact(str):
    """A workbook's number. Unlike typed text, it has no marks that could be misread."""


def is_like_a_number(cell: str) -> bool:
    return bool(_LIKE_A_NUMBER.fullmatch(cell))


def cleaned(raw: list[str]) -> list[str]:
    """Without stray spaces, and without the empty cells at the end."""
    cells = [cell if isinstance(cell, Exact) else _clean(cell) for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = "".join(" " if char.isspace() else char for char in cell if unicodedata.category(char) != "Cf")
        cell = unicodedata.normalize("NFC", cell.replace("−", "-"))
    return cell.strip()


def bare(title: str) -> str:
    """Without letter case, and without a unit in brackets."""
    return re.sub(r"\s*(\[\D.*\]|\(.*\))$", "", " ".join(title.lstrip("# ").split())).lower()


def decimal_mark(cell: str) -> str:
    """The decimal mark that this cell proves to be in use, if any."""
    present = [mark for mark in ".," if mark in cell and not isinstance(cell, Exact)]
    if len(present) != 1:
        return max(present, key=cell.rfind, default="")
    if _THOUSANDS[present[0]].fullmatch(cell):
        return {".": ",", ",": "."}[present[0]] if cell.count(present[0]) > 1 else ""
    return present[0]


def read_number(cell: str, marks: set[str], *, point_is_usual: bool) -> float:
    """`marks` are the decimal marks that the other cells prove. Raises `ValueError` with the cause."""
    if isinstance(cell, Exact):
        return float(cell)
    text = re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell
    mark = decimal_mark(text)
    if not mark and ("," in text or "." in text):  # as in 1,234: only the rest of the file can tell
        if len(marks) == 1:
            (mark,) = marks
        elif "," in text or marks or not point_is_usual:
            raise ValueError(f"{cell} may have a decimal mark or a thousands mark. Add or drop a digit.")
    grouping = "." if mark == "," else ","
    whole, point, decimals = text.partition(mark or ".")
    if _THOUSANDS[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    text = f"{whole}{'.' if point else ''}{decimals}"
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(re.sub("[dD]", "e", text))):
        raise ValueError(f'"{cell[:40]}" is no number.' if cell else "the cell is empty.")
    return value
