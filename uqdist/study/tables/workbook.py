"""The rows of an xlsx workbook."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from uqdist.errors import StudyError
from uqdist.study.tables.cells import Exact, Row, cleaned

# This refuses a small archive that would unpack to fill the memory. Chosen by judgement.
MAX_UNPACKED_MB = 50
_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 1000


def read_sheets(data: bytes, name: str) -> dict[str, list[Row]]:
    """Each visible sheet's rows that are not empty, with their numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 2**20:
                raise StudyError(
                    f"{name} unpacks to more than the limit of {MAX_UNPACKED_MB} MB. Save it as CSV."
                )
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in visible}
    except StudyError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise StudyError(
            f"{name} cannot be read as an xlsx workbook ({str(error)[:80]}). Save it as CSV."
        ) from None


def _rows(values: Any, formulas: Any) -> list[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    both = zip(values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=False)
    for number, (row, sources) in zip(range(1, _MOST_ROWS + 1), both, strict=False):
        if cells := cleaned(list(map(_text, row[:_MOST_COLUMNS], sources))):
            rows.append((number, cells))
    return rows


def _text(value: Any, source: Any) -> str:
    if value is None:  # a formula that no spreadsheet has computed yet must not pass for an empty cell
        return "" if source is None else str(source)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return f"the date or time {value}"
    return Exact(value) if isinstance(value, int | float) and not isinstance(value, bool) else str(value)
