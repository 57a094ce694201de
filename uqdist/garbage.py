"""Settings of the garbage collector, for the processes that uqdist itself starts."""

import atexit
import gc

# Young objects between two collections. With Python's 700, collecting takes a third of the imports' time.
_YOUNG = 20_000


def collect_less_often() -> None:
    gc.set_threshold(_YOUNG)
    atexit.register(gc.freeze)  # The last collection would only delay the exit.
