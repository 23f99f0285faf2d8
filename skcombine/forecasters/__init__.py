"""The individual forecasting models, each of which is an sktime forecaster."""

from skcombine._core.storage.saving import publish
from skcombine.forecasters.arima._averaged_arima import AveragedARIMAForecaster
from skcombine.forecasters.arima._box_jenkins import BoxJenkinsForecaster
from skcombine.forecasters.baselines._linear_trend import LinearTrendForecaster
from skcombine.forecasters.baselines._random_walk import RandomWalkForecaster
from skcombine.forecasters.demandnet._demandnet import DemandNetForecaster
from skcombine.forecasters.ets._brown import BrownForecaster
from skcombine.forecasters.ets._ets import ETSForecaster
from skcombine.forecasters.ets._holt import HoltForecaster
from skcombine.forecasters.grey._grey import GreyForecaster
from skcombine.forecasters.hwt._hwt import HWTForecaster
from skcombine.forecasters.intermittent._intermittent import IntermittentForecaster
from skcombine.forecasters.load._load import LoadForecaster
from skcombine.forecasters.neural._bp import BPForecaster
from skcombine.forecasters.neural._global import GlobalForecaster
from skcombine.forecasters.pretrained._pretrained import PretrainedForecaster
from skcombine.forecasters.regression._regression import RegressionForecaster
from skcombine.forecasters.siblings._siblings import SiblingsForecaster
from skcombine.forecasters.theta._optimized_theta import OptimizedThetaForecaster
from skcombine.forecasters.trees._trees import TreeForecaster
from skcombine.forecasters.var._var import VARForecaster

__all__ = [
    "AveragedARIMAForecaster",
    "BPForecaster",
    "BoxJenkinsForecaster",
    "BrownForecaster",
    "DemandNetForecaster",
    "ETSForecaster",
    "GlobalForecaster",
    "GreyForecaster",
    "HWTForecaster",
    "HoltForecaster",
    "IntermittentForecaster",
    "LinearTrendForecaster",
    "LoadForecaster",
    "OptimizedThetaForecaster",
    "PretrainedForecaster",
    "RandomWalkForecaster",
    "RegressionForecaster",
    "SiblingsForecaster",
    "TreeForecaster",
    "VARForecaster",
]

publish(globals(), __all__)
