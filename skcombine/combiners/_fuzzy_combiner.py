"""Combination by fuzzy variable weights."""

from __future__ import annotations

from skcombine.combiners._flat_combiner import FlatCombiner
from skcombine.combiners._named_members import Members
from skcombine.combiners.engine._origins import Splitter
from skcombine.weighting import FuzzyWeights
from skcombine.weighting._fuzzy import Freshness


class FuzzyCombiner(FlatCombiner):
    """A ``Combiner`` with ``FuzzyWeights``, whose weights follow the members' last few errors.

    The weights change at every ``update``. The attributes are the same as in ``Combiner``.

    Parameters
    ----------
    forecasters : list of (name, forecaster)
        As in ``Combiner``.
    recent, window, alpha, freshness, floor, shrinkage
        As in ``FuzzyWeights``.
    cv, per_step, on_error, refit_every, intervals, screen, screen_level, n_jobs, non_negative, pooling
        As in ``Combiner``.

    References
    ----------
    A paper on a gas network's load, by fuzzy variable weights with a freshness function. The copy at hand names no
    author.

    Examples
    --------
    >>> from skcombine import FuzzyCombiner, GreyForecaster, HoltForecaster
    >>> from skcombine.datasets import load_shanxi_machinery
    >>> y = load_shanxi_machinery()
    >>> combiner = FuzzyCombiner([("grey", GreyForecaster(window=6)), ("holt", HoltForecaster())])
    >>> str(combiner.fit(y[:-2]).update(y[-2:]).weight_path_.index[-1])
    '2004'
    """

    floor: float  # This is a weight, unlike the limit of the same name in ``Combiner``.

    def __init__(
        self,
        forecasters: Members,
        recent: int = 3,
        window: int = 5,
        alpha: float = 0.5,
        freshness: Freshness = "linear",
        cv: Splitter | str | None = None,
        floor: float = 0.0,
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
        self.recent = recent
        self.window = window
        self.alpha = alpha
        self.freshness = freshness
        self.floor = floor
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

    def _rule(self) -> FuzzyWeights:
        return FuzzyWeights(self.recent, self.window, self.alpha, self.freshness, self.floor, self.shrinkage)

    @classmethod
    def _test_settings(cls) -> list[dict[str, object]]:
        return [{}, {"freshness": None, "floor": 0.1, "refit_every": 3, "intervals": "members"}]
