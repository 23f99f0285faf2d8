"""Shapley-weighted combination."""

from __future__ import annotations

from skcombine.combiners._flat_combiner import FlatCombiner
from skcombine.combiners._named_members import Members
from skcombine.combiners.engine._origins import Splitter
from skcombine.weighting import ShapleyWeights
from skcombine.weighting._losses import Loss


class ShapleyCombiner(FlatCombiner):
    """A ``Combiner`` with ``ShapleyWeights``. It has all the attributes of ``Combiner``.

    The papers compute the weights from in-sample fitted values. Pass ``cv="insample"`` to do the same.

    Parameters
    ----------
    forecasters : list of (name, forecaster)
        As in ``Combiner``.
    loss : {"mae", "mape", "mse", "rmse"} or callable, default="mae"
    game, negative, shrinkage
        As in ``ShapleyWeights``.
    cv, per_step, on_error, refit_every, intervals, screen, screen_level, n_jobs, non_negative, pooling
        As in ``Combiner``.

    Attributes
    ----------
    shapley_values_ : Series
        Each member's share of the combination's error.

    References
    ----------
    Wang Tao, Intelligent Computer and Applications 9; Zhang Shujuan and Zhao Fei (submitted 2007).

    Examples
    --------
    >>> from skcombine import BrownForecaster, LinearTrendForecaster, ShapleyCombiner
    >>> from skcombine.datasets import load_shanxi_machinery
    >>> members = [("line", LinearTrendForecaster()), ("cubic", BrownForecaster(alpha=0.4))]
    >>> ShapleyCombiner(members).fit(load_shanxi_machinery()).weights_.idxmax()
    'cubic'
    """

    def __init__(
        self,
        forecasters: Members,
        loss: Loss = "mae",
        cv: Splitter | str | None = None,
        game: str = "mean_error",
        negative: str = "clip",
        shrinkage: float = 0.0,
        per_step: bool = False,
        on_error: str = "raise",
        refit_every: int = 1,
        intervals: str = "backtest",
        screen: str | None = None,
        screen_level: float = 0.05,
        n_jobs: int | None = None,
        non_negative: bool = False,
        pooling: str = "local",
    ) -> None:
        self.loss = loss
        self.game = game
        self.negative = negative
        self.shrinkage = shrinkage
        super().__init__(
            forecasters,
            None,
            cv,
            per_step,
            on_error,
            refit_every,
            intervals,
            screen,
            screen_level,
            n_jobs,
            non_negative,
            pooling,
        )

    def _rule(self) -> ShapleyWeights:
        return ShapleyWeights(self.loss, self.game, self.negative, shrinkage=self.shrinkage)

    @classmethod
    def _test_settings(cls) -> list[dict[str, object]]:
        return [{}, {"loss": "mse", "game": "combined_error", "intervals": "members"}]
