"""One model for all the series of a panel."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.data.tables import read_history
from skcombine._core.model.base import Model, unwrapped
from skcombine._core.model.learner import Needs
from skcombine._core.runtime.checks import check_choice, check_integer, generator
from skcombine._core.runtime.progress import progress_bar
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import Layout
from skcombine.forecasters.neural._global_model import GlobalModel, Networks, training_sample
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster

_FINE_TUNING_ROWS = 5000  # fewer cannot improve on what was pretrained
_BACKTEST_FITS = 8  # over the panel's whole span


def default_horizon(season: Season) -> int:
    """For a fit that is given none."""
    if season.short < season.period:
        return 2 * season.short
    return min(max(6, season.rows + season.rows // 2), 24)


class GlobalForecaster(OutlierFilteredForecaster):
    """One model for all the series of a panel, which gives quantiles directly.

    It is three small networks, trained on windows from every series, each brought to one size. Series may be
    ragged, gappy, short or intermittent, and one long series will do. Training takes seconds on one core, and has
    a bound in time and memory however large the panel. After ``pretrain(panel)``, ``fit`` on a new or very short
    series uses what was learned. ``update(update_params=False)`` does not retrain.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index.
    random_state : int, generator or None, default=0
    progress : bool, default=False
        Show a progress bar.
    outliers : {"auto", "keep"}, default="auto"
        "auto" sets suspect readings aside; see ``AnomalyScreen``.

    Attributes
    ----------
    horizon_ : int
        The steps that it was trained for: the ``fh`` given to ``fit``, up to 128. Later ones are reached by
        feeding its own forecasts back.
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
    _needs = Needs(origins=10, one_pass=True, gaps="skipped", lenient_X=True, panel=True)

    def __init__(
        self, sp: int | None = None, random_state: Any = 0, progress: bool = False, outliers: str = "auto"
    ) -> None:
        self.sp = sp
        self.random_state = random_state
        self.progress = progress
        self.outliers = outliers
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("progress", self.progress, (False, True))
        check_choice("outliers", self.outliers, ("auto", "keep"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return 1 if hasattr(self, "pretrained_") or (history.panel and len(history.panel.histories) > 1) else 4

    def _train(self, histories: list[History], steps: Ints, is_pretraining: bool = False) -> Networks:
        histories, rng = training_sample(histories), generator(self.random_state)
        if self.outliers == "auto":
            histories = [history.showing(self._detector(history).on(history).values) for history in histories]
        progress = partial(progress_bar, label="Training") if self.progress else None
        known = getattr(self, "pretrained_", None)
        if known is None:
            season = self._season(histories[0])
            horizon = int(steps[-1]) if len(steps) else default_horizon(season)
            return Networks.new(histories, season, horizon, rng).trained(histories, rng, progress=progress)
        if not is_pretraining and sum(map(len, histories)) < _FINE_TUNING_ROWS:
            return known
        return known.trained(histories, rng, effort=0.5, pace=0.4, progress=progress)

    def _pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        self._check_params()
        layout = Layout.of(y, "pd-multiindex", multivariate=False)
        blocks = layout.split(y)
        covariates = layout.split_X(X, blocks)
        histories = [read_history(block, covariates[key], lenient_X=True).history for key, block in blocks.items()]
        self.pretrained_ = self._train(histories, Steps(fh).after(histories[0]), is_pretraining=True)
        return self

    def _estimate(self, history: History, steps: Ints) -> Model:
        panel, moment = history.panel, None
        if len(panel.histories) == 1:
            return GlobalModel(self._train([history], steps))
        if panel.rows_of(history).stop < len(panel.histories[history.key]):
            # Backtests start at different origins in ragged series. They share a few fits, each from no later.
            clock, own = panel.whole_clock(), panel.moment(history)[1]
            marks = clock[np.linspace(0, len(clock) - 1, _BACKTEST_FITS + 1).astype(int)[1:]]
            moment = (None, int(marks[marks <= own].max(initial=own if own < marks[0] else marks[0])))

        def train() -> tuple[Networks, GlobalForecaster]:
            known = panel.histories if moment is None else panel.known_at(moment)
            return self._train(list(known.values()), steps), self

        return GlobalModel(panel.shared((id(self), moment, int(steps.max(initial=0))), train)[0])

    @property
    def horizon_(self) -> int:
        self.check_is_fitted()
        return unwrapped(next(iter(self._fitted.fits.values())).model, self._fitted.some_history)[0].networks.horizon

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{"sp": 1}, {"sp": 3, "outliers": "keep"}]
