"""A global forecaster, which trains one model on all the series of a panel."""

from __future__ import annotations

from functools import partial
from typing import Self

import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.arrivals import read_history
from skcombine._core.data.history import History
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, generator
from skcombine._core.runtime.progress import progress_bar
from skcombine._sktime.horizon import HorizonLike, Steps
from skcombine._sktime.layout import Layout
from skcombine.forecasters._panel_forecaster import PanelForecaster, Training, default_horizon
from skcombine.forecasters.neural._global_model import GlobalModel, Networks

_FINE_TUNING_ROWS = 5000  # Fine-tuning on fewer rows than this cannot improve on the pretrained networks.
# An effort is a share of a full training's number of steps, and a pace is a share of its learning rate. Both are
# reduced for further training, so that the networks do not forget what they have already learned.
_FIRST_EFFORT, _FURTHER_EFFORT = 0.75, 0.5
_FINE_TUNING_PACE, _WARM_PACE = 0.4, 0.6


class GlobalForecaster(PanelForecaster):
    """A global model for all the series of a panel, which predicts quantiles directly.

    The model is an ensemble of three small networks. They are trained on windows from every series, and each window is
    normalised to a common scale. The series may differ in length, have gaps, and be short or intermittent, and one long
    series is enough. Training takes seconds on one core, and its time and memory are bounded however large the panel
    is. After ``pretrain(panel)``, ``fit`` on a new or very short series uses the pretrained networks.
    ``update(update_params=False)`` does not retrain the networks.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    random_state : int, generator or None, default=0
    progress : bool, default=False
        Whether to show a progress bar.
    outliers : {"auto", "keep"}, default="auto"
        "auto" treats outliers as missing; see ``AnomalyScreen``.
    warm_start : bool, default=False
        In a combiner with ``cv="auto"``, whether the final fit continues to train the backtest's networks instead of
        training new networks. Continuing takes a third less time.

    Attributes
    ----------
    horizon_ : int
        The number of steps that the networks were trained for, which is the ``fh`` given to ``fit``, up to 128. Later
        steps are forecast by feeding the model's own forecasts back as inputs.
    anomalies_ : DataFrame

    References
    ----------
    Montero-Manso and Hyndman (2021) for global models, and Wen and others (2017) for direct quantiles.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcombine import GlobalForecaster
    >>> wide = pd.DataFrame(np.outer(np.tile([1.0, 2, 3, 2], 10), [10, 200, 3000]))
    >>> forecast = GlobalForecaster(sp=4).fit(wide, fh=4).predict()
    >>> (forecast[2] / 3000).round().tolist()
    [1.0, 2.0, 3.0, 2.0]
    """

    _tags = {
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:pred_int": True,
        "capability:pretrain": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        sp: int | None = None,
        random_state: RandomState = 0,
        progress: bool = False,
        outliers: str = "auto",
        warm_start: bool = False,
    ) -> None:
        self.sp = sp
        self.random_state = random_state
        self.progress = progress
        self.outliers = outliers
        self.warm_start = warm_start
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("progress", self.progress, (False, True))
        check_choice("warm_start", self.warm_start, (False, True))
        check_choice("outliers", self.outliers, ("auto", "keep"))

    def _pretrained_networks(self) -> Networks | None:
        return vars(self).get("pretrained_")

    def _min_points(self, history: History, steps: Ints) -> int:
        return 1 if self._pretrained_networks() else super()._min_points(history, steps)

    def _train(self, training: Training) -> GlobalModel:
        known = self._pretrained_networks()
        if known is not None and sum(map(len, training.histories)) < _FINE_TUNING_ROWS:
            return GlobalModel(known)
        if self.warm_start and isinstance(training.earlier, GlobalModel):
            known = training.earlier.networks
        return GlobalModel(self._networks(training, known))

    def _networks(self, training: Training, known: Networks | None) -> Networks:
        """Train new networks, or continue to train the ``known`` networks if there are any."""
        histories, rng, workers = training.histories, generator(self.random_state), training.workers
        progress = partial(progress_bar if self.progress else workers.bar, label="Training")
        if known is not None:
            pace = _WARM_PACE if self.warm_start else _FINE_TUNING_PACE
            return known.trained(histories, rng, _FURTHER_EFFORT, pace, progress, workers.is_parallel)
        season = self._season(histories[0])
        horizon = int(training.steps[-1]) if len(training.steps) else default_horizon(season)
        effort = _FIRST_EFFORT if self.warm_start and training.is_backtest else 1.0
        return Networks.new(histories, season, horizon, rng).trained(
            histories, rng, effort, 1.0, progress, workers.is_parallel
        )

    def _pretrain(self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: HorizonLike = None) -> Self:
        self._check_params()
        layout = Layout.of(y, "pd-multiindex", multivariate=False)
        blocks = layout.split(y)
        covariates = layout.split_X(X, blocks)
        histories = [read_history(block, covariates[key], lenient_X=True).history for key, block in blocks.items()]
        training = Training(self._sample(histories), Steps(fh).after(histories[0]))
        self.pretrained_ = self._networks(training, self._pretrained_networks())
        return self

    @property
    def horizon_(self) -> int:
        model = self._trained
        assert isinstance(model, GlobalModel)
        return model.networks.horizon

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 1}, {"sp": 3, "outliers": "keep"}]
