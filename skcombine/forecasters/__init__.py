"""Single models, as sktime forecasters."""

from skcombine._core.saving import publish
from skcombine.forecasters._averaged_arima import AveragedARIMAForecaster
from skcombine.forecasters._box_jenkins import BoxJenkinsForecaster
from skcombine.forecasters._bp import BPForecaster
from skcombine.forecasters._brown import BrownForecaster
from skcombine.forecasters._ets import ETSForecaster
from skcombine.forecasters._global import GlobalForecaster
from skcombine.forecasters._grey import GreyForecaster
from skcombine.forecasters._holt import HoltForecaster
from skcombine.forecasters._hwt import HWTForecaster
from skcombine.forecasters._intermittent import IntermittentForecaster
from skcombine.forecasters._linear import LinearTrendForecaster
from skcombine.forecasters._load import LoadForecaster
from skcombine.forecasters._random_walk import RandomWalkForecaster
from skcombine.forecasters._regression import RegressionForecaster
from skcombine.forecasters._theta import OptimizedThetaForecaster
from skcombine.forecasters._var import VARForecaster

__all__ = [
    "AveragedARIMAForecaster",
    "BPForecaster",
    "BoxJenkinsForecaster",
    "BrownForecaster",
    "ETSForecaster",
    "GlobalForecaster",
    "GreyForecaster",
    "HWTForecaster",
    "HoltForecaster",
    "IntermittentForecaster",
    "LinearTrendForecaster",
    "LoadForecaster",
    "OptimizedThetaForecaster",
    "RandomWalkForecaster",
    "RegressionForecaster",
    "VARForecaster",
]

publish(globals(), __all__)
