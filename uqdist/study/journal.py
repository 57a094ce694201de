"""What the store keeps about a question besides its runs: the current estimate and its history."""

import json
import platform
import time
from importlib import metadata
from typing import Any

import numpy as np

from uqdist.analyses.base import Result
from uqdist.arrays import Ints
from uqdist.context import Values, strict
from uqdist.models.base import digest
from uqdist.store import records
from uqdist.store.store import Store
from uqdist.study.definition import StudyDefinition
from uqdist.version import __version__

# The store's root is rewritten at every commit, so these limits keep it small. They were chosen by judgement.
_LARGEST_KEPT_RESULT, _LONGEST_KEPT_SETTING = 200_000, 2000  # characters
_MOST_POINTS = 160
_LIBRARIES = ("numpy", "scipy", "torch", "gpytorch")


def question_of(study: StudyDefinition) -> str:
    return digest(repr(study.inputs), study.analysis.question(), *study.question_parts)


def settings_of(study: StudyDefinition) -> Values:
    """Return every key of the analysis that is set. A long value is replaced by its digest."""
    keys = {key: value for key, value in study.analysis.model_dump(mode="json").items() if value is not None}
    return {
        key: value if len(text := json.dumps(value)) < _LONGEST_KEPT_SETTING else f"(digest {digest(text)})"
        for key, value in {**keys, "seed": study.seed}.items()
    }


class Journal:
    """Keeps the current estimate and its history in the store, for `status` and the report."""

    def __init__(self, study: StudyDefinition, store: Store) -> None:
        self._study, self._store, self._question = study, store, question_of(study)
        self.latest: Values = store.recall(self._question, "latest") or {}

    def begin(self) -> None:
        """Start a call. Active learning continues its history, and other methods start theirs again."""
        history = self.latest.get("history", []) if self._study.analysis.learns else []
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
        self.keep(
            {
                "status": None,
                "estimate": self.latest.get("estimate"),
                "summary": self.latest.get("summary", ""),
                "history": history,
                "settings": settings_of(self._study),
                "changes": self._study.changes,
                "model": self._store.identity.solving | self._store.identity.reading,
                "versions": f"uqdist {__version__}, Python {platform.python_version()}, {versions}",
            }
        )

    def note(self, values: Values, summary: str, used: int, **more: Any) -> None:
        """Record an estimate that is based on `used` runs.

        For active learning, the history counts all finished runs, since the surrogate is fitted to all of
        them.
        """
        values, history = strict(values), self.latest["history"]
        finished = int(np.count_nonzero(self._store.column("status") != records.Status.PENDING))
        runs = finished if self._study.analysis.learns else used
        if tracked := _tracked_values(values):
            history = [each for each in history if each[0] < runs]
            history = [*(history[::2] if len(history) >= _MOST_POINTS else history), [runs, tracked]]
        is_small = len(json.dumps(values)) < _LARGEST_KEPT_RESULT
        self.keep(
            {
                **self.latest,
                "estimate": values if is_small else None,
                "summary": summary,
                "history": history,
                **more,
            }
        )

    def conclude(self, result: Result, used: Ints) -> None:
        """Record the final result. `used` holds the rows on which it is based."""
        borrowed = np.setdiff1d(used, self._store.rows_of(self._question))
        self.note(
            result.values,
            result.summary,
            len(used),
            status=result.status,
            method=result.method,
            warnings=result.warnings,
            borrowed=[len(borrowed), float(np.nansum(self._store.column("seconds", borrowed)))],
            ended=time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime()),
        )

    def keep(self, latest: Values) -> None:
        self.latest = latest
        self._store.remember(self._question, "latest", latest)


def _tracked_values(values: Values) -> dict[str, list[float | None]]:
    """Return the numbers that the convergence history shows, each with its interval."""
    unknown = [None, None]
    found: dict[str, list[Any]] = {}
    if "pf_bounds_ci" in values:
        pairs = zip(("Lower bound", "Upper bound"), values["pf_bounds"], values["pf_bounds_ci"], strict=True)
        found = {name: [pf, *ends] for name, pf, ends in pairs}
    elif "pf" in values:
        found = {"Pf": [values["pf"], *(values.get("pf_ci") or unknown)]}
    elif "optimum" in values:
        found = {"Least cost" if "feasible" in values else "Best so far": [values["optimum"], *unknown]}
    elif "posterior_error" in values:
        found = {"Error of the posterior": [values["posterior_error"], *unknown]}
    elif "error" in values:
        error = values["error"]
        found = {
            "Unexplained variance": [max(error.values()) if isinstance(error, dict) else error, *unknown]
        }
    elif "beta_bounds" in values:
        found = {
            name: [beta, *unknown]
            for name, beta in zip(("Least β", "Greatest β"), values["beta_bounds"], strict=True)
        }
    elif list(values) == ["quantiles"]:
        found = {
            f"{each['level']:g} quantile": [each["value"], *(each["ci"] or unknown)]
            for each in values["quantiles"]
        }
    return {
        name: [None if x is None else float(f"{x:.6g}") for x in each]
        for name, each in found.items()
        if each[0] is not None
    }
