"""A study: inputs, a model and an analysis. The study file and the Python API both make one."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from uqdist.analyses.base import Analysis, Result
from uqdist.errors import StudyError, in_file, suggest
from uqdist.execution.clusters import Cluster
from uqdist.models.external import ExternalModel
from uqdist.store.records import Status
from uqdist.study import asking, store_link, telling, viewing
from uqdist.study.definition import StrPath, StudyDefinition
from uqdist.study.driver import driving
from uqdist.study.export import write_csv
from uqdist.study.file import apply_changes, as_change, find_study_file, read_toml
from uqdist.study.progress import on_stderr
from uqdist.study.same_model import check_input_names
from uqdist.study.viewer import Viewer
from uqdist.text import decode

if TYPE_CHECKING:
    import xarray
    from distributed import Client

    from uqdist.study.predictor import Kind, Predictor

_REQUIRED = ("inputs", "model", "analysis")
_KEYS = (*_REQUIRED, "correlation", "cluster", "seed", "store")


class Study(StudyDefinition):
    """A model, its uncertain inputs and an analysis. The arguments are the keys of a study file.

    Parameters
    ----------
    inputs : dict
        For each input name, a number, a `Distribution`, or a table as in the study file.
    model : Model, dict or callable
        The model. A function stands for ``Model(python=function)``.
    analysis : analysis object or dict
        What to compute, such as `Reliability`, `Propagate` or `Sensitivity`.
    correlation : Correlation or dict, optional
        The dependence between the inputs. By default they are independent.
    cluster : Cluster, dict or path, optional
        Where the model is run, or a TOML file that says so. By default, on this machine.
    seed : int, default 0
        The seed of all random numbers.
    store : path, default "study.zarr"
        The store that holds the runs. Stored runs are reused by every study of the same model.
    folder : path, default "."
        The folder from which relative paths start.

    Raises
    ------
    StudyError
        If a key or a value is wrong.

    Examples
    --------
    >>> import tempfile
    >>> import uqdist as uq
    >>> folder = tempfile.TemporaryDirectory()
    >>> study = uq.Study(
    ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
    ...     model={"expression": "3 - x"},
    ...     analysis=uq.Campaign(size=4),
    ...     cluster={"kind": "inline"},
    ...     folder=folder.name,
    ... )
    >>> study.run().status
    'complete'
    >>> folder.cleanup()
    """

    @classmethod
    def load(cls, path: StrPath, changes: Mapping[str, Any] | None = None) -> Self:
        """Read a study file.

        Parameters
        ----------
        path : path
            A TOML file, or a folder that holds ``study.toml`` or only one TOML file.
        changes : dict, optional
            Values that replace those of the file, by their dotted keys, as ``--set`` does.

        Returns
        -------
        Study
            The study. Its relative paths start from the folder of the file.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import uqdist as uq
        >>> text = '''
        ... inputs.x = { distribution = "normal", mean = 0, std = 1 }
        ... model.expression = "3 - x"
        ... analysis = { type = "campaign", size = 4 }
        ... '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pathlib.Path(folder, "study.toml").write_text(text)
        ...     uq.Study.load(folder, {"analysis.size": 8}).analysis.size
        8
        """
        file = find_study_file(Path(path))
        with in_file(file):
            keys = read_toml(file)
            apply_changes(keys, changes or {}, file.parent)
            for key in sorted(keys.keys() - set(_KEYS)):
                raise StudyError(f"unknown key. {_where_it_belongs(key)}", key)
            for key in (key for key in _REQUIRED if key not in keys):
                raise StudyError(f"the study needs a table [{key}].", key)
            study = cls(**{"store": store_link.default_store(file), **keys}, folder=file.parent)
        study.names_store = "store" in keys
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
        """Run the study, or resume it. Stored runs are not made again.

        Parameters
        ----------
        client : distributed.Client, optional
            A Dask client to use in place of `cluster`.
        progress : bool, default False
            Whether to show the progress on stderr.
        same_model : bool, default False
            Keep the stored runs although the model was edited, because its outputs are the same.
        new_model : bool, default False
            Set the store aside and start a new one.
        retry_failed : bool, default False
            Repeat the runs without a result first.

        Returns
        -------
        Result
            The answer. Check its `status` and `warnings` before you use it.

        Raises
        ------
        StudyError
            If the study is wrong, or the model is not the one that made the stored runs.
        RunError
            If the study cannot go on.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"expression": "3 - x"},
        ...     analysis=uq.Campaign(size=4),
        ...     cluster={"kind": "inline"},
        ...     folder=folder.name,
        ... )
        >>> study.run().runs["new"]
        4
        >>> study.run().runs["new"]
        0
        >>> folder.cleanup()
        """
        if isinstance(self.model, ExternalModel):
            options = {"same_model": same_model, "new_model": new_model, "retry_failed": retry_failed}
            return asking.result_so_far(self, on_stderr() if progress else None, **options)
        with driving(self, on_stderr() if progress else None, client) as driver:
            return driver.run(same_model=same_model, new_model=new_model, retry_failed=retry_failed)

    def ask(self, *, same_model: bool = False, new_model: bool = False) -> dict[str, Any]:
        """Return the next points for an external model. They stay the same until their results are told.

        Parameters
        ----------
        same_model, new_model : bool, default False
            As for `run`.

        Returns
        -------
        dict of str to numpy.ndarray
            A column of shape (runs,) for each input, and one of shape (runs, length) for each random field.
            The dict is empty once the study has ended, and `run` then returns the result.

        Raises
        ------
        StudyError
            If the model is not external.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"external": True, "outputs": ["y"]},
        ...     analysis=uq.Campaign(size=4),
        ...     folder=folder.name,
        ... )
        >>> while points := study.ask():
        ...     stored = study.tell(points | {"y": 3 - points["x"]})
        >>> study.run().status
        'complete'
        >>> folder.cleanup()
        """
        asked = asking.ask(self, same_model=same_model, new_model=new_model)
        return asked.columns if asked.count else {}

    def tell(self, table: StrPath | Mapping[str, Any] | Any, *, same_model: bool = False) -> int:
        """Store the results of points that `ask` gave. Nothing is stored unless every row is valid.

        Parameters
        ----------
        table : path, dict or pandas.DataFrame
            A CSV or xlsx file, or columns by name: the inputs, each output, and optionally ``status`` and
            ``reason``. The inputs may be rounded, and the rows may come in any order or in part. A vector
            output has the shape (runs, length). NaN means not yet run, and the status ``"failed"`` marks a
            run without a result.
        same_model : bool, default False
            As for `run`.

        Returns
        -------
        int
            The number of runs that were stored. Rows that were told before do not count.

        Raises
        ------
        StudyError
            If a row fits no asked point or fits several, or contradicts a result that was told before.

        Warns
        -----
        UserWarning
            If rounding has moved an input notably, or a row has only some of its outputs.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"external": True, "outputs": ["y"]},
        ...     analysis=uq.Campaign(size=4),
        ...     folder=folder.name,
        ... )
        >>> x = study.ask()["x"]
        >>> study.tell({"x": x[:3].round(6), "y": 3 - x[:3]})
        3
        >>> study.tell({"x": x[3:], "status": ["failed"]})
        1
        >>> folder.cleanup()
        """
        receipt = telling.tell(self, table, same_model=same_model)
        for warning in receipt.warnings:
            warnings.warn(warning, stacklevel=2)
        return receipt.results + receipt.without_result

    def status(self) -> dict[str, Any]:
        """Return the state of the study. This may be called while the study runs.

        Returns
        -------
        dict
            What ``uqdist status --json`` prints: `status`, `runs`, `estimate`, `summary`, `warnings`,
            `driver`, `waiting` and `last_fault`.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"expression": "3 - x"},
        ...     analysis=uq.Campaign(size=4),
        ...     cluster={"kind": "inline"},
        ...     folder=folder.name,
        ... )
        >>> study.status()["status"]
        'not-started'
        >>> folder.cleanup()
        """
        return viewing.status_of(Viewer(self).look())

    def report(self, path: StrPath | None = None) -> Path:
        """Write the report as one self-contained HTML file.

        Parameters
        ----------
        path : path, optional
            The file to write. By default it has the name of the study file, or else of the store.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"expression": "3 - x"},
        ...     analysis=uq.Campaign(size=4),
        ...     cluster={"kind": "inline"},
        ...     folder=folder.name,
        ... )
        >>> result = study.run()
        >>> study.report().name
        'study.html'
        >>> folder.cleanup()
        """
        target = Path(path or (self.file or self.store).with_suffix(".html"))
        viewing.write_report(Viewer(self).look(), target)
        return target

    def surrogate(
        self,
        output: str | None = None,
        *,
        kind: "Kind" = "auto",
        excitation: str | list[str] | None = None,
        time_step: float | None = None,
    ) -> "Predictor":
        """Fit a surrogate of one output to the stored runs. No run is made.

        Parameters
        ----------
        output : str, optional
            The name of the output. It may be left out if the model has only one.
        kind : str, default "auto"
            The kind of surrogate, such as ``"pce"``, ``"kriging"``, ``"low-rank"`` or ``"sparse-grid"``.
            With an excitation, ``"auto"`` gives a time history the kind ``"pc-narx"``.
        excitation, time_step : optional
            For PC-NARX, as for `Propagate`. By default, those of the study's analysis.

        Returns
        -------
        Predictor
            Its `predict` method takes the inputs as keywords, and its `save` method writes a file.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"expression": "3 - x"},
        ...     analysis=uq.Campaign(size=16),
        ...     cluster={"kind": "inline"},
        ...     folder=folder.name,
        ... )
        >>> result = study.run()
        >>> round(float(study.surrogate(kind="pce").predict(x=1.0)), 3)
        2.0
        >>> folder.cleanup()
        """
        from uqdist.study.predictor import fit_predictor  # brings PyTorch

        with viewing.reading(Viewer(self).look().study) as store:
            check_input_names(store, self.inputs.names)
            runs = store.runs(store.rows_with(Status.OK, Status.FAILED))
        return fit_predictor(self, runs, output, kind, excitation, time_step)

    def runs(self) -> "xarray.Dataset":
        """Return every stored run.

        Returns
        -------
        xarray.Dataset
            The inputs, the outputs, `status`, `seconds` and `reason`, along the dimension `run`.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"expression": "3 - x"},
        ...     analysis=uq.Campaign(size=4),
        ...     cluster={"kind": "inline"},
        ...     folder=folder.name,
        ... )
        >>> result = study.run()
        >>> study.runs()["y"].shape
        (4,)
        >>> folder.cleanup()
        """
        import xarray

        columns = viewing.run_columns(Viewer(self).look().study)
        along = next(name for name in reversed(columns) if name.lstrip("_") == "run")
        return xarray.Dataset(
            {name: ((along, f"{name}_index")[: each.ndim], each) for name, each in columns.items()}
        )

    def export(self, path: StrPath) -> int:
        """Write every stored run to a CSV file.

        Parameters
        ----------
        path : path
            The file to write.

        Returns
        -------
        int
            The number of runs.

        Examples
        --------
        >>> import tempfile
        >>> import uqdist as uq
        >>> folder = tempfile.TemporaryDirectory()
        >>> study = uq.Study(
        ...     inputs={"x": {"distribution": "normal", "mean": 0, "std": 1}},
        ...     model={"expression": "3 - x"},
        ...     analysis=uq.Campaign(size=4),
        ...     cluster={"kind": "inline"},
        ...     folder=folder.name,
        ... )
        >>> result = study.run()
        >>> study.export(f"{folder.name}/runs.csv")
        4
        >>> folder.cleanup()
        """
        return write_csv(viewing.run_columns(Viewer(self).look().study), Path(path))


def _where_it_belongs(key: str) -> str:
    analysis = Analysis.variant("reliability").variant("auto")
    for table, fields in (
        ("analysis", analysis.model_fields),
        ("cluster", Cluster.variant("local").model_fields),
    ):
        if key in fields:
            return f"It belongs in [{table}], as {table}.{key}."
    return suggest(key, _KEYS)
