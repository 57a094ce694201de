"""The report and the runs of one of the service's studies. These run in a process of their own."""

import dataclasses
from pathlib import Path

from uqdist.errors import ignore_library_warnings
from uqdist.execution.activity import Activity
from uqdist.report.page import body_html
from uqdist.service.calls import ROWS, StudyCall
from uqdist.service.database import CANCELLED, ERROR, RUNNING
from uqdist.service.loading import load, rows_in
from uqdist.study import viewing
from uqdist.study.export import write_csv
from uqdist.study.viewer import View


def report_body(call: StudyCall, status: str, waiting: str, error: str | None) -> str:
    """For a study without a result. Only the queue knows that it was cancelled, or why it could not go on."""
    ignore_library_warnings()
    data = viewing.report_data_of(View(load(call), {} if status == RUNNING else None, Activity(waiting), []))
    if status in (CANCELLED, ERROR):
        # The solver's log follows these lines, and the report has a section for it.
        data = dataclasses.replace(data, status=status, activity=(error or "").splitlines()[:2])
    return body_html(data)


def export(call: StudyCall, target: Path, of_all_studies: bool) -> None:
    assert call.folder is not None
    rows = rows_in(call.folder / ROWS)  # before the store, which then has all of them
    columns = viewing.run_columns(load(call))
    write_csv(columns if of_all_studies else {name: each[rows] for name, each in columns.items()}, target)
