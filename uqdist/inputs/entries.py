"""Reads one entry of `[inputs]` as a constant, a distribution or an imprecise input."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.data.measurements import entry_from_data
from uqdist.inputs.distributions.discrete import Discrete, listed_values
from uqdist.inputs.distributions.distribution import Distribution
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.hierarchical.hierarchical import Hierarchical, states_priors
from uqdist.inputs.imprecise.dempster import combined
from uqdist.inputs.imprecise.intervals import Imprecise, Interval, WeightedIntervals
from uqdist.inputs.imprecise.pbox import Envelope, as_cdf, is_free
from uqdist.inputs.imprecise.ranges import Range, as_interval
from uqdist.settings import as_number, as_table, plain, shown

Uncertain = PreciseDistribution | Hierarchical | Discrete | Imprecise
Input = Uncertain | int | float


def _ranged(ends: Range, pbox: object) -> Input:
    free = is_free(pbox)
    return ends.low if ends.low == ends.high else Interval(ends, free=free)


def _interval(interval: Any, pbox: object = "parametric") -> Input:
    with at("interval"):
        ends = Range.between(*as_interval(interval))
    return _ranged(ends, pbox)


def _fuzzy(fuzzy: Any, pbox: object = "parametric") -> Input:
    return _ranged(Range.of({"fuzzy": fuzzy}), pbox)


def _design(**table: Any) -> Input:
    return Interval(Range.of(table))


def _is_pbox(pbox: object) -> bool:
    if pbox not in (None, "free"):
        raise StudyError(f'can only be "free" here, got {shown(pbox)}.', "pbox")
    return pbox == "free"


def _intervals(intervals: Any, weights: Any = None, pbox: object = None) -> Input:
    return _varying(WeightedIntervals(intervals, weights, as_pbox=_is_pbox(pbox)), "intervals")


def _sources(sources: Any, pbox: object = None) -> Input:
    as_pbox = _is_pbox(pbox)
    with at("sources"):
        return _varying(combined(sources, as_pbox=as_pbox), "")


def _varying(read: WeightedIntervals, key: str) -> Input:
    if read.support[0] == read.support[1]:
        raise StudyError("these hold a single value. For a constant, write the number alone.", key)
    return read


def _envelope(envelope: Any) -> Input:
    with at("envelope"):
        if not isinstance(envelope := plain(envelope), list) or len(envelope) < 2:
            raise StudyError("should be a list of two or more CDFs.")
        cdfs = []
        for number, entry in enumerate(envelope, start=1):
            with at(str(number)):
                cdfs.append(as_cdf(entry))
        return Envelope(cdfs)


def _between(**given: Any) -> Input:
    cdfs = []
    for key in ("lower_cdf", "upper_cdf"):
        with at(key):
            if key not in given:
                raise StudyError("this key is required.")
            cdfs.append(as_cdf(given[key]))
    return Envelope.between(*cdfs)


# The key that marks each form, its reader, and its other keys.
_FORMS: dict[str, tuple[Callable[..., Input], list[str]]] = {
    "values": (listed_values, ["probabilities"]),
    "interval": (_interval, ["pbox"]),
    "fuzzy": (_fuzzy, ["pbox"]),
    "design": (_design, ["step"]),
    "intervals": (_intervals, ["weights", "pbox"]),
    "sources": (_sources, ["pbox"]),
    "envelope": (_envelope, []),
    "lower_cdf": (_between, ["upper_cdf"]),
    "upper_cdf": (_between, ["lower_cdf"]),
}


def _hint_at_form(entry: object) -> str:
    """Suggest the form that was probably meant, but only one that would be accepted."""
    if isinstance(entry, str) and not re.fullmatch(r"[-+\d.,eE ]*", entry):
        return (
            f" For a derived input, write {{ expression = {shown(entry)} }}. For text, write "
            f"{{ values = {shown([entry])} }}."
        )
    if isinstance(entry, list) and entry and all(isinstance(each, str) for each in entry):
        return f" For categories, write {{ values = {shown(entry)} }}."
    if not isinstance(entry, list) or not all(isinstance(each, int | float) for each in entry):
        return ""
    if len(entry) == 2:
        return f" For an interval, write {{ interval = {shown(sorted(entry))} }}."
    return f" For a fuzzy number, write {{ fuzzy = {shown(sorted(entry))} }}." * (len(entry) in (3, 4))


def read_input(entry: object) -> Input:
    entry = plain(entry)
    if isinstance(entry, Uncertain):
        return entry
    if isinstance(entry, int | float):
        as_number(entry)
        return entry
    if not isinstance(entry, Mapping):
        hint = _hint_at_form(entry)
        raise StudyError(f'should be a number, or a table with a "distribution"; got {shown(entry)}.{hint}')
    table = as_table(entry)
    if "data" in table and not ("distribution" in table and states_priors(table)):
        table = entry_from_data(table)
    if "distribution" in table and "values" in table:
        raise StudyError('"values" states a discrete input by itself. Leave this key out.', "distribution")
    if "distribution" in table:
        return Distribution(**table)
    for mark, (read, others) in _FORMS.items():
        if mark in table:
            for key in sorted(table.keys() - {mark, *others}):
                raise StudyError(f'unknown key beside "{mark}". {suggest(key, others)}'.strip(), key)
            return read(**table)
    if "probabilities" in table and len(table) == 1:
        raise StudyError('this key is required beside "probabilities".', "values")
    for key in table:
        if (hint := suggest(key, ["distribution", "data", "field", "expression", *_FORMS])).startswith("Did"):
            raise StudyError(f"unknown key. {hint}", key)
    raise StudyError(
        'needs a "distribution", or one of values, data, field, expression, interval, intervals, sources, '
        "fuzzy and envelope."
    )
