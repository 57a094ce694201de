"""Collects the report data from a study and its store."""

import collections
import json
import re
import shlex
from typing import Any

import numpy as np
from scipy import special

from uqdist.arrays import Floats, Ints
from uqdist.context import Values
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.models.external import ExternalModel
from uqdist.no_result import no_result_rule
from uqdist.report.report_data import NoResultGroup, ReportData, RunSample, Timeline
from uqdist.store.records import Status
from uqdist.store.store import Store
from uqdist.study.categories import with_texts
from uqdist.study.definition import StudyDefinition
from uqdist.study.describing import input_notes, input_rows
from uqdist.study.journal import question_of, settings_of

# These limits keep the size of a report independent of the size of the study. They are choices of layout.
_MOST_SHOWN, _MOST_BARS, _BINS = 1000, 600, 200
_MOST_REASONS, _MOST_LOGS, _LOG_LINES = 12, 5, 15
_MOST_INPUTS, _MOST_BOXES, _LONGEST_TEXT = 200, 4, 50_000
# After this many seconds without a run in progress, the timeline starts a new period of work. It keeps the
# pause between two calls from filling the picture. Chosen by judgement.
_LONG_PAUSE = 600.0


def current_status(
    store: Store | None, study: StudyDefinition, *, has_driver: bool
) -> tuple[str, dict[str, int], Values]:
    """Return the study's status, the store's counts of runs, and the journal's latest entry."""
    statuses, latest, begun = np.arange(0), None, False
    if store is not None:
        statuses = store.column("status")
        latest = store.recall(question_of(study), "latest")
        begun = latest is not None or len(store.rows_of(question_of(study))) > 0
    paused = "waiting" if isinstance(study.model, ExternalModel) else "interrupted"
    status = (latest or {}).get("status") or ("running" if has_driver else paused if begun else "not-started")
    return status, count_runs(statuses), latest or {}


def count_runs(statuses: Ints) -> dict[str, int]:
    counts = np.bincount(statuses, minlength=3).tolist()
    return {"finished": counts[Status.OK], "failed": counts[Status.FAILED], "pending": counts[Status.PENDING]}


def gather(study: StudyDefinition, store: Store | None, *, has_driver: bool) -> ReportData:
    status, counts, latest = current_status(store, study, has_driver=has_driver)
    inputs = study.inputs
    levels = np.linspace(0.002, 0.998, 200)
    boxes = {
        repr(each): name
        for name, each in reversed(inputs.imprecise.items())
        if each.is_random and not each.design_variables
    }
    keys: dict[str, Any] = {}
    if store is not None and len(store):
        keys = {
            "validation": store.recall(question_of(study), "validation"),
            "sample": _run_sample(study, store),
            "timeline": _timeline(store),
            "no_result": _no_result_groups(study, store),
            "cost": _cost(store, study, latest),
        }
    return ReportData(
        title=f"{study.file.absolute().parent.name}/{study.file.name}" if study.file else study.store.stem,
        question=study.analysis.in_words(),
        status=status,
        counts=counts,
        summary=latest.get("summary", ""),
        method=latest.get("method", ""),
        values=latest.get("estimate") or {},
        warnings=latest.get("warnings", []),
        changed=_changed(latest.get("settings"), settings_of(study)),
        history=latest.get("history", []),
        inputs=input_rows(inputs, _MOST_INPUTS),
        input_notes=list(input_notes(inputs))[:_MOST_INPUTS],
        input_boxes={
            name: (levels, *inputs.imprecise[name].envelope(special.ndtri(levels)))
            for name in list(boxes.values())[::-1][:_MOST_BOXES]
        },
        ranges={
            f"{name}.{key}".rstrip("."): (ends.low, ends.high)
            for name, unknowns in CredalSet(inputs).ranges.items()
            for key, ends in unknowns.items()
        },
        provenance=_provenance(study, latest),
        study_text=study.text[:_LONGEST_TEXT],
        **keys,
    )


def _changed(then: Values | None, now: Values) -> list[str]:
    keys = [key for key in {**then, **now} if then.get(key) != now.get(key)] if then else []
    return [key for key in keys if key not in ("batch", "device")]


def _provenance(study: StudyDefinition, latest: Values) -> dict[str, str]:
    changes = [word for change in latest.get("changes", []) for word in ("--set", change)]
    settings = latest.get("settings") or settings_of(study)
    entries = {
        "Command": shlex.join(["uqdist", "run", study.file.name, *changes]) if study.file else "",
        "Ended": latest.get("ended", ""),
        "Software": latest.get("versions", ""),
        "Settings": ", ".join(
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()
        ),
        "Model": "; ".join(
            f"{part}: {value}" for part, value in list(latest.get("model", {}).items())[:_MOST_INPUTS]
        ),
        "Runs": f"{study.store.name} holds them. With it, the same command makes no new run.",
    }
    return {name: text for name, text in entries.items() if text}


def _run_sample(study: StudyDefinition, store: Store) -> RunSample | None:
    no_result = no_result_rule(study.analysis)
    rows = store.rows_with(Status.OK, *[Status.FAILED] * (no_result.meaning != "unknown"))
    if not store.has_results() or set(store.names) != set(study.inputs.names):
        return None
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_SHOWN).round().astype(int))]
    runs, inputs = store.runs(rows), study.inputs
    g, fails, is_system = None, None, False
    criterion = study.analysis.failure_condition
    if criterion and criterion.outputs(inputs) <= runs.outputs.keys():
        fails, known = criterion.fails(runs, inputs)
        runs, rows, fails = runs[known], rows[known], fails[known]
        g_values = criterion.g_values(runs, inputs)
        if is_system := len(g_values) > 1 and len(runs.points) > 1:  # the comparisons may differ in unit
            spread = np.nanstd(g_values, axis=1, keepdims=True)
            g_values = g_values / np.where(spread > 0, spread, 1.0)
        g = criterion.combine(g_values)
    columns = with_texts(store, inputs, runs.points)
    varying = {name: x for name, x in columns.items() if (x != x[:1]).any()}
    numbers = {name: y for name, y in runs.outputs.items() if y.ndim == 1}
    return RunSample(rows, dict(list(varying.items())[:_MOST_INPUTS]), numbers, g, fails, is_system)


def _timeline(store: Store) -> Timeline | None:
    status, started, seconds = (store.column(name) for name in ("status", "started", "seconds"))
    rows = np.flatnonzero((status != Status.PENDING) & np.isfinite(started + seconds))
    if not len(rows):
        return None
    rows = rows[np.argsort(started[rows], kind="stable")]
    ended = np.maximum.accumulate((started + seconds)[rows])
    pauses = np.flatnonzero(started[rows[1:]] - ended[:-1] > max(_LONG_PAUSE, 3 * seconds[rows].max()))
    rows = rows[pauses[-1] + 1 :] if len(pauses) else rows
    start, length = started[rows] - started[rows[0]], seconds[rows]
    # The runs of one vectorised call share its start, and its time in equal parts.
    start += (np.arange(len(start)) - np.searchsorted(start, start)) * length
    edges = np.linspace(0, max(1e-3, float((start + length).max())), _BINS + 1)

    def passed(times: Floats) -> Floats:
        """At each edge, the total time since those of `times` that lie before it."""
        before = np.searchsorted(times := np.sort(times), edges)
        return np.asarray(before * edges - np.append(0, np.cumsum(times))[before])

    busy = np.diff(passed(start) - passed(start + length)) / edges[1]
    drawn = slice(None) if len(rows) <= _MOST_BARS else slice(0)
    workers = np.unique(store.column("worker", rows[drawn]), return_inverse=True)[1]
    return Timeline(workers, start[drawn], length[drawn], status[rows[drawn]] == Status.OK, edges, busy)


def _no_result_groups(study: StudyDefinition, store: Store) -> list[NoResultGroup]:
    rows = store.rows_with(Status.FAILED)
    reasons = dict(zip(rows.tolist(), store.column("reason", rows).tolist(), strict=True))
    alike = collections.defaultdict(list)
    for row, reason in reasons.items():  # reasons that differ only in their numbers form one group
        alike[re.sub(r"-?\d*\.\d[\d.e+-]*", "", reason)].append(row)
    no_result = []
    for place, same in enumerate(sorted(alike.values(), key=len, reverse=True)[:_MOST_REASONS]):
        first = np.array(same[:1])
        columns = with_texts(store, study.inputs, store.points(first))
        point = {name: column.item() for name, column in list(columns.items())[:12]}
        log = "\n".join(str(store.column("log", first)[0]).splitlines()[-_LOG_LINES:]) * (place < _MOST_LOGS)
        no_result.append(NoResultGroup(reasons[same[0]], len(same), same[:8], point, log))
    return no_result


def _cost(store: Store, study: StudyDefinition, latest: Values) -> dict[str, tuple[int, float]]:
    seconds, ended = store.column("seconds"), store.column("status") != Status.PENDING
    own = store.rows_of(question_of(study))
    cost = {"own": (int(ended[own].sum()), float(np.nansum(seconds[own])))}
    cost |= {"borrowed": (latest["borrowed"][0], latest["borrowed"][1])} if "borrowed" in latest else {}
    return cost | {"all": (int(ended.sum()), float(np.nansum(seconds)))}
