"""Finds a study's store and its driver, which may be on a cluster, and why the study is waiting."""

import copy
import dataclasses
import math
import time

from uqdist.errors import RunError
from uqdist.execution.activity import Activity
from uqdist.execution.batch.chain import Chain
from uqdist.execution.clusters import Submitted
from uqdist.store.lock import Holder, live_driver
from uqdist.store.paths import runs_folder
from uqdist.study.definition import StudyDefinition

# Seconds between the questions that a live page puts to the cluster. Chosen by judgement.
_ASK_EVERY = 20.0


@dataclasses.dataclass(frozen=True)
class View:
    study: StudyDefinition  # with a store that can be read from here
    driver: Holder | None
    activity: Activity
    warnings: list[str]


class Viewer:
    def __init__(self, study: StudyDefinition) -> None:
        self._study = study
        self._submitted, self._warnings, self._asked_at = Submitted(), list[str](), -math.inf

    def look(self) -> View:
        # The lock is read before the store, so that a study that has just ended is not shown as interrupted.
        study, driver = self._study, live_driver(self._study.store)
        submitted = self._ask_cluster() if driver is None else Submitted()
        if submitted.store:
            study = copy.copy(study)
            study.store = submitted.store
        driver = submitted.driver if driver is None else driver
        activity = Activity.read(runs_folder(study.store))
        if driver is None:
            activity = dataclasses.replace(activity, waiting=submitted.waiting)
        return View(study, driver, activity, self._warnings if driver is None else [])

    def _ask_cluster(self) -> Submitted:
        if time.monotonic() - self._asked_at > _ASK_EVERY:
            store, cluster = self._study.store, self._study.cluster
            chain = Chain.of(store, cluster) if cluster.shares_store else None
            try:
                self._submitted, self._warnings = chain.look_up() if chain else cluster.look_up(store), []
            except RunError as error:
                if not cluster.shares_store and not store.exists():
                    raise
                self._warnings = [f"The cluster could not be asked about a submitted driver: {error}"]
            self._asked_at = time.monotonic()
        return self._submitted
