"""A surrogate of the stored runs, for use from Python, and its file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from uqdist.analyses.outputs import check_output, listed, the_output
from uqdist.analyses.propagation.excitation import Excitation
from uqdist.analyses.propagation.history_surrogate import HistorySurrogate
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats
from uqdist.errors import StudyError, listing, suggest
from uqdist.evaluation import Runs
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.joint import Inputs
from uqdist.settings import as_number, plain, shown
from uqdist.study import surrogate_tables
from uqdist.study.archive import check_archive_name, read_archive, write_archive
from uqdist.study.definition import StrPath, StudyDefinition
from uqdist.study.stored_fits import Kind as Kind
from uqdist.study.stored_fits import fit_to_runs
from uqdist.version import __version__

_FORMAT, _FORMAT_VERSION = "uqdist surrogate", 1
# A file holds the predictions at so many points. Once it is loaded, they must agree to the second number
# times the output's standard deviation, which allows for the rounding errors of another machine.
_CHECKS, _AGREEMENT = 8, 1e-4

StatedInputs = tuple[Mapping[str, Any], Correlation | None]


class Predictor:
    """A surrogate of one output. `Study.surrogate` fits one, and `Predictor.load` reads one from a file.

    Attributes
    ----------
    output, kind : str
        What it predicts, and the kind of surrogate.
    inputs : list of str
        The uncertain inputs, for which a prediction needs values.
    constants : dict of str to float
        The other inputs, with the values that the runs had.
    error : float or None
        The share of the output's variance that the surrogate does not explain in held-out runs. It is None
        if the store has no design that follows the inputs' distribution, since other runs would bias it.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
    >>> keys = {"model": {"expression": "3 - x"}, "analysis": uq.Propagate(), "cluster": {"kind": "inline"}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = uq.Study(inputs=inputs, folder=folder, **keys)
    ...     result = study.run()
    ...     file = study.surrogate().save(f"{folder}/y.npz")
    ...     mean, std = uq.Predictor.load(file).predict_with_std(x=1.0)
    >>> round(float(mean), 3), round(float(std), 3)
    (2.0, 0.0)
    """

    def __init__(
        self, stated: StatedInputs, inputs: Inputs, surrogate: ValidatedSurrogate, error: float | None
    ) -> None:
        self._stated, self._inputs, self._surrogate = stated, inputs, surrogate
        self.output, self.kind, self.error = surrogate.output, surrogate.kind, error
        self.inputs, self.constants = list(inputs.uncertain), dict(inputs.constants)

    def __repr__(self) -> str:
        return f"Predictor({self.output!r}, kind={self.kind!r}, error={self.error})"

    def predict(self, /, **values: Any) -> Floats:
        """Return the predicted output.

        Parameters
        ----------
        **values : float or array
            For each uncertain input. With PC-NARX, an excitation that is an output of the model may be given
            too, with the time as its last axis. Otherwise it is predicted.

        Returns
        -------
        numpy.ndarray
            Of the shape of the values, with one more axis for a vector. It is NaN for a point outside the
            support of the inputs, and for a time history that diverges.
        """
        return self._evaluate(values, with_std=False)[0]

    def predict_with_std(self, /, **values: Any) -> tuple[Floats, Floats]:
        """Return the predicted output, and the standard deviation of its error.

        Parameters
        ----------
        **values : float or array
            As for `predict`.

        Returns
        -------
        mean, std : numpy.ndarray
            Each as for `predict`. The standard deviation is set by the errors of held-out runs, so it says
            little about points far from all runs.
        """
        mean, std = self._evaluate(values, with_std=True)
        return mean, np.where(np.isnan(mean), np.nan, std)[()]

    def _evaluate(self, values: dict[str, Any], *, with_std: bool) -> list[Floats]:
        surrogate = self._surrogate
        others = surrogate.dynamics.others if isinstance(surrogate, HistorySurrogate) else {}
        known = {name: values.pop(name) for name in others if name in values}
        u, shape = self._normal_points(values)
        allowed = np.asarray(np.isfinite(u).all(axis=1))
        u = np.where(allowed[:, None], u, 0.0)
        if isinstance(surrogate, HistorySurrogate):
            given = {
                name: _rows(name, y, shape, others[name].observed.shape[1:]) for name, y in known.items()
            }
            found = [surrogate.predict(u, given), *([surrogate.std(u, given)] if with_std else [])]
        else:
            found = [surrogate(u), *([surrogate.std(u)] if with_std else [])]
        for y in found:
            y[~allowed] = np.nan
        return [y.reshape(shape + y.shape[1:])[()] for y in found]

    def _normal_points(self, values: Mapping[str, Any]) -> tuple[Floats, tuple[int, ...]]:
        names = self._inputs.names
        for name in sorted(values.keys() - set(names)):
            raise StudyError(f'"{name}" is not an input. {suggest(name, names)}')
        if absent := [name for name in self.inputs if name not in values]:
            raise StudyError(f"a prediction needs a value for {listing(absent)}.")
        arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in values.values()))
        points = self._inputs.points(
            {name: each.ravel().tolist() for name, each in zip(values, arrays, strict=True)}
        )
        return self._inputs.to_normal(points, ends_allowed=True), arrays[0].shape

    def save(self, path: StrPath) -> Path:
        """Write the surrogate, with its inputs and the runs that it was fitted to. No pickle is used.

        Parameters
        ----------
        path : path
            The file to write. Its name ends with ``.npz``.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        check_archive_name(path := Path(path))
        points = self._inputs.from_normal(self._surrogate.u[:_CHECKS])
        contents = {
            "format": _FORMAT,
            "format_version": _FORMAT_VERSION,
            "written_by": __version__,
            **surrogate_tables.inputs_as_tables(*self._stated),
            "error": self.error,
            "surrogate": surrogate_tables.as_tables(self._surrogate),
            "checks": {"points": points, "predicted": self.predict(**self._inputs.columns(points))},
        }
        write_archive(path, contents)
        return path

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a file that `save` wrote. Neither the study nor its model is needed.

        Parameters
        ----------
        path : path
            The file to read.

        Returns
        -------
        Predictor
            The surrogate as it was saved.

        Raises
        ------
        StudyError
            If the file is damaged or of another kind, or does not give the predictions that it gave before.
        """
        again = "Write it again with `uqdist surrogate`, or with `study.surrogate().save()`."
        try:
            contents = read_archive(Path(path))
        except StudyError:
            raise
        except ValueError:
            contents = None
        if not isinstance(contents, dict) or contents.get("format") != _FORMAT:
            raise StudyError(f"{path} is not a saved surrogate, or it is damaged. {again}")
        if contents.get("format_version") != _FORMAT_VERSION:
            raise StudyError(
                f"{path} has the format {shown(contents.get('format_version'))}, and this uqdist reads "
                f"the format {_FORMAT_VERSION}. Install uqdist {contents.get('written_by')} or later."
            )
        try:
            inputs = Inputs(*(stated := surrogate_tables.inputs_from_tables(contents)))
            surrogate = surrogate_tables.from_tables(contents["surrogate"], inputs)
            predictor, checks = cls(stated, inputs, surrogate, contents["error"]), contents["checks"]
            found = predictor.predict_with_std(**inputs.columns(checks["points"]))[0]
            slack = _AGREEMENT * float(surrogate.observed.std(axis=0).max())
            agrees = np.allclose(found, checks["predicted"], rtol=1e-9, atol=slack, equal_nan=True)
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError) as error:
            raise StudyError(f"{path} is damaged ({error}). {again}") from None
        if not agrees:
            raise StudyError(f"{path} does not give the predictions that it gave when it was saved. {again}")
        return predictor


def fit_predictor(
    study: StudyDefinition,
    runs: Runs,
    output: str | None,
    kind: Kind,
    excitation: str | list[str] | None,
    time_step: float | None,
) -> Predictor:
    """The arguments are those of `Study.surrogate`."""
    if excitation is not None and kind not in ("auto", "pc-narx"):
        raise StudyError('is for the kind "pc-narx".', "excitation")
    if time_step is not None and as_number(plain(time_step), "time_step") <= 0:
        raise StudyError(f"should be greater than 0, got {shown(time_step)}.", "time_step")
    driven = Excitation(
        listed(excitation or getattr(study.analysis, "excitation", None)),
        time_step or getattr(study.analysis, "time_step", None),
    )
    check_output(output, study.inputs, list(runs.outputs))
    surrogate, judged = fit_to_runs(study.inputs, runs, the_output(output, runs), kind, driven, study.seed)
    return Predictor(study.stated_inputs, study.inputs, surrogate, surrogate.error if judged else None)


def _rows(name: str, values: Any, shape: tuple[int, ...], own: tuple[int, ...]) -> Floats:
    """Return an output that is known at points of this `shape`, with a row for each point."""
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), shape + own).reshape(-1, *own)
    except ValueError:
        raise StudyError(f"should be numbers of the shape {shape + own}.", name) from None
