"""The base of the papers' combiners: a ``Combiner`` that takes its rule's parameters as its own."""

from __future__ import annotations

from skcombine.combiners._combiner import Combiner
from skcombine.combiners._limits import LIMIT_ARGUMENTS
from skcombine.weighting._base import Regressor


class FlatCombiner(Combiner):
    _takes_limits = False  # FuzzyCombiner's own parameter "floor" is a weight, and not a limit on the forecasts.

    def _under_rule(self, weighting: Regressor) -> Combiner:
        own, given = self.clone().get_params(deep=False), weighting.get_params(deep=False)
        if type(weighting) is type(self._rule()):
            same_kind = type(self)(**own | {name: value for name, value in given.items() if name in own})
            if repr(same_kind._rule()) == repr(weighting):
                return same_kind
        shared = [name for name in Combiner.get_param_names() if name in own and name not in LIMIT_ARGUMENTS]
        return Combiner(**{name: own[name] for name in shared}, weighting=weighting)
