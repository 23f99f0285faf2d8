"""sktime meta-forecasters that backtest, weight and update their members."""

from skcombine._core.saving import publish
from skcombine.combiners._auto import AutoCombiner
from skcombine.combiners._engine.record import Backtest
from skcombine.combiners._general import Combiner
from skcombine.combiners._papers import FuzzyCombiner, ShapleyCombiner

__all__ = ["AutoCombiner", "Backtest", "Combiner", "FuzzyCombiner", "ShapleyCombiner"]

publish(globals(), __all__)
