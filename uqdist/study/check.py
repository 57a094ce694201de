"""`uqdist check`: show how the study was understood, and make one run at the medians."""

from collections.abc import Iterator

import numpy as np

from uqdist.errors import RunError
from uqdist.study.describing import describe_inputs
from uqdist.study.driver import driving
from uqdist.study.remarks import reader_warnings, sources
from uqdist.study.study import Study
from uqdist.text import near


def check(study: Study, *, same_model: bool, new_model: bool) -> Iterator[str]:
    """Yield lines for the user. The run is stored, so the study does not repeat it."""
    with driving(study) as driver:
        yield from describe_inputs(study.inputs)
        yield from (f"Warning: {warning}" for warning in driver.warnings)
        yield "\nOne run, at the medians:"
        centre = study.inputs.middle[None]
        with driver.open_store(same_model=same_model, new_model=new_model) as store:
            with driver.evaluator(store, "check", workers=1) as evaluator:
                run = evaluator.evaluate(centre)
            row = store.find(centre)
            attempt, reason, log, seconds = (
                store.column(key, row)[0] for key in ("attempt", "reason", "log", "seconds")
            )
            places, warnings = sources(store, row[0]), [*driver.corrections, *reader_warnings(store, row)]
        if not run.ok[0]:
            raise RunError(f"{driver.runner.describe_no_result(row[0], attempt, reason)}\n{log}".rstrip())
        for name, values in run.outputs.items():
            yield f"  {name} = " + np.array2string(
                values[0], threshold=6, formatter={"all": lambda x: f"{x:.7g}"}
            )
            if name in places:
                yield f"      from {places[name]}"
        folder = driver.runner.folders.path(row[0], attempt)
        yield f"It took {seconds:.2g} s." + (f" Its files are in {near(folder)}." if folder.is_dir() else "")
        yield from (
            f"Warning: {warning}" for warning in (*warnings, *study.analysis.rehearse(run, study.inputs))
        )
        yield "The study is ready to run" + (", if the warnings above are no concern." if warnings else ".")
