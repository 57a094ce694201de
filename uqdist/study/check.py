"""`uqdist check`: how the study was understood, and one run at the centre."""

from collections.abc import Iterator

import numpy as np

from uqdist.analyses.reliability import Reliability
from uqdist.errors import RunError
from uqdist.inputs.distribution import Distribution
from uqdist.inputs.joint import Inputs
from uqdist.inputs.pbox import FamilyBox
from uqdist.settings import shown
from uqdist.study.driver import driving
from uqdist.study.study import Study
from uqdist.text import near

_SCORES = np.array([-1, 0, 1]) * 3.090232306167813  # of 0.1 %, the median and 99.9 %
_MEASURES = {
    "pearson": "linear (Pearson) correlation of the variables",
    "spearman": "Spearman's rank correlation",
    "kendall": "Kendall's tau",
    "gaussian": "correlation of the normal scores",
}


def check(study: Study, *, same_model: bool, new_model: bool) -> Iterator[str]:
    """Lines for the user. The run is stored, so the study will not pay for it again."""
    with driving(study) as driver:
        yield from describe_inputs(study.inputs)
        yield from (f"Warning: {warning}" for warning in driver.workshop.box.warnings)
        yield "\nOne run, at the medians:"
        centre = study.inputs.middle[None]
        with driver.open_store(same_model=same_model, new_model=new_model) as store:
            with driver.evaluator(store, "check", workers=1) as evaluator:
                run = evaluator.evaluate(centre)
            row = store.find(centre)
            attempt, reason, log, seconds = (
                store.column(key, row)[0] for key in ("attempt", "reason", "log", "seconds")
            )
        if not run.ok[0]:
            raise RunError(f"{driver.workshop.describe_failure(row[0], attempt, reason)}\n{log}".rstrip())
        for name, values in run.outputs.items():
            yield f"  {name} = " + np.array2string(
                values[0], threshold=6, formatter={"all": lambda x: f"{x:.7g}"}
            )
        folder = driver.workshop.folders.path(row[0], attempt)
        yield f"It took {seconds:.2g} s." + (f" Its files are in {near(folder)}." if folder.is_dir() else "")
        if (
            isinstance(study.analysis, Reliability)
            and study.analysis.criterion.fails(run, study.inputs)[0][0]
        ):
            yield f'Warning: "{study.analysis.failure}" holds here. Is it the right way round?'
        yield "The study is ready to run."


def _brief(number: float) -> str:
    return shown(float(f"{number:.5g}"))


def describe_inputs(inputs: Inputs) -> Iterator[str]:
    rows = [["input", "distribution", "mean", "std", "0.1 %", "median", "99.9 %"]]
    for name in inputs.stated:
        if field := inputs.fields.get(name):
            rows.append(
                [name, f"field of {len(field.offset):,} points, {len(field.terms):,} terms", *[""] * 5]
            )
            continue
        if name in inputs.constants:
            rows.append([name, "constant", shown(inputs.constants[name]), "", "", "", ""])
            continue
        each = inputs.uncertain[name]
        kind = each.family if isinstance(each, Distribution) else each.kind
        if isinstance(each, FamilyBox):
            kind = f"{each.family}, {kind}"
        if isinstance(each, Distribution | FamilyBox) and each.truncate:
            kind += f" cut to [{each.support[0]:g}, {each.support[1]:g}]"
        if isinstance(each, Distribution):
            rows.append([name, kind, *map(_brief, [*each.moments, *each.from_normal(_SCORES)])])
        else:
            ends = zip(*each.envelope(_SCORES), strict=True)
            rows.append([name, kind, "", "", *(f"[{_brief(low)}, {_brief(high)}]" for low, high in ends)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            cell.ljust(width) if i < 2 else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        yield "  ".join(cells).rstrip()
    for name, each in inputs.uncertain.items():
        if isinstance(each, FamilyBox):
            ranges = (
                f"{key} in [{_brief(ends.low)}, {_brief(ends.high)}]" for key, ends in each.ranges.items()
            )
            yield f"{name}: {', '.join(ranges)}"
    if inputs.correlation is not None and inputs.normal_correlation is not None:
        yield f"\nGaussian copula, from the {_MEASURES[inputs.correlation.measure]}:"
        names = list(inputs.random)
        for first, second, given in inputs.correlation.pairs:
            in_copula = inputs.normal_correlation[names.index(first), names.index(second)]
            yield f"  {first} and {second}: {given:g} ({in_copula:.4f} in the copula)"
