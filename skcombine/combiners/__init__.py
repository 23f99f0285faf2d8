"""sktime meta-forecasters that backtest, weight and update their members."""

from skcombine.combiners._auto import AutoCombiner
from skcombine.combiners._combiner import Combiner
from skcombine.combiners._named import FuzzyCombiner, ShapleyCombiner
from skcombine.combiners._record import Backtest

__all__ = ["AutoCombiner", "Backtest", "Combiner", "FuzzyCombiner", "ShapleyCombiner"]
