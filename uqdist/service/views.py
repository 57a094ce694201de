"""The report and the runs of one of the service's studies. These run in a process of their own."""

from pathlib import Path

from uqdist.errors import ignore_library_warnings
from uqdist.execution.activity import Activity
from uqdist.report.page import body_html
from uqdist.service.calls import ROWS, StudyCall
from uqdist.service.loading import load, rows_in
from uqdist.study import viewing
from uqdist.study.export import write_csv
from uqdist.study.viewer import View


def report_body(call: StudyCall, is_running: bool, waiting: str) -> str:
    ignore_library_warnings()
    view = View(load(call), {} if is_running else None, Activity(waiting), [])
    return body_html(viewing.report_data_of(view))


def export(call: StudyCall, target: Path, of_all_studies: bool) -> None:
    assert call.folder is not None
    rows = rows_in(call.folder / ROWS)  # before the store, which then has all of them
    columns = viewing.run_columns(load(call))
    write_csv(columns if of_all_studies else {name: each[rows] for name, each in columns.items()}, target)
