"""The general combiner, over named members."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence

from sklearn.base import clone

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import Season, season_length
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.model.learner import FitRequest
from skcombine._core.runtime.checks import check_choice, check_integer, check_jobs, check_number
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.adapter import NamedMembers
from skcombine._sktime.forecaster import learns_across_series
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.combiners._cleaning import clean_as_declared, clean_within_active_periods
from skcombine.combiners._limits import Limit, check_limits, list_limit_columns
from skcombine.combiners._membership import check_rule, randomness
from skcombine.combiners._named_members import Members
from skcombine.combiners.engine._configuration import (
    Configuration,
    DistributionSettings,
    PanelSetup,
    WeightsByHorizon,
    WeightSettings,
)
from skcombine.combiners.engine._observations import Observed
from skcombine.combiners.engine._origins import Splitter, count_splitter_points
from skcombine.combiners.engine._planning import Plan
from skcombine.combiners.engine._policies import AutoOrigins, BacktestPolicy, InSample, RollingOrigins, SplitterOrigins
from skcombine.combiners.engine._rules import prepare_rule
from skcombine.diagnostics._redundancy import SCREENS
from skcombine.forecasters import HoltForecaster, LinearTrendForecaster
from skcombine.weighting import EqualWeights, InverseErrorWeights
from skcombine.weighting._base import Regressor
from skcombine.weighting._online import OnlineRule
from skcombine.weighting._quantile_loss import LearnsFromQuantiles


class Combiner(NamedMembers, BaseCombiner):
    """Combine any sktime forecasters, by a rule that learns from their backtest.

    ``fit`` backtests the members, fits the rule on their forecasts, and fits each member on the whole series.
    ``update`` extends the backtest, so the weights keep learning from out-of-sample forecasts.

    Parameters
    ----------
    forecasters : list of (name, forecaster)
        Any sktime forecasters, combiners included. ``"drop"`` in place of a forecaster leaves that member out.
        Members and their parameters are reached as ``name`` and ``name__parameter``.
    weighting : rule or scikit-learn regressor, optional
        None is ``EqualWeights()``.
    cv : sktime splitter, "auto" or "insample", optional
        None is a rolling origin over the later half of the series, which covers the ``fh`` given to
        ``fit``: up to 50 origins for quick members, and 10 if any is slow. "insample" weights by
        fitted values, as the papers do, which favours members that overfit. "auto" is the backtest that
        ``AutoCombiner`` uses: each member is estimated once, before 20 origins, or more if a member asks for more. A
        slow member forecasts from 10 of those origins, and a member that is trained across series forecasts from the
        starts of the last whole horizons.
    per_step : bool, default=False
        Whether to learn separate weights for each step of the horizon. A step beyond the backtest uses the weights of
        the nearest step in the backtest.
    on_error : {"raise", "drop"}, default="raise"
        What to do when a member raises or forecasts something that is not finite. "drop" warns and
        records the member in ``dropped_``. Under a time-varying rule, a member that forecasts NaN is left out of that
        period only.
    refit_every : int, default=1
        Re-estimate the members once in this many observations, in the backtest and in
        ``update(update_params=True)``. In between, only the members' state is updated.
    intervals : {"backtest", "members", "both", "calibrated"}, default="backtest"
        "backtest" takes prediction intervals from the combination's backtest errors, "members" takes them from the
        members' own intervals, and "both" averages the two results. "calibrated" weights the members' quantiles, and
        corrects their spread by the backtest.
    screen : {"encompassing", "diebold_mariano", "confidence_set"}, optional
        Before weighting, drop the members that this test finds redundant.
    screen_level : float, default=0.05
    n_jobs : int, optional
        The number of processes for the backtest or, on a panel, for the series. -1 means one process for each core.
        The results do not depend on this number.
    non_negative : bool, default=False
        Whether to clip forecasts and quantiles at zero.
    pooling : {"local", "partial", "global"}, default="local"
        On a panel, "global" learns one set of weights, and one shape of intervals, from the backtests of all the
        series, which all count equally. "global" needs a rule whose weights do not vary in time. "partial" shrinks each
        series' ``QuantileLossWeights`` and calibration towards the panel's weights and calibration.
    outliers : {"keep", "auto"}, default="keep"
        "auto" treats outliers as missing for all the members; see ``AnomalyScreen``.
    active_periods : bool, default=False
        Leave out the zeros before a launch, and forecast zero after a stop and at times that are always closed. Also
        read returns, zeros written as a tiny number, opening hours and closures as ``AutoCombiner`` does.
    long_range : (list of str, float), optional
        Some members' names and a number of steps. Beyond that step, the named members take over the others' weight.
    past_only : list, optional
        Columns of X that are known only up to the origin. Only ``TreeForecaster`` and
        ``PretrainedForecaster`` read these columns.
    available : str, optional
        The column of X that holds the share of each period in which the item could be sold, from 0 to 1. The members
        learn from the sales divided by this share, and forecasts are multiplied by it. Without future values of the
        share, the forecast is of unconstrained demand.
    floor, cap : float, dict or Series by series, or name of a column of X, optional
        The limits that forecasts, quantiles, paths and totals obey. The members do not see a column that is named here
        or in ``available``.

    Attributes
    ----------
    weights_ : Series
        The weight of each member. For a scikit-learn regressor, this is the mean response to the member's forecast.
    step_weights_, weight_path_ : DataFrame
        Weights by step and, under a time-varying rule, by time.
    backtest_ : Backtest
    members_ : dict
        The fitted members.
    weighting_ : estimator
        The fitted rule.
    dropped_ : Series
        The members that are not in use, each with the reason.
    anomalies_ : DataFrame
        The outliers that the combiner, or one of its members, treats as missing.

    References
    ----------
    Bates and Granger (1969); Timmermann (2006) for a survey.

    Examples
    --------
    >>> from skcombine import Combiner, HoltForecaster, LinearTrendForecaster
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> from skcombine.weighting import InverseErrorWeights
    >>> members = [("holt", HoltForecaster()), ("line", LinearTrendForecaster())]
    >>> combiner = Combiner(members, InverseErrorWeights()).fit(load_shanghai_electricity())
    >>> combiner.weights_.idxmax()
    'holt'
    """

    _tags = {"visual_block_kind": "parallel"}
    _members_parameter = "forecasters"
    _takes_limits = True
    _later_parameters = ("outliers", "active_periods", "long_range", "past_only", "available", "floor", "cap")

    def __init__(
        self,
        forecasters: Members,
        weighting: Regressor | None = None,
        cv: Splitter | str | None = None,
        per_step: bool = False,
        on_error: str = "raise",
        refit_every: int = 1,
        intervals: str = "backtest",
        screen: str | None = None,
        screen_level: float = 0.05,
        n_jobs: int | None = None,
        non_negative: bool = False,
        pooling: str = "local",
        *,
        outliers: str = "keep",
        active_periods: bool = False,
        long_range: tuple[Sequence[str], float] | None = None,
        past_only: Sequence[Hashable] | None = None,
        available: Hashable | None = None,
        floor: Limit = None,
        cap: Limit = None,
    ) -> None:
        self.forecasters = forecasters
        self.weighting = weighting
        self.cv = cv
        self.per_step = per_step
        self.on_error = on_error
        self.refit_every = refit_every
        self.intervals = intervals
        self.screen = screen
        self.screen_level = screen_level
        self.n_jobs = n_jobs
        self.non_negative = non_negative
        self.pooling = pooling
        self.outliers = outliers
        self.active_periods = active_periods
        self.long_range = long_range
        self.past_only = past_only
        if self._takes_limits:
            self.available = available
            self.floor = floor
            self.cap = cap
        super().__init__()

    @property
    def _input(self) -> InputCapabilities:  # type: ignore[override]
        # The future X may leave out the availability, so X cannot be required to have the same columns as in the fit.
        return InputCapabilities(gaps="passed", lenient_X=bool(list_limit_columns(self)))

    def _rule(self) -> Regressor:
        return EqualWeights() if self.weighting is None else self.weighting

    def __dynamic_tags__(self) -> None:
        members = [member for _, member in self._active()]
        using_X = [member for member in members if member.get_tag("capability:exogenous")]
        needs_fh = any(member.get_tag("requires-fh-in-fit") for member in members)
        in_sample = not needs_fh and all(member.get_tag("capability:insample") for member in members)
        tags = {
            "requires-fh-in-fit": needs_fh,
            "capability:insample": in_sample,
            "capability:pred_int:insample": in_sample,
            "capability:exogenous": bool(using_X or list_limit_columns(self)),
            "capability:non_contiguous_X": all(member.get_tag("capability:non_contiguous_X") for member in using_X),
            "property:randomness": randomness(members, self._rule()),
        }
        self.set_tags(**tags)

    @property
    def _learns_across_series(self) -> bool:  # type: ignore[override]
        return self._once(
            "across", lambda: self.pooling != "local" or any(learns_across_series(one) for _, one in self._active())
        )

    def _get_fitted_params(self) -> dict[str, object]:
        return BaseCombiner._get_fitted_params(self)

    def _check_params(self) -> None:
        self._check_members()
        if not self._active():
            raise ValueError("The combiner has no members. Give forecasters at least one that is not dropped.")
        check_rule(self._rule())
        if isinstance(self.cv, str):
            check_choice("cv", self.cv, ("auto", "insample"))
            if self.cv == "insample" and not self.get_tag("capability:insample"):
                unable = [
                    name
                    for name, member in self._active()
                    if member.get_tag("requires-fh-in-fit") or not member.get_tag("capability:insample")
                ]
                raise ValueError(f'cv="insample" needs in-sample predictions, which {unable} cannot make. Use cv=None.')
        elif self.cv is not None and not hasattr(self.cv, "split"):
            raise TypeError(f'cv must be None, "auto", "insample" or an sktime splitter, but is {self.cv!r}.')
        check_choice("per_step", self.per_step, (False, True))
        check_choice("on_error", self.on_error, ("raise", "drop"))
        check_integer("refit_every", self.refit_every)
        check_choice("intervals", self.intervals, ("backtest", "members", "both", "calibrated"))
        check_choice("screen", self.screen, (None, *SCREENS))
        check_number("screen_level", self.screen_level, 0, 1, ends="()")
        check_choice("non_negative", self.non_negative, (False, True))
        check_choice("pooling", self.pooling, ("local", "partial", "global"))
        if self.pooling == "partial" and not (
            isinstance(self._rule(), LearnsFromQuantiles) or self.intervals == "calibrated"
        ):
            raise ValueError(
                'pooling="partial" shrinks QuantileLossWeights, or intervals="calibrated", towards the panel. '
                'Choose one of those, or pooling="global".'
            )
        if self.intervals == "calibrated" and self.cv == "insample":
            raise ValueError('intervals="calibrated" needs forecasts from a backtest. Leave out cv="insample".')
        check_choice("outliers", self.outliers, ("auto", "keep"))
        check_choice("active_periods", self.active_periods, (False, True))
        self._by_horizon()
        if self.pooling == "global" and isinstance(self._rule(), OnlineRule):
            raise ValueError(
                'pooling="global" needs fixed weights, but the rule\'s follow one series through time. '
                'Use "local", or a rule such as InverseErrorWeights.'
            )
        check_jobs(self.n_jobs)
        check_limits(self)

    def _by_horizon(self) -> WeightsByHorizon | None:
        if self.long_range is None:
            return None
        match self.long_range:
            case [[*names], reach] if names and set(names) <= {name for name, _ in self._pairs()}:
                check_number("The steps in long_range", reach, ends="()")
                return WeightsByHorizon(tuple(names), float(reach))
        raise ValueError(
            f'long_range must be some members\' names and a number of steps, such as (["regression"], 21), but is '
            f"{self.long_range!r}."
        )

    def _given_period(self) -> int | None:
        return max(filter(None, (member.learner._given_period() for member in self._members())), default=None)

    def _season(self, history: History) -> Season:
        seasons = [Season.of(history.axis), *(member.learner._season(history) for member in self._members())]
        return max(seasons, key=lambda season: season.period)

    def _calendar(self, history: History) -> Calendar | None:
        return next(filter(None, (member.learner._calendar(history) for member in self._members())), None)

    def _min_points(self, history: History, steps: Ints) -> int:
        data = Observed(history, history.targets)
        needs = (
            [member.count_min_points(data, steps) for member in self._members()] if self.on_error == "raise" else [3]
        )
        if self.cv is None or isinstance(self.cv, str):
            return max(needs) + (self.cv != "insample")
        return max(*needs, count_splitter_points(self.cv) or 0)

    def _choose_panel_setup(self, histories: list[History]) -> PanelSetup:
        members = tuple(member for member in self._members() if member.learns_across_series)
        return PanelSetup(members, self.pooling, self._make_policy(1).holds_out_panel_members)

    def _plan_series(self, request: FitRequest, setup: PanelSetup, workers: Workers) -> dict[Key, Plan]:
        # The engine checks the lengths itself, since it can name the member that needs more rows.
        histories = {key: request.panel.histories[key] for key in request.steps}
        if self.active_periods:
            cleanings = {
                key: one.cleaning for key, one in clean_within_active_periods(self, histories, workers).items()
            }
        else:
            cleanings = clean_as_declared(self, histories, workers)
        period = self._given_period() if self.cv == "auto" else 1
        configs = workers.run_each(
            self._configure, {key: (season_length(period, histories[key].axis),) for key in cleanings}
        )
        return {key: Plan(config, cleanings[key], bool(self.non_negative)) for key, config in configs.items()}

    def _make_policy(self, period: int) -> BacktestPolicy:
        if self.cv is None:
            return RollingOrigins(self.refit_every, self.n_jobs)
        if not isinstance(self.cv, str):
            return SplitterOrigins(self.refit_every, self.n_jobs, copy.deepcopy(self.cv))
        return (
            AutoOrigins.for_period(period, self.refit_every, self.n_jobs)
            if self.cv == "auto"
            else InSample(self.refit_every)
        )

    def _configure(self, period: int) -> Configuration:
        def configure() -> Configuration:
            rule, names = clone(self._rule()), [member.name for member in self._members()]
            prepare_rule(rule, names, names)  # This refuses bad settings before the backtest.
            weighting = WeightSettings(rule, self.per_step, self.screen, self.screen_level, self._by_horizon())
            distribution = DistributionSettings(self.intervals, True, bool(self.non_negative), measures_drift=True)
            return Configuration(
                self._members(), self._make_policy(period), weighting, distribution, self.on_error, signature=period
            )

        return self._once(f"configuration for {period}", configure)

    @classmethod
    def _test_settings(cls) -> list[dict[str, object]]:
        return [{"weighting": InverseErrorWeights(), "per_step": True}, {"cv": "insample"}]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [
            {"forecasters": [("holt", HoltForecaster(0.5, 0.1)), ("line", LinearTrendForecaster())], **settings}
            for settings in cls._test_settings()
        ]
