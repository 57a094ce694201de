"""AK-MCS: active learning of a Kriging surrogate, and Pf as a sum on it (Schöbi, 2019, section 5.3).

    Pf = P[g(U) ≤ 0] ≈ mean(wᵢ 1[μ(uᵢ) ≤ 0])

U is standard normal, μ is the surrogate's mean, and uᵢ are the points of a pool with weights wᵢ. The steps
are in `active_learning.loop`. For imprecise inputs, the same loop learns both bounds on Pf (sections 7.3 to
7.5).
"""

from typing import TYPE_CHECKING

from uqdist.analyses.base import Result, unused_second_level
from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.undecided import EVERY_RUN, under_each_reading, with_hulls
from uqdist.context import Context, is_undecided

if TYPE_CHECKING:
    from uqdist.analyses.reliability.learned import Learned


class AkMcs(AkMcsKeys):
    """Pf or its bounds by active learning. `Reliability` describes the keys."""

    def run(self, context: Context) -> Result:
        # The imports of this class are late, since they bring PyTorch and `uqdist status` must not.
        from uqdist.analyses.reliability.verification import Verification

        verification = Verification.unfinished(context)
        if verification is None:
            learned = self._learn(context)
            result = self._result(learned.method, learned.status, learned.values, learned.warnings)
            if is_undecided(result.warnings) and self.no_result_if != EVERY_RUN:
                values = with_hulls([each.values for each in (result, *under_each_reading(self, context))])
                result = self._result(result.method, result.status, values, result.warnings)
            result.warnings.extend(unused_second_level(self.second_level, context.inputs, self.method))
            target, limit_state = learned.target, learned.limit_state
            if not self.verify or not target or not limit_state or not Verification.checked(result)[0]:
                return result
            blocks = target.fresh_blocks(limit_state)
            verification = Verification.plan(context, result, limit_state, blocks, self.verify)
        return verification.carry_out(context, self.criterion, self.tolerance)

    def _learn(self, context: Context) -> "Learned":
        from uqdist.analyses.reliability.cases.several import learn_several
        from uqdist.analyses.reliability.cases.stored_constants import stored_constants
        from uqdist.analyses.reliability.design_points import with_design_points
        from uqdist.analyses.reliability.hierarchical import learn_credible
        from uqdist.analyses.reliability.imprecise.two_level import learn_bounds
        from uqdist.analyses.reliability.precise import learn_probability
        from uqdist.analyses.reliability.updated import learn_updated

        if self.given:
            learned = learn_updated(self, context)
        elif self.credible_levels(context.inputs):
            learned = learn_credible(self, context)
        elif self.has_several or (not self.plain_only and stored_constants(context)):
            return learn_several(self, context)
        elif context.inputs.is_imprecise:
            learned = learn_bounds(self, context)
        else:
            learned = learn_probability(self, context)
        return with_design_points(learned, context.seed, self.characteristic)
