"""`uqdist submit` and `uqdist cancel`."""

import os
import signal
import socket
import time

from uqdist.analyses.base import Result
from uqdist.errors import RunError, StudyError, listing
from uqdist.execution.activity import ActivityLog
from uqdist.execution.batch.chain import Chain
from uqdist.execution.batch.cluster import Batch
from uqdist.execution.batch.driver_job import DriverJob
from uqdist.execution.clusters import Call
from uqdist.execution.launch import driver_submission
from uqdist.models.external import ExternalModel, cannot_start
from uqdist.store.lock import live_driver
from uqdist.store.paths import runs_folder
from uqdist.study.driver import driving
from uqdist.study.progress import PlainLines, on_stderr
from uqdist.study.study import Study

# Seconds that `cancel` waits for the driver to stop before it reports an error. Chosen by judgement.
_STOPS_WITHIN = 60


def submit(study: Study, options: list[str], *, dry_run: bool, same_model: bool, new_model: bool) -> str:
    """Check the study and submit its driver, so that a mistake shows before the job waits in the queue."""
    assert study.file is not None
    if isinstance(study.model, ExternalModel):
        raise cannot_start()
    cluster = study.cluster
    with driving(study) as driver:
        if new_model and not cluster.shares_store:
            raise StudyError("is on the cluster's volume. For a new model, name another.", "store")
        options = [*options, "--same-model"] if same_model and not cluster.shares_store else options
        submission = driver_submission(cluster, Call(study.file.absolute(), study.store, options))
        if dry_run:
            return submission.text.rstrip()
        submission.check_none_active()
        if cluster.shares_store:
            # Open the store here, once. With --new-model, each job in turn would otherwise set it aside
            # again.
            with driver.open_store(same_model=same_model, new_model=new_model):
                pass
        return submission.send()


def run_as_job(study: Study, deadline: float) -> Result:
    """Run the study as one job of its chain. `deadline` is the Unix time at which the job is ended."""
    chain = Chain.of(study.store, study.cluster)
    if chain is None:
        raise StudyError("is no batch system, and this command is only for its jobs.", "cluster.kind")
    activity = ActivityLog(runs_folder(study.store), PlainLines().activity)
    with DriverJob(chain, deadline, activity.fault).running(), driving(study, on_stderr()) as driver:
        return driver.run(submitted=True)


def _cancel_on_cluster(study: Study) -> list[str]:
    chain = Chain.of(study.store, study.cluster)
    if chain and chain.has_ended and not isinstance(study.cluster, Batch):
        chain = None  # The study may have moved to a machine without that batch system.
    return [*(chain.cancel() if chain else []), *study.cluster.cancel(study.store)]


def cancel(study: Study) -> str:
    stopped = _cancel_on_cluster(study)
    holder = live_driver(study.store)
    if holder == {}:
        raise RunError("a driver is up, but the lock file does not tell where. Stop it where you started it.")
    if holder and not any("driver job" in each for each in stopped):
        if holder["host"] != socket.gethostname():
            raise RunError(
                f"the driver is process {holder['pid']} on {holder['host']}. Cancel it from there."
            )
        try:
            os.kill(holder["pid"], signal.SIGTERM)
        except OSError as error:
            raise RunError(f"cannot stop process {holder['pid']}: {error.strerror}.") from None
        stopped.insert(0, f"the driver (process {holder['pid']})")
    deadline = time.monotonic() + _STOPS_WITHIN
    while holder and live_driver(study.store):
        if time.monotonic() > deadline:
            raise RunError(f"the driver has not stopped: process {holder['pid']} on {holder['host']}.")
        time.sleep(0.2)
    if holder:
        _cancel_on_cluster(study)  # it may have replaced some workers meanwhile
    return f"Stopped {listing(stopped)}. The finished runs are stored." if stopped else "Nothing was running."
