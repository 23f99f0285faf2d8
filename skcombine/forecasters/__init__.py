"""Single models, as sktime forecasters."""

from skcombine.forecasters._box_jenkins import BoxJenkinsForecaster
from skcombine.forecasters._bp import BPForecaster
from skcombine.forecasters._brown import BrownForecaster
from skcombine.forecasters._grey import GreyForecaster
from skcombine.forecasters._holt import HoltForecaster
from skcombine.forecasters._hwt import HWTForecaster
from skcombine.forecasters._linear import LinearTrendForecaster
from skcombine.forecasters._var import VARForecaster

__all__ = [
    "BPForecaster",
    "BoxJenkinsForecaster",
    "BrownForecaster",
    "GreyForecaster",
    "HWTForecaster",
    "HoltForecaster",
    "LinearTrendForecaster",
    "VARForecaster",
]
