"""An analysis driver written for Dakota, called as `driver PARAMETERS RESULTS`."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import field_validator

from uqdist.array_inputs import ArrayInput
from uqdist.errors import StudyError, counted
from uqdist.formulas import Formulas
from uqdist.models.base import BlackBox, OutputNames, Values, digest
from uqdist.models.files import inside_run_folder
from uqdist.models.numbers import parse_number
from uqdist.models.outputs import DEFAULT_OUTPUT, NoResult, Outputs, as_outputs
from uqdist.models.program import Program, ProgramModel
from uqdist.models.readers.run_folder import RunFolder
from uqdist.models.solver import Step
from uqdist.settings import OneOrMore


class DakotaModel(ProgramModel):
    """An analysis driver written for Dakota. `outputs` names the response functions, in order."""

    dakota: str | list[str]
    outputs: OutputNames = [DEFAULT_OUTPUT]  # noqa: RUF012
    parameters_file: str = "params.in"
    results_file: str = "results.out"
    analysis_components: Annotated[list[str], OneOrMore] = []  # noqa: RUF012
    aprepro: bool = False

    _inside = field_validator("parameters_file", "results_file")(inside_run_folder)

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        return _Driver(self, folder, inputs)


class _Driver(Program):
    def __init__(self, model: DakotaModel, folder: Path, inputs: list[str]) -> None:
        super().__init__(model, {"dakota": model.dakota}, folder, inputs)
        self.used_inputs = None  # the parameters file holds them all
        self._model, self._inputs = model, inputs
        self.output_names = model.outputs
        self.fingerprint["the order of the inputs"] = digest(*inputs)  # drivers often read by position
        self.fingerprint["the list of outputs"] = digest(*model.outputs)
        self.fingerprint["the analysis components"] = digest(*model.analysis_components)

    def take_inputs(self, arrays: Mapping[str, ArrayInput], derived: Formulas) -> None:
        for name in arrays:
            raise StudyError(
                f"{name} is a field, and Dakota's files hold single numbers. Use a command.", "dakota"
            )
        super().take_inputs(arrays, derived)

    def environment(self, folder: Path) -> dict[str, str]:
        """Drivers written for Dakota call the programs in their folder by name alone."""
        return {
            "DAKOTA_PARAMETERS_FILE": self._model.parameters_file,
            "DAKOTA_RESULTS_FILE": self._model.results_file,
            "PATH": os.pathsep.join([*os.get_exec_path(), str(folder.absolute())]),
        }

    def prepare(self, values: Values, folder: Path, run: int) -> list[Step]:
        model = self._model
        ((name_of_step, command),) = super().prepare(values, folder, run)
        sections: list[tuple[str, str, list[tuple[object, str]]]] = [
            ("variables", "VARS", [(values[name], name) for name in self._inputs]),
            ("functions", "FNS", [(1, f"ASV_{i}:{name}") for i, name in enumerate(model.outputs, 1)]),
            (
                "derivative_variables",
                "DER_VARS",
                [(i, f"DVV_{i}:{name}") for i, name in enumerate(self._inputs, 1)],
            ),
            (
                "analysis_components",
                "AN_COMPS",
                [
                    (each, f"AC_{i}:{Path(command[0]).name}")
                    for i, each in enumerate(model.analysis_components, 1)
                ],
            ),
        ]
        entries: list[tuple[object, str]] = []
        for plain, aprepro, members in sections:
            entries += [(len(members), f"DAKOTA_{aprepro}" if model.aprepro else plain), *members]
        entries += zip(
            (run + 1, 0),
            ("DAKOTA_EVAL_ID", "DAKOTA_METADATA") if model.aprepro else ("eval_id", "metadata"),
            strict=True,
        )
        (folder / model.parameters_file).parent.mkdir(parents=True, exist_ok=True)
        (folder / model.parameters_file).write_bytes(
            os.fsencode("".join(self._line(*entry) for entry in entries))
        )
        (folder / model.results_file).unlink(missing_ok=True)  # one that was copied in is an old result
        return [Step(name_of_step, [*command, model.parameters_file, model.results_file])]

    def _line(self, value: object, tag: str) -> str:
        text = f"{value:.15e}" if isinstance(value, float) else str(value)
        if self._model.aprepro:
            text = f'"{text}"' if isinstance(value, str) else text
            return f"{'':20}{{ {tag:<15} = {text:>22} }}\n"
        return f"{text:>42} {tag}\n"

    def read_outputs(self, folder: RunFolder, values: Values) -> Outputs:
        file, names = self._model.results_file, self._model.outputs
        text = folder.text(file).strip()
        if text[:4].lower() == "fail":
            raise NoResult(f"the driver reported: {text.splitlines()[0][:200]}")
        results: list[float] = []
        labels: dict[str, float] = {}
        for token in text.partition("[")[0].split():  # gradients follow in brackets
            value = parse_number(token)
            if value is not None:
                results.append(value)
            elif results and not re.match(r"[-+.\d]", token):
                labels[token] = results[-1]
            else:
                raise NoResult(f'{file} has "{token[:40]}" where a number should be.')
        if len(results) != len(names):
            raise NoResult(f"{file} holds {counted(len(results), 'value')}, but outputs names {len(names)}.")
        return as_outputs(labels if labels.keys() == set(names) else dict(zip(names, results, strict=True)))
