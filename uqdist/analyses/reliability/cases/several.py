"""Active learning of a sweep, of several conditions, or of a Pf that starts from runs at other constants."""

from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.reliability.cases import layout
from uqdist.analyses.reliability.cases.curves import ByCondition, Sweep, learn_curves
from uqdist.analyses.reliability.imprecise.two_level import scheme_of
from uqdist.analyses.reliability.learned import Learned
from uqdist.context import Context, Values


def learn_several(keys: AkMcsKeys, context: Context) -> Learned:
    conditions = {} if isinstance(keys.failure, str) else keys.failure
    along, at = next(iter((keys.sweep or {}).items()), (None, []))

    def arranged(by_condition: ByCondition) -> Values:
        return layout.arranged(by_condition, along, at)

    sweep = Sweep(
        keys.criterion,
        conditions,
        along,
        at,
        with_whole=True,
        levels=keys.levels,
        characteristic=keys.characteristic,
    )
    curves = learn_curves(sweep, keys, context, arranged)
    method = scheme_of(curves.first_bound) if context.inputs.is_imprecise else "ak-mcs"
    return Learned(method, curves.status, arranged(curves.values) | curves.scatter, curves.warnings)
