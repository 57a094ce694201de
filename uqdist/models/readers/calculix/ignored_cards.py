"""CalculiX skips a card or a parameter that it does not know, such as `*PLASTIK`, and finishes the job."""

import contextlib
import itertools
import re

from uqdist.models.outputs import NoResult
from uqdist.models.readers.run_folder import STDOUT, RunFolder

# The next line of the log quotes the card.
_IGNORED = re.compile(r"\s*\*WARNING reading (the input file\. Card image|\*.*parameter not recognized):")


def ignored_cards(folder: RunFolder) -> list[str]:
    """Return a warning that quotes the first thing that CalculiX skipped, if there is one."""
    with contextlib.suppress(NoResult):  # The log is not needed for the result.
        for line, card in itertools.pairwise(folder.lines(STDOUT)):
            if _IGNORED.match(line):
                return [
                    f'CalculiX did not understand "{card.strip()[:80]}" in the deck, and solved without it. '
                    f"See the warnings in {STDOUT}."
                ]
    return []
