"""Results read from run folders, for runs that were paid for but are not, or not rightly, in the store."""


from uqdist.arrays import Ints
from uqdist.execution.jobs import Workshop, one_run
from uqdist.models.outputs import Outputs, RunFailure
from uqdist.models.solver import Receipt, Solver
from uqdist.store.records import Finished
from uqdist.store.store import Store


def read_folders(store: Store, workshop: Workshop, rows: Ints, *, unseen_only: bool) -> list[Finished]:
    """The result of each row whose folder holds an ended attempt at that point.

    With `unseen_only`, only attempts count that the store has not recorded and that this very solver made.
    """
    solver = workshop.box
    if not isinstance(solver, Solver) or not workshop.folders.root.is_dir():
        return []
    found = []
    for row, point, seen in zip(
        rows.tolist(), store.points(rows), store.column("attempt", rows), strict=True
    ):
        outcomes: list[tuple[int, Receipt, Outputs | RunFailure]] = []
        for attempt, folder in workshop.folders.attempts(row):
            receipt = Receipt.find(folder)
            if receipt is None or [receipt.inputs.get(name) for name in store.names] != point.tolist():
                continue
            if (
                (attempt > seen and receipt.solver == solver.solver_digest)
                if unseen_only
                else attempt == seen
            ):
                try:
                    outcomes.append((attempt, receipt, solver.read(folder, receipt)))
                except RunFailure as failure:
                    outcomes.append((attempt, receipt, failure))
        successes = [each for each in outcomes if not isinstance(each[2], RunFailure)]
        if successes or len(outcomes) > (solver.retries if unseen_only else 0):
            attempt, receipt, outcome = (successes or outcomes)[-1]
            found.append(
                one_run(row, outcome, started=receipt.started, seconds=receipt.seconds, attempt=attempt)
            )
    return found
