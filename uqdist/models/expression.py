"""A model written as a formula."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from uqdist.errors import at
from uqdist.expressions import Expression
from uqdist.formulas import refuse_categories
from uqdist.models.base import BlackBox, Model, Values, digest
from uqdist.models.outputs import DEFAULT_OUTPUT, Outputs


class ExpressionModel(Model):
    """A formula in the inputs. Its output is named `y`."""

    expression: str

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        with at("expression"):
            Expression(self.expression).check_names(inputs)
        return _Formula(self.expression)


class _Formula(BlackBox):
    vectorized = True

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text
        self.output_names = [DEFAULT_OUTPUT]
        self.used_inputs = Expression(text).names
        self.fingerprint = {"the expression": digest("".join(text.split()))}

    def take_discrete(self, categories: Mapping[str, Mapping[float, str]], whole: Collection[str]) -> None:
        """A formula computes with floats alone, so nothing is converted."""
        refuse_categories(self.used_inputs or (), categories, "expression")

    def run(self, values: Values) -> Outputs:
        runs = max(len(np.atleast_1d(value)) for value in values.values())
        columns = {
            name: np.broadcast_to(value, (runs, *np.shape(value)[1:])) for name, value in values.items()
        }
        return {DEFAULT_OUTPUT: Expression(self._text)(columns)}
