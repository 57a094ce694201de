"""Which inputs make an output vary. Each method is a subclass."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Analysis
from uqdist.analyses.outputs import check_output, outputs_in
from uqdist.arrays import Floats, Mask
from uqdist.context import Values
from uqdist.errors import StudyError, listing, suggest
from uqdist.inputs.imprecise.credal_set import CredalSet, check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.settings import shown

_HOME = "uqdist.analyses.sensitivity"
MOST_SHOWN = 15
_MOST_FOR_ALL_PAIRS = 30  # inputs


class Sensitivity(Analysis):
    """Which inputs make an output vary: indices of Sobol', Kucherenko or Borgonovo, or Morris screening.

    Parameters
    ----------
    output : str, optional
        An output, or an expression of outputs and inputs. By default, the model's only output.
    method : {"auto", "pce", "low-rank", "sparse-grid", "kucherenko", "borgonovo", "monte-carlo", "morris"}
        The first four fit an expansion in polynomials. The next two sample a surrogate, and take dependent
        inputs. The last two run the true model.
    level : int, optional
        Of a sparse grid. By default it rises until the tolerance is met.
    tolerance : float, default 0.03
        Half the width of an index's 95 % interval.
    groups : dict of str to list of str, optional
        Sets of inputs that get indices as one. For Sobol' indices, dependent inputs need one.
    size : int
        Of each sample, or the number of starting points of Morris screening.
    second_order : bool, default False
        Whether sampling also estimates the indices of pairs.
    max_runs : int, default 500
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.
    initial : int, optional
        The size of the first experimental design.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {name: uq.Distribution("normal", mean=0, std=1) for name in "ab"}
    >>> analysis = uq.Sensitivity()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "a + 2 * b"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.total["b"], 2)
    0.8
    """

    chosen_by: ClassVar = "method"
    variants: ClassVar = {
        "auto": f"{_HOME}.sobol_by_pce:ByChaos",
        "pce": f"{_HOME}.sobol_by_pce:ByChaos",
        "low-rank": f"{_HOME}.sobol_by_low_rank:ByLowRank",
        "sparse-grid": f"{_HOME}.sobol_by_sparse_grid:BySparseGrid",
        "monte-carlo": f"{_HOME}.sobol_by_sampling:BySampling",
        "morris": f"{_HOME}.morris:Morris",
        "kucherenko": f"{_HOME}.kucherenko:Kucherenko",
        "borgonovo": f"{_HOME}.borgonovo:Borgonovo",
    }
    asks: ClassVar = ("output",)
    for_imprecise: ClassVar = 'The method "auto" gives bounds for parametric p-boxes.'
    for_discrete: ClassVar = 'Use "monte-carlo".'

    type: Literal["sensitivity"] = "sensitivity"
    method: str = "auto"
    output: str | None = None

    def in_words(self) -> str:
        return f"Which inputs make {self.output or 'the output'} vary?"

    def question(self) -> str:
        return super().question() + type(self).__name__

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in(self.output, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if not inputs.dimension:
            raise StudyError("there is nothing to vary: every input is a constant.")
        check_output(self.output, inputs, outputs)


class Sobol(Sensitivity):
    """`groups` names sets of inputs that get indices as one, as a field's terms always do."""

    called: ClassVar[str] = "Sobol' indices"

    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        random = [*CredalSet(inputs).random, *inputs.term_groups]
        check_is_random(inputs)
        for group, names in self.groups.items():
            for name in sorted(set(names) - set(random)):
                raise StudyError(
                    f'"{name}" is not a random input. {suggest(name, random)}', f"groups.{group}"
                )
        for names in self._bound_together(inputs):
            touching = [set(group) for group in self.groups.values() if set(group) & set(names)]
            if not touching or not all(group >= set(names) for group in touching):
                raise StudyError(
                    f"{listing(names)} are correlated, so their shares of the variance cannot be told apart. "
                    f"Keep them together, as in groups = {{ {'_'.join(names[:3])} = {shown(names)} }}, "
                    'or use method = "kucherenko".',
                    "groups",
                )

    def _bound_together(self, inputs: Inputs) -> list[list[str]]:
        """The sets of inputs that have no indices of their own."""
        return inputs.dependence.sets

    def _sets(self, inputs: Inputs) -> tuple[list[str], Mask]:
        """The inputs that have indices of their own; and the columns of each, then of each group."""
        bound = {
            name for names in (*self._bound_together(inputs), *inputs.term_groups.values()) for name in names
        }
        singles = [name for name in CredalSet(inputs).random if name not in bound]
        singles += list(inputs.term_groups)
        sets = [[name] for name in singles] + list(self.groups.values())
        terms = [[term for name in names for term in inputs.term_groups.get(name, [name])] for names in sets]
        return singles, np.array([np.isin(list(inputs.uncertain), names) for names in terms])

    def _arranged(self, singles: list[str], rows: dict[str, Floats]) -> Values:
        """By input and by group, from a row for each of `_sets`."""
        values: Values = {key: dict(zip(singles, each.tolist(), strict=False)) for key, each in rows.items()}
        if self.groups:
            values["groups"] = {
                group: {key: each[row].tolist() for key, each in rows.items()}
                for row, group in enumerate(self.groups, start=len(singles))
            }
        return values

    def describe(self, values: Values) -> str:
        if values["total"] is None:
            return "No indices."
        rows = {name: [values["first_order"][name], total] for name, total in values["total"].items()}
        rows |= {
            f"{name} (group)": [each["first_order"], each["total"]]
            for name, each in values.get("groups", {}).items()
        }
        return ranking(f"{self.called}, first-order and total", rows)


def ranking(title: str, rows: dict[str, list[Any]]) -> str:
    """The greatest index of each row sets the order."""
    ranked = sorted(rows.items(), key=lambda row: -float(np.max(row[1])))
    width = max(len(name) for name, _ in ranked[:MOST_SHOWN])
    lines = [f"{title}; {ranked[0][0]} matters most"]
    lines += [
        "  ".join([f"  {name:{width}}", *map(_index, indices)]) for name, indices in ranked[:MOST_SHOWN]
    ]
    return "\n".join(
        lines + [f"  and {len(ranked) - MOST_SHOWN} more in the JSON"] * (len(ranked) > MOST_SHOWN)
    )


def _index(index: float | list[float]) -> str:
    return f"[{index[0]:.4f}, {index[1]:.4f}]" if isinstance(index, list) else f"{index:.4f}"


def by_pair(singles: list[str], matrix: Floats) -> Values:
    """Under both names. Of many inputs, only the pairs that are not 0."""
    every = len(singles) <= _MOST_FOR_ALL_PAIRS
    return {
        first: {
            second: float(index)
            for second, index in zip(singles, row, strict=True)
            if second != first and (every or index)
        }
        for first, row in zip(singles, matrix, strict=True)
    }


NOTHING: Values = {"first_order": None, "total": None}
