"""A study: inputs, a model and a question. The study file and the Python API both make one."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from uqdist.analyses.base import Analysis, Result
from uqdist.errors import StudyError, at, in_file, suggest
from uqdist.evaluation import Runs
from uqdist.execution.clusters import Cluster
from uqdist.inputs.copula import Correlation
from uqdist.inputs.joint import Inputs
from uqdist.models.base import Model
from uqdist.settings import shown
from uqdist.store import store as stores
from uqdist.store.lock import live_driver
from uqdist.store.records import Status
from uqdist.study.driver import driving, question_of
from uqdist.study.export import write_csv
from uqdist.study.file import apply_changes, read_site, read_toml, with_full_paths
from uqdist.study.same_model import check_input_names
from uqdist.study.sources import analysis_with_tables, inputs_with_tables
from uqdist.text import posix

if TYPE_CHECKING:
    from distributed import Client

    from uqdist.study.predictor import Predictor
    from uqdist.surrogates.regression import Kind

StrPath = str | os.PathLike[str]
_REQUIRED = ("inputs", "model", "analysis")
_KEYS = (*_REQUIRED, "correlation", "cluster", "seed", "store")


class Study:
    """The keys of a study file, as objects or as the same tables. Paths start from `folder`."""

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
        self.folder = Path(folder).absolute()
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise StudyError(f"should be a whole number from 0 up, got {shown(seed)}.", "seed")
        if not isinstance(store, str | os.PathLike) or Path(store).name in ("", "..") or "\0" in str(store):
            raise StudyError(f'should be a name such as "runs.zarr", got {shown(store)}.', "store")
        self.seed, self.store = int(seed), (self.folder / Path(posix(store)).expanduser()).resolve()
        with at("correlation"):
            correlation = None if correlation is None else Correlation.of(correlation)
        self.inputs = Inputs(inputs_with_tables(inputs, self.folder), correlation)
        with at("model"):
            self.model = Model.of({"python": model} if callable(model) else model)
        with at("cluster"):
            table = read_site(self.folder / cluster) if isinstance(cluster, str | os.PathLike) else cluster
            self.cluster = with_full_paths(Cluster.of({} if table is None else table), self.folder)
        with at("analysis"):
            self.analysis = analysis_with_tables(Analysis.of(analysis), self.inputs, self.folder)
            self.analysis.check(self.inputs, None)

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
        study.file = file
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
            return driver.analyse(store, retry_failed=retry_failed)

    def status(self) -> dict[str, Any]:
        """What `uqdist status --json` prints. Safe beside a live driver."""
        driver = live_driver(self.store)
        counts, latest = [0, 0, 0], None
        if stores.exists(self.store):
            with contextlib.closing(stores.Store(self.store)) as store:
                counts = np.bincount(store.column("status"), minlength=3).tolist()
                latest = store.recall(question_of(self), "latest")
                begun = latest is not None or len(store.rows_of(question_of(self))) > 0
        else:
            begun = False
        latest = latest or {"status": None, "estimate": None, "summary": ""}
        status = latest["status"] or (
            "not-started" if not begun else "interrupted" if driver is None else "running"
        )
        return {
            "status": "running" if driver is not None and status == "not-started" else status,
            "runs": {
                "finished": counts[Status.OK],
                "failed": counts[Status.FAILED],
                "pending": counts[Status.PENDING],
            },
            "estimate": latest["estimate"],
            "summary": latest["summary"],
            "driver": None if driver is None else {key: driver.get(key) for key in ("host", "pid")},
        }

    @contextlib.contextmanager
    def _reading(self) -> Iterator[stores.Store]:
        if not stores.exists(self.store):
            raise StudyError(f"there are no runs yet: {self.store} does not exist.")
        with contextlib.closing(stores.Store(self.store)) as store:
            if set(store.names) == set(self.inputs.names):
                store.order_inputs(self.inputs.names)
            yield store

    def surrogate(self, output: str | None = None, *, kind: "Kind" = "auto") -> "Predictor":
        """A surrogate of one output, fitted to the stored runs. It makes no run."""
        from uqdist.study.predictor import Predictor  # brings PyTorch

        with self._reading() as store:
            check_input_names(store, self.inputs.names)
            runs = store.runs(np.flatnonzero(store.column("status") != Status.PENDING))
        return Predictor(self.inputs, runs, output, kind, self.seed)

    def runs(self) -> dict[str, Any]:
        """Every stored run, as arrays by column: inputs, outputs, `status`, `seconds` and `reason`."""
        with self._reading() as store:
            runs: Runs = store.runs(np.arange(len(store)))
            columns: dict[str, Any] = {**dict(zip(store.names, runs.points.T, strict=True)), **runs.outputs}
            about = {
                "status": np.array([each.name.lower() for each in Status])[store.column("status")],
                "run": np.arange(len(store)),
                "seconds": store.column("seconds"),
                "reason": store.column("reason"),
            }
        for name, values in about.items():
            while name in columns:  # the user's names come first
                name = f"_{name}"
            columns[name] = values
        return columns

    def export(self, path: StrPath) -> int:
        """Write every stored run to a CSV file, and return their number."""
        return write_csv(self.runs(), Path(path))


def _where_it_belongs(key: str) -> str:
    analysis = Analysis.variant("reliability").variant("auto")
    for table, fields in (
        ("analysis", analysis.model_fields),
        ("cluster", Cluster.variant("local").model_fields),
    ):
        if key in fields:
            return f"It belongs in [{table}], as {table}.{key}."
    return suggest(key, _KEYS)
