"""`uqdist fit`: which family suits some measurements, and the line for the study file."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from uqdist.errors import StudyError, in_file
from uqdist.inputs.data.fitting import Fit
from uqdist.inputs.data.measurements import Measured, entry_from_data, rounded
from uqdist.inputs.distributions.families import build_distribution
from uqdist.settings import shown
from uqdist.study.tables.table import Table

_FAMILIES = ("normal", "lognormal", "gumbel", "weibull", "gamma", "exponential", "uniform")
# A difference in AICc below which the data favour neither of two families. This is the usual rule of thumb.
_CLOSE = 2.0
_SHOWN_DIGITS = 3  # of the spread


def compare(path: Path, column: str | None, family: str | None, confidence: float | None) -> dict[str, Any]:
    names = [column] if column else []
    table = Table(path, names)
    ((title, values),) = table.measurements(names).items()
    with in_file(path.name):
        x = Measured(data=values).ends()[0]
        rows = []
        for name in [family.lower()] if family else _FAMILIES:
            try:
                rows.append(_goodness_of_fit(Fit(name, x), confidence))
            except StudyError:
                if family or name == "normal":
                    raise
    rows.sort(key=lambda row: row["aicc"])
    # A uniform distribution that ends at the extreme values always fits well, but excludes any more extreme
    # value.
    best = next((row for row in rows if row["distribution"] != "uniform"), rows[0])
    name = re.sub(r"\W+", "_", re.sub(r"\s*[\[(].*", "", title), flags=re.ASCII).strip("_").lower()
    name = name if name and not name[0].isdigit() and not name.startswith("column_") else "x"
    keys = {"distribution": best["distribution"], **best["parameters"]}
    line = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    summary = {"size": len(x), "mean": float(x.mean()), "std": float(x.std(ddof=1))}
    return {
        **summary,
        "families": rows,
        "best": best["distribution"],
        "line": f"{name} = {{ {line} }}",
        "warnings": table.warnings,
    }


def _goodness_of_fit(fit: Fit, confidence: float | None) -> dict[str, Any]:
    best, size = fit.by_likelihood(), len(fit.x)
    count = len(best)
    keys = {
        "data": fit.x.tolist(),
        "distribution": fit.family,
        **({"confidence": confidence} if confidence is not None else {}),
    }
    entry = entry_from_data(keys)
    return {
        "distribution": entry.pop("distribution"),
        "parameters": {
            key: np.vectorize(lambda x, key=key: rounded(x, fit, key, _SHOWN_DIGITS + 1))(value).tolist()
            for key, value in entry.items()
        },
        "aicc": 2 * count * size / max(0.5, size - count - 1) - 2 * fit.log_likelihood(best),
        "distance": float(stats.kstest(fit.x, build_distribution(fit.family, best).cdf).statistic),
    }


def in_words(comparison: dict[str, Any]) -> str:
    rows, lines = (
        comparison["families"],
        ["{size} values: mean {mean:.6g}, std {std:.6g}\n".format(**comparison)],
    )
    best = next(row for row in rows if row["distribution"] == comparison["best"])
    lines.append(f"{'family':12} {'AICc':>8} {'KS distance':>12}  parameters")
    for row in rows:
        parameters = ", ".join(f"{key} = {shown(value)}" for key, value in row["parameters"].items())
        lines.append(f"{row['distribution']:12} {row['aicc']:8.1f} {row['distance']:12.3f}  {parameters}")
    close = [
        row["distribution"]
        for row in rows
        if abs(row["aicc"] - best["aicc"]) < _CLOSE and row["distribution"] != "uniform"
    ]
    if rows[0] is not best:
        lines.append(
            "\nThe uniform distribution is not chosen: it would rule out any value beyond those seen."
        )
    if len(close) > 1:
        lines.append(
            f"\nThese data cannot tell {', '.join(close)} apart, but their tails differ. To allow for each,\n"
            f'write distribution = {json.dumps(close)} with data = "..." in the study.'
        )
    lines += [f"\nWarning: {warning}" for warning in comparison["warnings"]]
    return "\n".join([*lines, "\nFor [inputs]:", comparison["line"]])
