"""A combiner that chooses its own members."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.arrays import Ints
from skcombine._core.checks import check_integer
from skcombine._core.history import History
from skcombine._sktime.forecaster import fitted_attribute
from skcombine.combiners._candidates import choose_pool
from skcombine.combiners._engine.combination import Combination
from skcombine.combiners._engine.plan import Plan
from skcombine.combiners._engine.record import Record
from skcombine.combiners._membership import check_rule
from skcombine.combiners._reports import BaseCombiner
from skcombine.diagnostics._redundancy import FAR_WORSE
from skcombine.forecasters._adjustment import season_length
from skcombine.weighting import RobustWeights

_HALF_TRUST = 4  # independent backtest horizons at which the weights are half learned, half equal


class AutoCombiner(BaseCombiner):
    """Forecast any series in one line: a pool of quick models, screened and robustly weighted.

    The pool suits the series' length, frequency and sign: exponential smoothing, Theta, ARIMA and
    random walks, and ``HWTForecaster`` for load. Members that are far and significantly worse than the
    best in a backtest are dropped. The rest get inverse-error weights, shrunk towards equal ones by how
    small the backtest is, and the most extreme forecasts are reined in. It needs four points, keeps a
    non-negative series non-negative, and ignores X.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index; an integer index has none.
    weighting : rule or scikit-learn regressor, optional
        In place of its own choice of rule.

    Attributes
    ----------
    sp_ : int
    choices_ : DataFrame
        Every member considered, with its weight, whether it is in use, and why.

    The other attributes are those of ``Combiner``.

    Examples
    --------
    >>> from skcombine import AutoCombiner
    >>> from sktime.datasets import load_airline
    >>> model = AutoCombiner().fit(load_airline())
    >>> model.sp_, model.predict_interval(fh=12, coverage=0.8).shape
    (12, (12, 2))
    """

    def __init__(self, sp: int | None = None, *, weighting: Any = None) -> None:
        self.sp = sp
        self.weighting = weighting
        super().__init__()

    sp_ = fitted_attribute("pool.period")

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_rule(self.weighting)

    def _min_points(self, history: History, steps: Ints) -> int:
        return 4

    def _estimate(self, history: History, steps: Ints) -> Combination:
        pool = choose_pool(history, season_length(self.sp, history.axis))
        # Without fh, a season and a half; but never so far that the backtest has nothing to train on.
        horizon = int(steps[-1]) if len(steps) else pool.horizon
        steps = np.arange(1, max(min(horizon, len(history) // 3), 1) + 1)
        plan = Plan(
            pool.members,
            RobustWeights() if self.weighting is None else clone(self.weighting),
            on_error="drop",
            intervals="both",
            screen=FAR_WORSE,
            non_negative=not (history.y < 0).any(),
            one_pass=True,
            origins=20,
        )
        rule_for = _weighting if self.weighting is None else None
        return replace(Combination.fit(plan, history, steps, rule_for), pool=pool.notes)

    @property
    def choices_(self) -> pd.DataFrame:
        if self._is_many():
            return self._per_series(lambda model: model.choices_)
        model, weights = self._model, self.weights_
        reasons = {**model.pool.reasons, **model.dropped}
        table = pd.DataFrame({"weight": weights.reindex(list(reasons), fill_value=0.0)})
        return table.assign(
            used=[name in weights.index and name not in model.dropped for name in reasons], why=list(reasons.values())
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{}, {"sp": 1}]


def _weighting(record: Record) -> RobustWeights:
    horizons = (record.rows.max() - record.ends.min() + 1) / record.steps.max()
    return RobustWeights(shrinkage=float(_HALF_TRUST / (_HALF_TRUST + horizons)))
