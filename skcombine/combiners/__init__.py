"""sktime meta-forecasters that backtest, weight and update their members."""

from skcombine._core.storage.saving import publish
from skcombine.combiners._backtest import Backtest
from skcombine.combiners._combiner import Combiner
from skcombine.combiners._fuzzy_combiner import FuzzyCombiner
from skcombine.combiners._shapley_combiner import ShapleyCombiner
from skcombine.combiners.auto._auto_combiner import AutoCombiner
from skcombine.combiners.hierarchy._hierarchical_combiner import HierarchicalCombiner

__all__ = ["AutoCombiner", "Backtest", "Combiner", "FuzzyCombiner", "HierarchicalCombiner", "ShapleyCombiner"]

publish(globals(), __all__)
