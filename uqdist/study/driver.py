"""One call of a study: lock the store, start the workers, run the analysis, and stop all that was started."""

import contextlib
import dataclasses
import functools
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from uqdist.analyses.base import Result, as_stored
from uqdist.arrays import Ints
from uqdist.context import Context, Values, strict
from uqdist.errors import HandOver, StudyError, at, counted, in_file
from uqdist.execution.activity import ActivityLog
from uqdist.execution.clusters import Inline, Local
from uqdist.execution.dispatcher import Counts, Dispatcher, Listener
from uqdist.execution.evaluator import StoredEvaluator
from uqdist.execution.folders import RunFolders
from uqdist.execution.jobs import ModelRunner
from uqdist.execution.launch import start_pool
from uqdist.execution.recovery import read_folders
from uqdist.faults import Retrying, cannot_write, is_passing
from uqdist.models.base import BlackBox, digest
from uqdist.models.program import ProgramModel
from uqdist.no_result import no_result_rule
from uqdist.report.notebook import NotebookView
from uqdist.store import layout, paths, records
from uqdist.store.lock import Lock
from uqdist.store.store import Store, identity_of
from uqdist.study import rereading, store_link
from uqdist.study.categories import keep_texts
from uqdist.study.definition import StudyDefinition
from uqdist.study.gathering import gather
from uqdist.study.journal import Journal, question_of
from uqdist.study.progress import Progress
from uqdist.study.remarks import reader_warnings, without_numbers
from uqdist.study.same_model import check_input_names, reconcile
from uqdist.text import near
from uqdist.version import __version__

if TYPE_CHECKING:
    from distributed import Client

# Keys that the first release lacked. At these defaults they are left out of a stamp, so that old stamps stay
# valid.
_LATER_KEYS = {
    "second_level": "direct",
    "no_result": "unknown",
    "no_result_if": None,
    "classifier": "gaussian-process",
    "scatter": "real",
    **dict.fromkeys(("sweep", "given", "characteristic", "credible", "excitation", "time_step")),
}


@contextlib.contextmanager
def driving(
    study: StudyDefinition,
    progress: Progress | None = None,
    client: "Client | None" = None,
    kind: "type[Driver] | None" = None,
) -> Iterator["Driver"]:
    with in_file(study.file), contextlib.closing(progress or Progress()) as display:
        try:
            yield (kind or Driver)(study, display, client)
        except StudyError as error:
            if study.file is None:  # a script has keywords, not flags
                error.cause = re.sub(r"--(same|new)-model", r"\1_model=True", error.cause)
            raise


def _needed_elsewhere(study: StudyDefinition) -> set[str]:
    """Return the inputs that the model need not use, such as a strength that only `failure` names."""
    keys = [
        key for key in (*study.analysis.asks, *study.analysis.also_asks) if key not in ("design", "sweep")
    ]
    asked = set(re.findall(r"\w+", str([getattr(study.analysis, key) for key in keys])))
    return study.inputs.indirect | (asked if isinstance(study.model, ProgramModel) else set())


def _repeated_seeds(study: StudyDefinition, model: BlackBox) -> list[str]:
    inputs = study.inputs
    if not model.uses_seed or study.analysis.varied or not 0 < len(inputs.discrete) == inputs.dimension:
        return []
    return [
        "A run's seed follows from its inputs, and all of these are discrete. So each combination of states "
        "gets only one seed. To sample the model's own scatter, add a continuous input that it ignores."
    ]


class Driver:
    """Loads the model, opens the store, and gives the analysis an evaluator."""

    def __init__(self, study: StudyDefinition, progress: Progress, client: "Client | None" = None) -> None:
        self._study, self._progress, self._client = study, progress, client
        inputs = study.inputs
        with at("model"):
            model = self._load_model(_needed_elsewhere(study))
            model.take_inputs(inputs.fields, inputs.derived)
            model.take_discrete(inputs.categories, inputs.integers & inputs.discrete.keys())
        self._outputs_checked = False
        if model.output_names is not None:
            self._check_outputs(model.output_names)
        integers = inputs.integers - {
            name for name, values in study.analysis.varied.items() if any(value % 1 for value in values)
        }
        self.runner = ModelRunner(model, inputs.names, integers, RunFolders(paths.runs_folder(study.store)))
        self.identity = records.Identity(inputs.names, model.fingerprint, model.reading)
        self.activity = ActivityLog(self.runner.folders.root, progress.activity, progress.stage)
        self._retrying = Retrying(study.cluster.retry_limit, self.activity.fault)
        self._sent: set[int] = set()  # the rows that this call has paid for
        self.warnings = [*study.warnings, *model.warnings, *_repeated_seeds(study, model)]
        self.corrections: list[str] = []  # what opening the store changed in it
        for warning in self.warnings:
            progress.note(f"Warning: {warning}")

    def _load_model(self, indirect: set[str]) -> BlackBox:
        return self._study.model.load(self._study.folder, self._study.inputs.stated, indirect)

    def _check_outputs(self, outputs: list[str]) -> None:
        if not self._outputs_checked:
            for name in set(outputs) & {*self._study.inputs.names, *self._study.inputs.stated}:
                raise StudyError(
                    "the model has an output of this name too. Rename one of them.", f"inputs.{name}"
                )
            with at("analysis"):
                self._study.analysis.check(self._study.inputs, outputs)
            self._outputs_checked = True

    @contextlib.contextmanager
    def locked(self) -> Iterator[Lock]:
        path = self._study.store
        with contextlib.ExitStack() as stack:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context((lock := Lock(path)).held())
            except OSError as error:
                raise cannot_write(error, path) from None
            yield lock

    @contextlib.contextmanager
    def open_store(self, *, same_model: bool = False, new_model: bool = False) -> Iterator[Store]:
        """Lock and open the store."""
        with self.locked() as lock:
            self._prepare_store(same_model=same_model, new_model=new_model)
            with self._opened(lock, same_model=same_model) as store:
                yield store

    def _prepare_store(self, *, same_model: bool, new_model: bool) -> None:
        if same_model and new_model:
            raise StudyError("--same-model and --new-model exclude each other.")
        if new_model:
            store_link.refuse_new_model(self._study)
        path = self._study.store
        try:
            if paths.exists(path) and (new_model or self._is_empty_with_other_inputs()):
                self._progress.set_aside(f"The old store is now {near(paths.set_aside(path))}.")
            if not paths.exists(path):
                layout.create(path, self.identity)
        except OSError as error:
            raise cannot_write(error, path) from None

    @contextlib.contextmanager
    def _opened(self, lock: Lock, *, same_model: bool) -> Iterator[Store]:
        with contextlib.closing(Store(self._study.store, lock)) as store:
            self._take_over(store, same_model=same_model)
            yield store

    def _take_over(self, store: Store, *, same_model: bool, is_in_use: bool = False) -> None:
        """Check that the store is this model's. Unless it `is_in_use`, add the results in run folders."""
        check_input_names(store, self.identity.inputs)
        store.order_inputs(self.identity.inputs)
        keep_texts(store, self._study.inputs)
        for note in reconcile(store, self.identity, self.runner, same_model=same_model):
            self._progress.note(note)
        self.corrections = rereading.read_again(store, self.runner)
        for correction in self.corrections:
            self._progress.note(f"Warning: {correction}")
        if not is_in_use:
            self._collect_ended_runs(store)
        if store.has_results() and not store.adopted_rows:
            self._check_outputs(store.output_names)

    def _collect_ended_runs(self, store: Store) -> None:
        pending = store.rows_with(records.Status.PENDING)
        if collected := read_folders(store, self.runner, pending, unseen_only=True):
            store.record(collected)
            self._progress.note(
                f"Collected {counted(len(collected), 'run')} that ended while no driver was up."
            )

    def _is_empty_with_other_inputs(self) -> bool:
        """Return whether the store has other inputs and no result, so that it can be set aside unasked."""
        if set(identity_of(self._study.store).inputs) == set(self.identity.inputs):
            return False
        with contextlib.closing(Store(self._study.store)) as store:
            return not store.has_results()

    def run(
        self,
        *,
        same_model: bool = False,
        new_model: bool = False,
        retry_failed: bool = False,
        submitted: bool = False,
    ) -> Result:
        """After a passing fault the study resumes from its store, as it would for a new call.

        A `submitted` driver also waits for the lock.
        """

        def attempt(lock: Lock) -> Result:
            with self._opened(lock, same_model=same_model) as store:
                result = self._analyse(store, retry_failed=retry_failed, same_model=same_model)
                data = gather(self._study, store, has_driver=False)
                return dataclasses.replace(
                    result, _pictures=NotebookView(dataclasses.replace(data, values=strict(result.values)))
                )

        def with_lock() -> Result:
            with self.locked() as lock:
                self._prepare_store(same_model=same_model, new_model=new_model)
                return self._retrying.call(lambda: attempt(lock))

        cluster = self._study.cluster
        limit = cluster.retry_limit if submitted or cluster.in_submitted_job else 0
        return Retrying(limit, self.activity.fault, submitted=True).call(with_lock)

    @contextlib.contextmanager
    def evaluator(self, store: Store, question: str, *, trial: bool = False) -> Iterator[StoredEvaluator]:
        """A `trial` has one worker, and stops at any fault."""
        analysis, cluster, workers = self._study.analysis, self._study.cluster, 1 if trial else None
        cluster = cluster.model_copy(update={"retry_for": 0}) if trial else cluster
        if self._client is not None:
            workers = workers or analysis.batch or max(1, sum(self._client.nthreads().values()))
        size = workers or cluster.size(analysis.batch)
        size = min(size, analysis.batch or size, getattr(cluster, "max_running", None) or size)

        def count_workers() -> int:
            unknown = cluster.is_elastic and self._client is None and not analysis.batch
            return min(size, dispatcher.connected_workers()) if unknown else size

        listener = Listener(self._count_runs, self._progress.no_result, self._check_outputs)
        run_time = getattr(cluster, "run_time", None)
        start = functools.partial(start_pool, cluster, self.runner, size, self.activity, self._client)
        dispatcher = Dispatcher(store, self.runner, start, listener, most_running=size, run_time=run_time)
        dispatcher.sent = self._sent
        needed = analysis.needed_outputs(self._study.inputs)
        try:
            if trial and not isinstance(cluster, Inline | Local):
                dispatcher.connected_workers()
                self.activity.stage("connected")
                dispatcher.check_model()
                self.activity.stage("solver found")
            yield StoredEvaluator(store, dispatcher, question=question, needed=needed, workers=count_workers)
        except OSError as error:
            raise cannot_write(error, self.runner.folders.root) from None
        finally:
            ending = sys.exception()
            will_resume = bool(ending and cluster.retry_limit and is_passing(ending))
            dispatcher.close(hand_over=will_resume or isinstance(ending, HandOver))

    def _count_runs(self, counts: Counts) -> None:
        self._progress.counts(counts)
        if counts.ok:  # A later fault is a new one.
            self._retrying.succeeded()

    def _analyse(self, store: Store, *, retry_failed: bool, same_model: bool) -> Result:
        study, question, journal = self._study, question_of(self._study), Journal(self._study, store)
        kept = store.recall(question, "result")
        if kept and self._still_holds(kept, store) and not retry_failed:
            result = Result(**kept["result"])
            reused = result.runs["new"] + result.runs["reused"]
            warnings = [*reader_warnings(store, np.arange(len(store))), *self.warnings]
            warnings = [
                *result.warnings,
                *(
                    each
                    for each in warnings
                    if without_numbers(each) not in map(without_numbers, result.warnings)
                ),
            ]
            journal.keep({**kept["latest"], "warnings": warnings})
            return dataclasses.replace(
                result, runs={**result.runs, "new": 0, "reused": reused}, warnings=warnings
            )

        def report(values: Values) -> None:
            self._progress.estimate(summary := study.analysis.describe(values), values)
            journal.note(values, summary, len(evaluator.used))

        journal.begin()
        with self.evaluator(store, question) as evaluator:
            if retry_failed:
                # A collapse would only be paid for again, unless the model has changed.
                has_meaning = None if same_model else no_result_rule(study.analysis).applies
                evaluator.retry_failed(has_meaning, self._own_rows())
            with np.errstate(all="ignore"):  # the analyses test for values that are not finite themselves
                context = Context(study.inputs, evaluator, study.seed, report, self.runner.model.uses_seed)
                result = study.analysis.run(context)
            warnings = [*reader_warnings(store, evaluator.used), *result.warnings, *self.warnings]
            conflict = {"conflict": study.inputs.conflicts} if study.inputs.conflicts else {}
            result = dataclasses.replace(
                result, values=result.values | conflict, runs=evaluator.counts(), warnings=warnings
            )
        self._progress.estimate(result.summary, result.values)
        journal.conclude(result, evaluator.used)
        if study.analysis.learns and store.has_results() and journal.latest["estimate"]:
            kept = {"stamp": self._stamp(store), "latest": journal.latest, "result": as_stored(result)}
            store.remember(question, "result", kept | {"revision": study.analysis.revision})
        return dataclasses.replace(result, warnings=[*self.corrections, *result.warnings])

    def _own_rows(self) -> Ints | None:
        """The rows that `retry` may repeat, if the store also holds the runs of other users."""
        return None

    def _still_holds(self, kept: Values, store: Store) -> bool:
        # Results without a revision may have skipped stricter checks, if they took no run.
        is_sound = "revision" in kept or kept["result"]["runs"]["new"] > 0
        analysis = self._study.analysis
        is_spared = analysis.revision_spares_converged and kept["result"]["status"] == "converged"
        is_current = is_spared or kept.get("revision", 1) == analysis.revision
        return is_sound and is_current and bool(kept["stamp"] == self._stamp(store))

    def _stamp(self, store: Store) -> str:
        """Return a digest of all that a stored result depends on.

        The path of active learning depends on timing, so the stored result is returned while this stays the
        same.
        """
        analysis = self._study.analysis
        at_default = {
            key for key, default in _LATER_KEYS.items() if getattr(analysis, key, default) == default
        }
        settings = analysis.model_dump_json(exclude={"batch", "device", *at_default})
        runs = store.column("status").tobytes()
        return digest(settings, str(self._study.seed), repr(store.identity), runs, __version__)
