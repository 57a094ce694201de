"""The checked keys of a study. The driver and the report read them, and `Study` adds the actions."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uqdist.analyses.base import Analysis
from uqdist.errors import StudyError, at
from uqdist.execution.clusters import Cluster
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.joint import Inputs
from uqdist.models.base import Model
from uqdist.settings import shown
from uqdist.study.file import read_site, with_full_paths
from uqdist.study.sources import analysis_with_tables, correlation_with_table, inputs_with_tables
from uqdist.text import posix

StrPath = str | os.PathLike[str]


class StudyDefinition:
    """The inputs, the model and the analysis, and where to run and store them. `Study` lists the keys."""

    def __init__(
        self,
        *,
        inputs: Mapping[str, Any],
        model: Any,
        analysis: Analysis | Mapping[str, Any],
        correlation: Correlation | Mapping[str, Any] | None = None,
        cluster: Cluster | Mapping[str, Any] | StrPath | None = None,
        seed: int = 0,
        store: StrPath = "study.zarr",
        folder: StrPath = ".",
    ) -> None:
        self.file: Path | None = None
        self.text, self.changes = "", list[str]()  # of the file, and as `--set` would give them
        self.question_parts: list[str] = []  # what else sets its question apart, among the service's studies
        self.names_store = True  # False if a study file leaves it to the default
        self.folder = Path(folder).absolute()
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise StudyError(f"should be a whole number from 0 up, got {shown(seed)}.", "seed")
        if not isinstance(store, str | os.PathLike) or Path(store).name in ("", "..") or "\0" in str(store):
            raise StudyError(f'should be a name such as "runs.zarr", got {shown(store)}.', "store")
        self.seed, self.store = int(seed), (self.folder / Path(posix(store)).expanduser()).resolve()
        self.warnings: list[str] = []
        inputs = inputs_with_tables(inputs, self.folder, self.warnings)
        self.stated_inputs = inputs, correlation_with_table(correlation, inputs, self.folder, self.warnings)
        self.inputs = Inputs(*self.stated_inputs)
        self.warnings += self.inputs.warnings
        with at("model"):
            self.model = Model.of({"python": model} if callable(model) else model)
        with at("cluster"):
            table = read_site(self.folder / cluster) if isinstance(cluster, str | os.PathLike) else cluster
            self.cluster = with_full_paths(Cluster.of({} if table is None else table), self.folder)
        with at("analysis"):
            self.analysis = analysis_with_tables(
                Analysis.of(analysis), self.inputs, self.folder, self.warnings
            )
            for name in () if self.analysis.takes_design_variables else self.inputs.design_variables:
                cause = f'{name} is a design variable, which only the type "design" chooses. Give it a value.'
                raise StudyError(cause, "type")
            self.analysis.check_discrete(self.inputs)
            self.analysis.check(self.inputs, None)
