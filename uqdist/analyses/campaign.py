"""Runs at a fixed design, or at given points."""

import os
from typing import Any, ClassVar, Literal, Self
from warnings import catch_warnings

import numpy as np
from pydantic import field_validator, model_validator

from uqdist.analyses.base import Analysis, Result
from uqdist.arrays import Floats
from uqdist.context import Context, Status, Values
from uqdist.errors import StudyError, at, counted, listing, suggest
from uqdist.inputs.joint import Inputs
from uqdist.sampling import designs
from uqdist.settings import Count, as_number, plain

MOST_VALUES = 100_000_000  # points times inputs


class Campaign(Analysis):
    """Runs at a fixed design or at given points, with the outputs' means and standard deviations.

    Parameters
    ----------
    size : int, optional
        The number of runs of the design.
    design : {"lhs", "sobol", "random"}
        A Latin hypercube, Sobol' points, or independent samples.
    points : str or dict, optional
        In place of a design: a table file, or a column for each input.
    max_runs : int, optional
        Only so many of the points are run.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
    >>> analysis = uq.Campaign(points={"x": [1, 2, 3]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "2 * x"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> result.mean
    {'y': 4.0}
    """

    asks: ClassVar = ("design",)
    takes_imprecise: ClassVar = True
    takes_discrete: ClassVar = True

    type: Literal["campaign"] = "campaign"
    design: Literal["lhs", "sobol", "random"] = "lhs"
    size: Count | None = None
    points: str | dict[str, list[float] | list[str]] | None = None
    max_runs: Count | None = None

    @field_validator("points", mode="before")
    @classmethod
    def _as_columns(cls, points: Any) -> Any:
        if not hasattr(points, "keys"):
            return os.fspath(points) if isinstance(points, os.PathLike) else points
        names = list(points.keys())
        columns = {name: plain(np.atleast_1d(np.array(points[name], dtype=object))) for name in names}
        return {
            name: cells
            if all(isinstance(x, str) for x in cells)
            else [as_number(plain(x), name) for x in cells]
            for name, cells in columns.items()
        }

    @model_validator(mode="after")
    def _design_or_points(self) -> Self:
        if self.points is None and self.size is None:
            raise StudyError("a campaign needs a size, or points.", "size")
        for key in {"design", "size"} & self.model_fields_set if self.points is not None else ():
            raise StudyError("is not used together with points.", key)
        return self

    @property
    def varied(self) -> dict[str, list[float]]:
        columns = self.points if isinstance(self.points, dict) else {}
        return {name: [x for x in cells if isinstance(x, float)] for name, cells in columns.items()}

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if self.size and not inputs.dimension:
            raise StudyError("a design needs at least one input with a distribution.")
        if self.size and self.size * len(inputs.names) > MOST_VALUES:
            raise StudyError(f"may be {MOST_VALUES // len(inputs.names):,} at most for these inputs.", "size")
        if isinstance(self.points, dict):
            with at("points"):
                for name in self.points.keys() - set(inputs.names):
                    raise StudyError(f'"{name}" is not an input. {suggest(name, inputs.names)}')
                if absent := [name for name in inputs.random if name not in self.points]:
                    raise StudyError(f"has no column for {listing(absent)}.")
                if len(lengths := set(map(len, self.points.values()))) != 1 or 0 in lengths:
                    raise StudyError("needs columns of one length, with at least one row.")
                self._given(inputs)

    def run(self, context: Context) -> Result:
        points = self._given(context.inputs) if self.size is None else self._designed(context, self.size)
        runs = context.evaluator.evaluate(points[: self.max_runs])
        good = runs[runs.ok].outputs
        with catch_warnings(action="ignore"):  # one run has no standard deviation
            values = {
                "mean": {name: np.nanmean(y, axis=0).tolist() for name, y in good.items()},
                "std": {name: np.nanstd(y, axis=0, ddof=1).tolist() for name, y in good.items()},
            }
        warnings = []
        if failed := int((~runs.ok).sum()):
            warnings.append(
                f"The statistics leave out {counted(failed, 'run')} without a result, which may bias them."
            )
        if self.size and (
            boxes := [name for name, each in context.inputs.imprecise.items() if each.is_random]
        ):
            warnings.append(
                f"The design covers all that {listing(boxes)} may be, so its statistics bound nothing."
            )
        if self.size and (pairs := list(context.inputs.dependence.unknowns)):
            warnings.append(
                f"The design takes the correlation of {listing(pairs)} at the middle of its interval, so its "
                "statistics bound nothing."
            )
        if self.design == "sobol" and len(runs).bit_count() != 1:
            warnings.append("A Sobol' design is balanced only when its size is a power of 2.")
        if cut_short := len(runs) < len(points):
            warnings.append(f"max_runs allowed {len(runs):,} of the {len(points):,} points.")
        status: Status = "budget-exhausted" if cut_short else "complete" if runs.ok.any() else "unreliable"
        return self._result("points" if self.size is None else self.design, status, values, warnings)

    def _given(self, inputs: Inputs) -> Floats:
        assert isinstance(self.points, dict)  # the study has read the file
        columns = {}
        for name, cells in self.points.items():
            with at(name):
                read = inputs.discrete[name].code if name in inputs.categories else as_number
                columns[name] = [read(cell) for cell in cells]
        return inputs.points(columns)

    def _designed(self, context: Context, size: int) -> Floats:
        dimension, seed = context.inputs.dimension, context.seed
        if self.design == "random":
            u = designs.random_normal(seed, dimension, 0, size)
        elif self.design == "sobol":
            u = designs.to_normal(designs.sobol(size, dimension, np.random.default_rng(seed)))
        else:
            # No endless sequence is a Latin hypercube at every size, so the earlier sizes are remembered.
            stages = context.evaluator.recall(f"stages of seed {seed}") or []
            if size > max(stages, default=0):
                stages.append(size)
                context.evaluator.remember(f"stages of seed {seed}", stages)
            u = designs.to_normal(designs.latin_hypercube(stages, dimension, seed)[:size])
        return context.inputs.from_normal(u)

    def in_words(self) -> str:
        return "What does the model give at these points?"

    def describe(self, values: Values) -> str:
        def in_words(name: str, mean: Any, std: Any) -> str:
            if isinstance(mean, list):
                return f"{name}: a vector of {len(mean):,}; its statistics are in the JSON"
            return f"{name} = {mean:.6g}" if np.isnan(std) else f"{name}: mean {mean:.6g}, std {std:.6g}"

        return "\n".join(in_words(name, mean, values["std"][name]) for name, mean in values["mean"].items())
