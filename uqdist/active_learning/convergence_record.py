"""What the store remembers about an adaptive analysis that has converged."""

from dataclasses import dataclass
from typing import Any

from uqdist.evaluation import Evaluator


@dataclass(frozen=True)
class Checks:
    """What an analysis must pass. One that has passed them need not pass any that are less strict."""

    tolerance: float
    initial: int = 0  # the size of the first design, if the user has set it
    explore: bool = True
    stopping: str = "mass"
    screen: float = 0.0

    def cover(self, other: "Checks") -> bool:
        return (
            self.tolerance <= other.tolerance
            and self.initial >= other.initial
            and self.explore >= other.explore
            and self.stopping == other.stopping
            and self.screen <= other.screen
        )


class ConvergenceRecord:
    """A converged study stays converged, although other runs or another machine move its fit a little.

    The note `name` holds the smallest tolerance that was met, and a second note the sets of checks.
    """

    def __init__(self, evaluator: Evaluator, name: str, checks: Checks) -> None:
        self._evaluator, self._name, self._checks = evaluator, name, checks
        self._key = f"checks of the {name}"
        self.tolerance: float | None = evaluator.recall(name)
        noted: list[dict[str, Any]] | None = evaluator.recall(self._key)
        # The first release noted only the tolerance.
        self.is_partial = noted is None and self.tolerance is not None
        if self.tolerance is None:
            noted = []
        self._passed = [Checks(**each) for each in noted or []]
        if self.tolerance is not None and self.is_partial:
            self._passed = [Checks(**{**vars(checks), "tolerance": self.tolerance})]

    @property
    def holds(self) -> bool:
        """Whether an earlier call has passed these checks, or stricter ones."""
        return any(each.cover(self._checks) for each in self._passed)

    def accepts(self, excess: float, slack: float = 2.0) -> bool:
        """`excess` is the error as a multiple of the tolerance.

        A converged study may have `slack` times it.
        """
        return excess <= (slack if self.holds else 1)

    def add(self) -> None:
        """Note that the checks have been passed."""
        if self.holds and not self.is_partial:
            return
        passed = [each for each in self._passed if not self._checks.cover(each)]
        self._evaluator.remember(self._key, [vars(each) for each in (*passed, self._checks)])
        self._evaluator.remember(self._name, min(each.tolerance for each in (*passed, self._checks)))
