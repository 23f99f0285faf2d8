"""Weighting rules: scikit-learn regressors from a table of forecasts to the actual."""

from skcombine._core.storage.saving import publish
from skcombine.weighting._boa import BOAWeights
from skcombine.weighting._by_error import BestMemberWeights, ErrorShareWeights, InverseErrorWeights, InverseRankWeights
from skcombine.weighting._divergence import DivergenceWeights
from skcombine.weighting._fixed_share import FixedShareWeights
from skcombine.weighting._fuzzy import FuzzyWeights
from skcombine.weighting._given import EqualWeights, FixedWeights
from skcombine.weighting._greedy import GreedyWeights
from skcombine.weighting._least_squares import LeastSquaresWeights
from skcombine.weighting._mlpoly import MLPolyWeights
from skcombine.weighting._quantile import QuantileWeights
from skcombine.weighting._quantile_loss import QuantileLossWeights
from skcombine.weighting._robust import MedianWeights, TrimmedMeanWeights, WinsorizedMeanWeights
from skcombine.weighting._shapley import ShapleyWeights
from skcombine.weighting._winsorized_inverse import RobustWeights

__all__ = [
    "BOAWeights",
    "BestMemberWeights",
    "DivergenceWeights",
    "EqualWeights",
    "ErrorShareWeights",
    "FixedShareWeights",
    "FixedWeights",
    "FuzzyWeights",
    "GreedyWeights",
    "InverseErrorWeights",
    "InverseRankWeights",
    "LeastSquaresWeights",
    "MLPolyWeights",
    "MedianWeights",
    "QuantileLossWeights",
    "QuantileWeights",
    "RobustWeights",
    "ShapleyWeights",
    "TrimmedMeanWeights",
    "WinsorizedMeanWeights",
]

publish(globals(), __all__)
