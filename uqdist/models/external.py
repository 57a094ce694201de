"""A model that uqdist cannot start. `uqdist ask` gives its points, and `uqdist tell` takes its outputs."""

from collections.abc import Collection
from pathlib import Path

from pydantic import field_validator

from uqdist.errors import StudyError
from uqdist.models.base import BlackBox, Model, OutputNames, Values, digest
from uqdist.models.outputs import DEFAULT_OUTPUT, Outputs

HOW_TO_RUN = (
    "Get the next points with `uqdist ask STUDY --to points.csv`, run the solver on them, and return the "
    "table with `uqdist tell STUDY points.csv`."
)


def cannot_start() -> StudyError:
    return StudyError(f"uqdist cannot start this model. {HOW_TO_RUN}", "model.external")


class ExternalModel(Model):
    """A solver or a test rig that uqdist cannot start. `outputs` names the columns of its results."""

    external: bool
    outputs: OutputNames = [DEFAULT_OUTPUT]  # noqa: RUF012

    @field_validator("external")
    @classmethod
    def _is_true(cls, external: bool) -> bool:
        if not external:
            raise StudyError("can only be true. For another kind of model, leave it out.")
        return external

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        return _External(self.outputs)


class _External(BlackBox):
    def __init__(self, outputs: list[str]) -> None:
        super().__init__()
        self.output_names = outputs
        self.fingerprint = {"the kind of model": digest("external")}
        # As with a solver's readers, an output may be added without losing the stored runs.
        self.reading = {f'the output "{name}"': digest(name) for name in outputs}

    def check_runnable(self) -> None:
        raise cannot_start()

    def run(self, values: Values) -> Outputs:
        raise cannot_start()
