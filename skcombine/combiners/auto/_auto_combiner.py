"""A combiner that chooses its own members."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import History
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import InputCapabilities, PanelCapabilities
from skcombine._core.model.learner import Fits
from skcombine._core.runtime.checks import check_choice, check_integer, check_jobs
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.forecaster import fitted_attribute, learns_across_series
from skcombine.combiners._membership import check_rule, member_of, randomness
from skcombine.combiners._named_members import Members, WithNamedMembers
from skcombine.combiners.auto._candidates import NAMES, Pool, choose_pool
from skcombine.combiners.auto._format_2 import ReportsOfFormat2, blended_part
from skcombine.combiners.auto._panel_candidates import (
    FEWEST_SERIES,
    PANEL_CANDIDATES,
    ROLES,
    SIBLINGS,
    PanelCandidate,
    PanelSettings,
    is_new,
    pretrained_member,
)
from skcombine.combiners.auto._priors import prior_factors, weights_by_horizon
from skcombine.combiners.auto._series_features import SeriesFeatures, describe, what_was_seen
from skcombine.combiners.engine._active_periods import ActivePeriodsModel
from skcombine.combiners.engine._combination import Combination, combination_in
from skcombine.combiners.engine._configuration import (
    BacktestSettings,
    Configuration,
    DistributionSettings,
    WeightSettings,
)
from skcombine.combiners.engine._forecasts import Choices
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._panel_stage import PanelStage
from skcombine.combiners.engine._readings import Readings
from skcombine.combiners.engine._zeros import FEWEST_ROWS
from skcombine.weighting import QuantileLossWeights
from skcombine.weighting._base import Regressor


class AutoCombiner(WithNamedMembers, ReportsOfFormat2):
    """Forecast any demand series in one line: a pool of models, yours included, weighted by their backtest.

    Outliers are set aside first. The pool then suits the series' length, frequency, sign and zeros: exponential
    smoothing, Theta, ARIMA and random walks; models of load; one for intermittent demand; a regression on the calendar
    and X; and where the data suffice, a quantile forest and a neural network. All go through one backtest, get
    ``QuantileLossWeights``, and give their quantiles to one calibrated distribution. It needs four points, or one
    for a new series in a panel. It has the attributes of ``Combiner`` too.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index; an integer index has none.
    holidays : str, dates, or dict of date to name, optional
        As in ``HWTForecaster``.
    pooling : {"auto", "local", "global"}, default="auto"
        Whether models are trained on the whole panel, and each series' weights shrunk towards the panel's. "auto"
        adds "trees" from 1,000 points, on one series too; "network" from 20 series and 2,000 points; and "siblings"
        for a new series. "local" does none of this, and "global" insists on the network.
    outliers : {"auto", "keep"}, default="auto"
        "auto" sets suspect readings aside; see ``AnomalyScreen``.
    non_negative : bool, optional
        Whether forecasts stop at zero. None is True until the series has been negative.
    weighting : rule or scikit-learn regressor, optional
        In place of its own choice of rule.
    n_jobs : int, optional
        Processes to share a panel's series among; -1 is one for each core. Results do not depend on it.
    extra_forecasters : list of (name, forecaster), optional
        Any sktime forecasters, local or global, to add to the pool. They and their parameters are reached as ``name``
        and ``name__parameter``. One that fails is dropped, with a warning.
    exclude : list of str, optional
        Its own members to leave out, by the names in ``choices_``.
    pretrained : str or path, optional
        A model for ``PretrainedForecaster``, such as "amazon/chronos-2", to add as "pretrained". Nothing is
        downloaded without it.
    past_only : list, optional
        Columns of X that are known only up to the origin, such as footfall.

    Attributes
    ----------
    sp_ : int
    choices_ : DataFrame
        Every member considered, with its weight, whether it is in use, and why. Rows in brackets say what it
        saw in the series.

    References
    ----------
    See ``QuantileLossWeights`` for the weights. Each member has its own.

    Examples
    --------
    >>> from skcombine import AutoCombiner
    >>> from sktime.datasets import load_airline
    >>> model = AutoCombiner().fit(load_airline())
    >>> model.sp_, model.predict_interval(fh=12, coverage=0.8).shape
    (12, (12, 2))
    """

    _tags = {"capability:exogenous": True}
    _input = InputCapabilities(gaps="passed", lenient_X=True)
    _members_parameter = "extra_forecasters"

    def __init__(
        self,
        sp: int | None = None,
        holidays: Holidays = None,
        pooling: str = "auto",
        outliers: str = "auto",
        *,
        non_negative: bool | None = None,
        weighting: Regressor | None = None,
        n_jobs: int | None = None,
        extra_forecasters: Members | None = None,
        exclude: Sequence[str] | None = None,
        pretrained: str | PathLike[str] | None = None,
        past_only: Sequence[Hashable] | None = None,
    ) -> None:
        self.sp = sp
        self.holidays = holidays
        self.pooling = pooling
        self.outliers = outliers
        self.non_negative = non_negative
        self.weighting = weighting
        self.n_jobs = n_jobs
        self.extra_forecasters = extra_forecasters
        self.exclude = exclude
        self.pretrained = pretrained
        self.past_only = past_only
        super().__init__()

    sp_ = fitted_attribute("choices.period")

    def __dynamic_tags__(self) -> None:
        if extras := [member for _, member in self._active()]:
            needs_fh = any(member.get_tag("requires-fh-in-fit") for member in extras)
            self.set_tags(**{"requires-fh-in-fit": needs_fh, "property:randomness": randomness(extras, self.weighting)})

    @property
    def _on_panels(self) -> PanelCapabilities:  # type: ignore[override]
        def capabilities() -> PanelCapabilities:
            reads_siblings = any(learns_across_series(member) for _, member in self._active())
            pools = reads_siblings or self.pooling != "local" or self.pretrained is not None
            # A user's rule or member may not pickle.
            packs = self.weighting is None and not self._active()
            return PanelCapabilities(reads_siblings, defers_fit=True, defers_update=pools, pools=pools, packs=packs)

        return self._once("capabilities", capabilities)

    def _listed(self) -> object:
        return [] if self.extra_forecasters is None else self.extra_forecasters

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("pooling", self.pooling, ("auto", "local", "global"))
        check_choice("outliers", self.outliers, ("auto", "keep"))
        check_choice("non_negative", self.non_negative, (None, False, True))
        check_rule(self.weighting)
        check_jobs(self.n_jobs)
        self._check_members()
        if self.pretrained is not None:
            pretrained_member(self._panel_settings())._check_params()
        known = [*NAMES, *ROLES]
        if not isinstance(self.exclude, list | tuple | set | frozenset | None):
            raise TypeError(f'exclude must be a list of names, such as ["arima"], but is {self.exclude!r}.')
        if unknown := [name for name in self.exclude or () if name not in known]:
            raise ValueError(
                f"exclude has {unknown[0]!r}, which is none of AutoCombiner's own members. Those are "
                f"{', '.join(sorted(known))}."
            )
        if taken := [name for name, _ in self._active() if name in known and name not in (self.exclude or ())]:
            raise ValueError(
                f"AutoCombiner has a member of its own named {taken[0]!r}. Rename yours, or replace that one with "
                f"exclude=[{taken[0]!r}]."
            )

    def _min_points(self, history: History, steps: Ints) -> int:
        return FEWEST_ROWS

    def _described(self, past: PointInTimeView) -> SeriesFeatures:
        return describe(past.now.raw, self.sp, past.season, self.holidays, past.detection is not None)

    def _backtested(self, history: History, steps: Ints, defer_panel: bool) -> Model:
        history = history.without_panel()  # its origins suit each series; a panel member's are among them
        if len(history) < FEWEST_ROWS and defer_panel and self.pooling != "local" and not np.isnan(history.y).all():
            return self._waiting_for_siblings(history, steps)
        self._check_length(history, steps)
        readings = Readings.of(history)
        past = self._point_in_time(readings.shown(history))
        series = self._described(past)
        pool = choose_pool(series, self.exclude or ())
        if not (pool.members or self._members()):
            raise ValueError(
                f"exclude leaves no member for this series, which would have {', '.join(pool.reasons)}. Exclude fewer, "
                "or add extra_forecasters."
            )
        active = ActivePeriodsModel.of(series.zeros, history, past.season, readings)
        if active is not None and (active.begin or active.launch):
            past = self._point_in_time(active.shown(history))
        config = self._configuration(series, pool, steps, is_new(past.history, past.season))
        combination = Combination.backtested(config, past, steps, defer_panel)
        reasons = pool.reasons | {member.name: "From extra_forecasters." for member in self._members()}
        choices = Choices(
            series.period, reasons | what_was_seen(series, history) | readings.described(history), series.signature
        )
        combination = replace(combination, choices=choices)
        return combination if active is None else active.around(combination)

    def _waiting_for_siblings(self, history: History, steps: Ints) -> Combination:
        """Of a series that is too short for a backtest. ``_across`` refuses it if it has no siblings to borrow from."""
        past = PointInTimeView.of(history, self._season(history))
        series = self._described(past)
        config = self._configuration(series, Pool((), {}, (), (), {}), steps, is_young=True)
        others = tuple(name for name in (*ROLES, *(member.name for member in self._members())) if name != SIBLINGS)
        config = replace(config, members=(), backtest=replace(config.backtest, unsuited=others))
        reasons = {"(new)": f"It has fewer than {FEWEST_ROWS} rows, which is too few for a backtest."}
        return replace(Combination.without_backtest(config, past, steps), choices=Choices(series.period, reasons, ()))

    def _min_points_among(self, histories: list[History]) -> int | None:
        return 1 if any(member.name == SIBLINGS for member in self._panel_stage(histories).members) else None

    def _across(self, fits: Fits, before: Fits, estimate: bool, workers: Workers) -> Fits:
        short = {
            key: (fit.history, fit.steps)
            for key, fit in fits.items()
            if len(fit.history) < FEWEST_ROWS and key not in before
        }
        if short and not self._min_points_among([fit.history for fit in fits.values()]):
            workers.spread(self._check_length, short, may_leave=False)
            fits = {key: fit for key, fit in fits.items() if key not in short}
        return super()._across(fits, before, estimate, workers)

    def _configuration(self, series: SeriesFeatures, pool: Pool, steps: Ints, is_young: bool) -> Configuration:
        backtest = replace(BacktestSettings.auto(series.period), not_refitted=pool.not_refitted)
        if series.kind == "load":
            backtest = replace(backtest, default_horizon=series.day)
        if not is_young:
            backtest = replace(backtest, unsuited=(SIBLINGS,))
        favour = prior_factors(series, is_young, self.pretrained is not None)
        rule = QuantileLossWeights(pool.families, favour=favour) if self.weighting is None else clone(self.weighting)
        by_horizon = weights_by_horizon(series, pool, (member.name for member in self._members()), steps)
        non_negative = bool(series.lowest >= 0 if self.non_negative is None else self.non_negative)
        return Configuration(
            (*pool.members, *self._members()),
            backtest,
            WeightSettings(rule, by_horizon=by_horizon),
            DistributionSettings("calibrated", non_negative=non_negative, floor_stays=bool(self.non_negative)),
            on_error="drop",
        )

    def _carried_on(self, model: Model, history: History, steps: Ints) -> Model:
        """Start afresh at any origin where the series has become another kind."""
        if blended_part(model) is not None:
            return self._backtested(history, steps, defer_panel=True)
        while True:
            combination, shown = combination_in(model, history)
            origin = shown.start - history.start + combination.open_origins[-1][0] + combination.stride
            past = history.head(min(origin, len(history)))
            signature = combination.choices and combination.choices.signature
            is_due = signature is not None and origin <= len(history)
            if is_due and self._described(self._point_in_time(Readings.of(past).shown(past))).signature != signature:
                model = self._backtested(past, steps, defer_panel=True)
            else:
                model = super()._carried_on(model, past, steps)
            if len(past) == len(history):
                return model

    def _group(self, history: History) -> Hashable:
        return self._season(history)

    def _panel_stage(self, histories: list[History]) -> PanelStage:
        members = [member for member in self._members() if member.learns_across_series]
        settings = self._panel_settings()
        own = [
            self._once(candidate.name, partial(self._panel_member, candidate, settings))
            for candidate in PANEL_CANDIDATES
            if candidate.name not in (self.exclude or ()) and candidate.suits(settings, histories)
        ]
        pools = self.pooling == "global" or (self.pooling == "auto" and (own or len(histories) >= FEWEST_SERIES))
        return PanelStage((*members, *own), "partial" if pools else "local", spares_costly=True)

    def _panel_settings(self) -> PanelSettings:
        return PanelSettings(self.sp, self.holidays, self.pooling, self.pretrained)

    @staticmethod
    def _panel_member(candidate: PanelCandidate, settings: PanelSettings) -> Member:
        return member_of(candidate.name, candidate.make(settings))

    @property
    def choices_(self) -> pd.DataFrame:
        if self._is_many():
            return self._per_series(lambda model: model.choices_)
        model, weights = self._model, self.weights_
        reasons = dict(model.choices.reasons if model.choices else {})
        reasons |= {name: ROLES[name] for name in model.names if name not in reasons}
        idle = [name for name, is_used in zip(model.names, model.weights.members_in_use(), strict=True) if not is_used]
        reasons |= dict.fromkeys(idle, "Not asked for forecasts: the backtest leaves it next to no weight.")
        reasons |= model.dropped | self._reasons()
        used = [name in weights.index and name not in (*model.dropped, *idle) for name in reasons]
        table = pd.DataFrame({"weight": weights.reindex(list(reasons), fill_value=0.0)})
        return table.assign(used=used, why=list(reasons.values()))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 1, "outliers": "keep"}]
