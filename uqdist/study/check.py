"""`uqdist check`: show how the study was understood, and make one run at the medians."""

from collections.abc import Callable

import numpy as np

from uqdist.errors import RunError, listing
from uqdist.execution.activity import Activity
from uqdist.models.external import HOW_TO_RUN, ExternalModel
from uqdist.study.describing import describe_inputs
from uqdist.study.driver import driving
from uqdist.study.progress import Progress
from uqdist.study.remarks import reader_warnings, sources
from uqdist.study.study import Study
from uqdist.text import near


class _Stages(Progress):
    """Tells each stage of a trial on a cluster."""

    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__()
        self._say = say

    def stage(self, text: str) -> None:
        self._say(f"  [{self._clock()}] {text}")

    def set_aside(self, text: str) -> None:
        self._say(text)

    def activity(self, activity: Activity) -> None:
        if activity.waiting:
            self.stage(f"waiting: {activity.waiting}")


def check(study: Study, say: Callable[[str], None], *, same_model: bool, new_model: bool) -> None:
    """The run is stored, so the study does not repeat it.

    A cluster gets a job even if it was stored before.
    """
    with driving(study, _Stages(say)) as driver:
        for line in (*describe_inputs(study.inputs), *(f"Warning: {each}" for each in driver.warnings)):
            say(line)
        if isinstance(study.model, ExternalModel):
            say(
                f"\nThe model is external, so no run is made. Its outputs are {listing(study.model.outputs)}."
            )
            say(f"The study is ready. {HOW_TO_RUN}")
            return
        say("\nOne run, at the medians:")
        centre = study.inputs.middle[None]
        with driver.open_store(same_model=same_model, new_model=new_model) as store:
            with driver.evaluator(store, "check", trial=True) as evaluator:
                run = evaluator.evaluate(centre)
            row = store.find(centre)
            attempt, reason, log, seconds = (
                store.column(key, row)[0] for key in ("attempt", "reason", "log", "seconds")
            )
            places, warnings = sources(store, row[0]), [*driver.corrections, *reader_warnings(store, row)]
        if not run.ok[0]:
            # The cause comes last, since a solver's log can fill the screen.
            raise RunError(f"{log}\n\n{driver.runner.describe_no_result(row[0], attempt, reason)}".strip())
        for name, values in run.outputs.items():
            say(
                f"  {name} = "
                + np.array2string(values[0], threshold=6, formatter={"all": lambda x: f"{x:.7g}"})
            )
            if name in places:
                say(f"      from {places[name]}")
        folder = driver.runner.folders.path(row[0], attempt)
        say(f"It took {seconds:.2g} s." + (f" Its files are in {near(folder)}." if folder.is_dir() else ""))
        for warning in (*warnings, *study.analysis.rehearse(run, study.inputs)):
            say(f"Warning: {warning}")
        say("The study is ready to run" + (", if the warnings above are no concern." if warnings else "."))
