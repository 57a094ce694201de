"""The driver of a study whose store and workers are shared. It runs in the study's own process."""

import contextlib
import io
import os
import socket
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from uqdist.analyses.base import Result
from uqdist.arrays import Ints
from uqdist.atomic import replace_file
from uqdist.context import strict
from uqdist.errors import RunError, ignore_library_warnings, in_file
from uqdist.execution.activity import Activity
from uqdist.execution.clusters import Cluster, Local
from uqdist.execution.dispatcher import Dispatcher, Listener
from uqdist.execution.evaluator import StoredEvaluator
from uqdist.execution.jobs import pickled
from uqdist.faults import cannot_write, is_passing
from uqdist.models.base import BlackBox
from uqdist.models.function import PythonModel
from uqdist.service.calls import REPORT_BODY, ROWS, ROWS_TO_RETRY, Needs, StudyCall
from uqdist.service.fork_server import Ask
from uqdist.service.loading import load, rows_in
from uqdist.service.outcome import Outcome
from uqdist.service.remote_parts import RemoteDispatcher, RemoteStore
from uqdist.store.store import Store
from uqdist.study.driver import Driver
from uqdist.study.gathering import count_runs, gather
from uqdist.study.progress import PlainLines

_SHOW_EVERY = 1.0  # Seconds between counts of the study's runs. Chosen by judgement.


def drive(ask: Ask, call: StudyCall, cluster: Cluster) -> Outcome:
    """Run or resume the study on the pool of `cluster`."""
    ignore_library_warnings()
    ask("show", {"driver": {"host": socket.gethostname(), "pid": os.getpid()}})
    label = "" if call.folder else f"{call.file}: "
    with in_file(call.file), contextlib.closing(_Shown(ask, label)) as progress:
        result = SharedDriver(ask, call, cluster, progress).run_shared()
    return Outcome(result.to_dict(), str(result))


class _Shown(PlainLines):
    """Also tells the host, which answers questions about the study's status."""

    def __init__(self, ask: Ask, label: str) -> None:
        super().__init__()
        self._ask, self._label = ask, label

    def note(self, text: str) -> None:
        with contextlib.suppress(OSError):  # The log may be on a full disk.
            super().note(self._label + text)

    def estimate(self, text: str, values: Mapping[str, Any]) -> None:
        super().estimate(text, values)
        self._ask("show", {"summary": text, "estimate": strict(values)})

    def activity(self, activity: Activity) -> None:
        super().activity(activity)
        self._ask("show", {"last_fault": {"reason": activity.fault, "time": activity.fault_time}})


class SharedDriver(Driver):
    def __init__(self, ask: Ask, call: StudyCall, cluster: Cluster, progress: PlainLines) -> None:
        study = load(call)
        self._ask, self._call, self._own_cluster = ask, call, study.cluster
        study.cluster = cluster
        self._shown_at, self._kept_rows = 0.0, -1
        super().__init__(study, progress)
        self.runner.folders.is_for_clients = call.folder is not None

    def _load_model(self, indirect: set[str]) -> BlackBox:
        study = self._study
        if not isinstance(study.model, PythonModel):
            return super()._load_model(indirect)
        # On a shared worker, its imports must not meet those of another model, and it must be stoppable.
        key = repr([study.store, sorted(study.inputs.stated), study.model.vectorized])
        return study.model.load(study.folder, study.inputs.stated, indirect, isolate_as=key)

    def run_shared(self) -> Result:
        if isinstance(self._study.cluster, Local):
            self.runner.model.check_runnable()
        return self._retrying.call(self._attempt)

    def _attempt(self) -> Result:
        call = self._call
        try:
            while (is_in_use := self._ask("open_store", self.identity)) is None:
                pass
            store = cast(Store, RemoteStore(self._ask))
            self._take_over(store, same_model=call.same_model, is_in_use=is_in_use)
            self.runner.folders.claim()
            self._ask("store_is_ready")
            retry = call.retry_failed or (call.folder is not None and (call.folder / ROWS_TO_RETRY).exists())
            result = self._analyse(store, retry_failed=retry, same_model=call.same_model)
            if call.folder is not None:
                self._keep_report(store, call.folder)
        except (RunError, OSError) as error:
            if self._study.cluster.retry_limit and is_passing(error):
                self._ask("leave", True)
            raise cannot_write(error, self._study.store) if isinstance(error, OSError) else error from None
        return result

    @contextlib.contextmanager
    def evaluator(self, store: Store, question: str, *, trial: bool = False) -> Iterator[StoredEvaluator]:
        analysis, own = self._study.analysis, self._own_cluster
        licences = getattr(own, "max_running", None)
        run_time = getattr(own, "run_time", None) or getattr(self._study.cluster, "run_time", None)
        self._ask("join_pool", Needs(pickled(self.runner), analysis.batch, licences, run_time))

        def count_workers() -> int:
            workers: int = analysis.batch or self._ask("fair_share")
            return min(workers, licences or workers)

        listener = Listener(self._count_runs, self._progress.no_result, self._check_outputs)
        dispatcher = RemoteDispatcher(self._ask, listener, self._sent)
        needed = analysis.needed_outputs(self._study.inputs)
        evaluator = StoredEvaluator(
            store, cast(Dispatcher, dispatcher), question=question, needed=needed, workers=count_workers
        )
        dispatcher.on_update = lambda: self._show_runs(store, evaluator.used, _SHOW_EVERY)
        try:
            yield evaluator
        finally:
            self._sent |= dispatcher.sent
            self._show_runs(store, evaluator.used, 0)

    def _show_runs(self, store: Store, used: Ints, pause: float) -> None:
        if self._call.folder is None or time.monotonic() - self._shown_at < pause:
            return
        self._shown_at = time.monotonic()
        (self._call.folder / ROWS_TO_RETRY).unlink(missing_ok=True)
        if len(used) != self._kept_rows:
            np.save(content := io.BytesIO(), used)
            replace_file(self._call.folder / ROWS, content.getvalue(), durable=True)
            self._kept_rows = len(used)
        self._ask("show", {"runs": count_runs(store.column("status", used))})

    def _own_rows(self) -> Ints | None:
        return None if self._call.folder is None else rows_in(self._call.folder / ROWS_TO_RETRY)

    def _keep_report(self, store: Store, folder: Path) -> None:
        from uqdist.report.page import body_html  # brings matplotlib

        try:
            body = body_html(gather(self._study, store, has_driver=False))
        except Exception:  # A fault in a picture must not cost the result.
            traceback.print_exc(file=sys.stderr)
            return
        replace_file(folder / REPORT_BODY, body.encode(errors="replace"), durable=True)
