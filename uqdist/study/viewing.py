"""Reads a study's store without its lock. This is safe while a driver runs, here or on another node."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from uqdist.errors import StudyError, listing
from uqdist.execution.folders import RunFolders
from uqdist.execution.jobs import ModelRunner
from uqdist.models.program import ProgramModel
from uqdist.report.report_data import ReportData
from uqdist.store import paths
from uqdist.store.records import READERS, Status
from uqdist.store.store import Store
from uqdist.study import rereading
from uqdist.study.categories import with_texts
from uqdist.study.definition import StudyDefinition
from uqdist.study.gathering import current_status, gather
from uqdist.study.viewer import View, Viewer
from uqdist.text import check_report_name, writing_to

if TYPE_CHECKING:
    from uqdist.report.live import LivePage


@contextlib.contextmanager
def store_if_any(study: StudyDefinition) -> Iterator[Store | None]:
    if not paths.exists(study.store):
        yield None
        return
    with contextlib.closing(Store(study.store)) as store:
        if set(store.names) == set(study.inputs.names):
            store.order_inputs(study.inputs.names)
        yield store


@contextlib.contextmanager
def reading(study: StudyDefinition) -> Iterator[Store]:
    with store_if_any(study) as store:
        if store is None:
            raise StudyError(f"there are no runs yet: {study.store} does not exist.")
        yield store


def unchecked_outputs(study: StudyDefinition, store: Store | None) -> list[str]:
    """Return warnings about outputs from the readers of version 1, until a driver has corrected them."""
    if store is None or store.readers == READERS or not isinstance(study.model, ProgramModel):
        return []
    try:
        model = study.model.load(study.folder, study.inputs.stated, study.inputs.indirect)
    except StudyError as error:
        return [f"An earlier uqdist made these runs, and the model is refused now: {error}"]
    runner = ModelRunner(model, store.names, study.inputs.integers, RunFolders(paths.runs_folder(store.path)))
    model.take_inputs(study.inputs.fields, study.inputs.derived)
    if cause := rereading.changed_decks(store, runner):
        return [cause]
    names = rereading.outputs_at_risk(model)
    advice = "`uqdist check` reads the kept folders again."
    return [f"An earlier uqdist read {listing(names)}, and it misread some listings. {advice}"] * bool(names)


def run_columns(study: StudyDefinition) -> dict[str, Any]:
    """Inputs, outputs, `status`, `run`, `seconds` and `reason`."""
    with reading(study) as store:
        runs = store.runs(np.arange(len(store)))
        columns = with_texts(store, study.inputs, runs.points) | runs.outputs
        about = {
            "status": np.array([each.name.lower() for each in Status])[store.column("status")],
            "run": np.arange(len(store)),
            "seconds": store.column("seconds"),
            "reason": store.column("reason").astype(object),
        }
    for name, values in about.items():
        while name in columns:  # the user's names come first
            name = f"_{name}"
        columns[name] = values
    return columns


def status_of(view: View) -> dict[str, Any]:
    with store_if_any(view.study) as store:
        status, runs, latest = current_status(store, view.study, has_driver=view.driver is not None)
        warnings = [*view.warnings, *unchecked_outputs(view.study, store), *latest.get("warnings", [])]
    now = view.activity
    return {
        "status": status,
        "runs": runs,
        "estimate": latest.get("estimate"),
        "summary": latest.get("summary", ""),
        "warnings": warnings,
        "driver": None if view.driver is None else {key: view.driver.get(key) for key in ("host", "pid")},
        "waiting": now.waiting or None,
        "last_fault": {"reason": now.fault, "time": now.fault_time} if now.fault else None,
    }


def report_data_of(view: View) -> ReportData:
    with store_if_any(view.study) as store:
        data = gather(view.study, store, has_driver=view.driver is not None)
        warnings = [*view.warnings, *unchecked_outputs(view.study, store), *data.warnings]
    if data.status not in ("running", "interrupted", "not-started"):
        return dataclasses.replace(data, warnings=warnings)
    is_queued = view.driver is None and view.activity.waiting
    status = "queued" if is_queued else data.status
    return dataclasses.replace(data, status=status, warnings=warnings, activity=view.activity.lines())


def write_report(view: View, path: Path) -> None:
    from uqdist.report.page import page_html  # brings matplotlib

    check_report_name(path)
    if not paths.exists(view.study.store):
        raise StudyError(
            f"there is nothing to report yet: {view.study.store} does not exist. Run the study first."
        )
    page = page_html(report_data_of(view))
    with writing_to(path):
        path.write_text(page, encoding="utf-8", errors="replace")


def live_page(study: StudyDefinition, port: int) -> "LivePage":
    from uqdist.report.live import LivePage

    view = Viewer(study).look

    def state() -> Hashable:
        now = view()
        return paths.version(now.study.store), now.driver is None, now.activity

    return LivePage(lambda: report_data_of(view()), state, port)
