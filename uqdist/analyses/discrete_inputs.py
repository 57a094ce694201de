"""What an analysis that takes discrete inputs still cannot do with them."""

import re
from collections.abc import Iterator, Mapping

from uqdist.errors import StudyError
from uqdist.formulas import refuse_categories
from uqdist.inputs.joint import Inputs
from uqdist.settings import Settings, shown

# The keys of active learning that work with discrete inputs only at this value, and the reason.
_ONLY = {
    "surrogate": ("kriging", "a chaos expansion needs continuous inputs"),
    "screen": (None, "screening takes small steps in each input"),
    "second_level": ("direct", "a second surrogate would have to learn steps"),
    "back_propagate": (False, "this fits continuous distributions"),
}


def check_surrogate(settings: Settings, inputs: Inputs) -> None:
    name = next(iter(inputs.discrete))
    for key, (allowed, reason) in _ONLY.items():
        if (given := getattr(settings, key, allowed)) != allowed:
            raise StudyError(f"{shown(given)} cannot be used: {reason}, and {name} is discrete.", key)
    intervals = [name for name, each in inputs.imprecise.items() if not each.is_random]
    if len(inputs.discrete) + len(intervals) == inputs.dimension:
        raise StudyError(
            "a surrogate needs a continuous random input, and all of these are discrete. Use method = "
            '"monte-carlo", which runs each combination of states once at most. For quantiles, use it with '
            'type = "propagate".',
            "method",
        )


def check_expressions(key: str, setting: object, inputs: Inputs) -> None:
    for text in _texts(setting):
        refuse_categories(re.findall(r"\w+", text), inputs.categories, key)


def _texts(setting: object) -> Iterator[str]:
    if isinstance(setting, str):
        yield setting
    elif isinstance(setting, Settings):
        yield from _texts(setting.model_dump())
    elif isinstance(setting, Mapping | list):
        for each in setting.values() if isinstance(setting, Mapping) else setting:
            yield from _texts(each)
