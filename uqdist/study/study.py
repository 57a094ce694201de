"""A study: inputs, a model and a question. The study file and the Python API both make one."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from uqdist.analyses.base import Analysis, Result
from uqdist.context import strict
from uqdist.errors import StudyError, in_file, suggest
from uqdist.execution.clusters import Cluster
from uqdist.report.notebook import NotebookView
from uqdist.store.lock import live_driver
from uqdist.store.records import Status
from uqdist.study import viewing
from uqdist.study.definition import StrPath, StudyDefinition
from uqdist.study.driver import driving
from uqdist.study.export import write_csv
from uqdist.study.file import apply_changes, as_change, read_toml
from uqdist.study.gathering import gather, standing
from uqdist.study.same_model import check_input_names
from uqdist.text import decode

if TYPE_CHECKING:
    import xarray
    from distributed import Client

    from uqdist.study.predictor import Predictor
    from uqdist.surrogates.regression import Kind

_REQUIRED = ("inputs", "model", "analysis")
_KEYS = (*_REQUIRED, "correlation", "cluster", "seed", "store")


class Study(StudyDefinition):
    """The keys of a study file, as objects or as the same tables. Paths start from `folder`."""

    @classmethod
    def load(cls, path: StrPath, changes: Mapping[str, Any] | None = None) -> Self:
        """Read a study file. `changes` replaces keys by their dotted names, as `--set` does."""
        file = Path(path)
        if (file / "study.toml").is_file():
            file /= "study.toml"
        elif file.is_dir() and len(inside := list(file.glob("*.toml"))) == 1:
            file = inside[0]
        if not file.is_file():
            hint = suggest(file.name, [each.name for each in file.parent.glob("*.toml")])
            raise StudyError(f"there is no study file {file}. {hint}".strip())
        with in_file(file):
            keys = {"store": f"{file.stem}.zarr", **read_toml(file)}
            apply_changes(keys, changes or {}, file.parent)
            for key in sorted(keys.keys() - set(_KEYS)):
                raise StudyError(f"unknown key. {_where_it_belongs(key)}", key)
            for key in (key for key in _REQUIRED if key not in keys):
                raise StudyError(f"the study needs a table [{key}].", key)
            study = cls(**keys, folder=file.parent)
        study.file, study.text = file, decode(file.read_bytes())
        study.changes = [
            as_change(*each) for each in (changes or {}).items() if not each[0].startswith("cluster")
        ]
        return study

    def run(
        self,
        *,
        client: "Client | None" = None,
        progress: bool = False,
        same_model: bool = False,
        new_model: bool = False,
        retry_failed: bool = False,
    ) -> Result:
        """Run the study, or resume it.

        `client` is a Dask client to use in place of `cluster`. If the model has changed, `same_model`
        keeps the stored runs, and `new_model` sets them aside. `retry_failed` sends failed runs again.
        """
        with (
            driving(self, progress=progress, client=client) as driver,
            driver.open_store(same_model=same_model, new_model=new_model) as store,
        ):
            result = driver.analyse(store, retry_failed=retry_failed)
            data = dataclasses.replace(gather(self, store, has_driver=False), values=strict(result.values))
            return dataclasses.replace(result, _exhibit=NotebookView(data))

    def status(self) -> dict[str, Any]:
        """What `uqdist status --json` prints. Safe beside a live driver."""
        driver = live_driver(self.store)
        with viewing.store_if_any(self) as store:
            status, runs, latest = standing(store, self, has_driver=driver is not None)
            warnings = [*viewing.unchecked_outputs(self, store), *latest.get("warnings", [])]
        return {
            "status": status,
            "runs": runs,
            "estimate": latest.get("estimate"),
            "summary": latest.get("summary", ""),
            "warnings": warnings,
            "driver": None if driver is None else {key: driver.get(key) for key in ("host", "pid")},
        }

    def report(self, path: StrPath | None = None) -> Path:
        """Write one HTML file, by default named after the study, and return its path."""
        target = Path(path or (self.file or self.store).with_suffix(".html"))
        viewing.write_report(self, target)
        return target

    def surrogate(self, output: str | None = None, *, kind: "Kind" = "auto") -> "Predictor":
        """A surrogate of one output, fitted to the stored runs. It makes no run."""
        from uqdist.study.predictor import Predictor  # brings PyTorch

        with viewing.reading(self) as store:
            check_input_names(store, self.inputs.names)
            runs = store.runs(np.flatnonzero(store.column("status") != Status.PENDING))
        return Predictor(self.inputs, runs, output, kind, self.seed)

    def runs(self) -> "xarray.Dataset":
        """Every stored run: inputs, outputs, `status`, `seconds` and `reason`, along the dimension `run`."""
        import xarray

        columns = viewing.run_columns(self)
        along = next(name for name in reversed(columns) if name.lstrip("_") == "run")
        return xarray.Dataset(
            {name: ((along, f"{name}_index")[: each.ndim], each) for name, each in columns.items()}
        )

    def export(self, path: StrPath) -> int:
        """Write every stored run to a CSV file, and return their number."""
        return write_csv(viewing.run_columns(self), Path(path))


def _where_it_belongs(key: str) -> str:
    analysis = Analysis.variant("reliability").variant("auto")
    for table, fields in (
        ("analysis", analysis.model_fields),
        ("cluster", Cluster.variant("local").model_fields),
    ):
        if key in fields:
            return f"It belongs in [{table}], as {table}.{key}."
    return suggest(key, _KEYS)
