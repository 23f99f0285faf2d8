"""A combiner that chooses its own members."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike

import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import History, Key
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.model.learner import FitRequest
from skcombine._core.runtime.checks import check_choice, check_integer, check_jobs
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.forecaster import learns_across_series
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.combiners._cleaning import CleanedSeries, Limit, check_limits, clean_within_active_periods
from skcombine.combiners._membership import check_rule, member_of, randomness
from skcombine.combiners._named_members import Members
from skcombine.combiners.auto._candidates import NAMES, Pool, choose_pool
from skcombine.combiners.auto._choices import tabulate_choices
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
from skcombine.combiners.engine._configuration import Configuration, DistributionSettings, PanelSetup, WeightSettings
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._observations import Cleaning
from skcombine.combiners.engine._planning import Plan
from skcombine.combiners.engine._policies import AutoOrigins
from skcombine.combiners.engine._series import OUTDATED, Choices, SeriesState
from skcombine.combiners.engine._zeros import FEWEST_ROWS, read_zeros
from skcombine.weighting import QuantileLossWeights
from skcombine.weighting._base import Regressor


class AutoCombiner(BaseCombiner):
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
    available : str, optional
        The column of X that holds the share of each period in which the item could be sold.
    floor, cap : float, dict or Series by series, or name of a column of X, optional
        The limits that forecasts, quantiles, paths and totals obey.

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
        available: Hashable | None = None,
        floor: Limit = None,
        cap: Limit = None,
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
        self.available = available
        self.floor = floor
        self.cap = cap
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if extras := [member for _, member in self._active()]:
            needs_fh = any(member.get_tag("requires-fh-in-fit") for member in extras)
            self.set_tags(**{"requires-fh-in-fit": needs_fh, "property:randomness": randomness(extras, self.weighting)})

    @property
    def _learns_across_series(self) -> bool:  # type: ignore[override]
        pools = self.pooling != "local" or self.pretrained is not None
        return pools or self._once("across", lambda: any(learns_across_series(one) for _, one in self._active()))

    def _listed(self) -> object:
        return [] if self.extra_forecasters is None else self.extra_forecasters

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("pooling", self.pooling, ("auto", "local", "global"))
        check_choice("outliers", self.outliers, ("auto", "keep"))
        check_choice("non_negative", self.non_negative, (None, False, True))
        check_rule(self.weighting)
        check_jobs(self.n_jobs)
        check_limits(self)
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

    def _min_points_among(self, histories: list[History]) -> int | None:
        return 1 if any(member.name == SIBLINGS for member in self._choose_panel_setup(histories).members) else None

    def _label_group(self, history: History) -> Hashable:
        return tuple(vars(self._season(history)).values())

    def _choose_panel_setup(self, histories: list[History]) -> PanelSetup:
        members = [member for member in self._members() if member.learns_across_series]
        settings = self._panel_settings()
        own = [
            self._once(candidate.name, partial(self._panel_member, candidate, settings))
            for candidate in PANEL_CANDIDATES
            if candidate.name not in (self.exclude or ()) and candidate.suits(settings, histories)
        ]
        pools = self.pooling == "global" or (self.pooling == "auto" and (own or len(histories) >= FEWEST_SERIES))
        return PanelSetup((*members, *own), "partial" if pools else "local", holds_out=True, on_demand=(SIBLINGS,))

    def _plan_series(self, request: FitRequest, setup: PanelSetup, workers: Workers) -> dict[Key, Plan]:
        histories, steps = request.panel.histories, request.steps
        has_siblings = any(member.name == SIBLINGS for member in setup.members)
        short = {key for key in steps if has_siblings and len(histories[key]) < FEWEST_ROWS}
        checked = workers.run_each(
            self._check_length, {key: (histories[key], steps[key]) for key in steps if key not in short}
        )
        cleaned = clean_within_active_periods(self, {key: histories[key] for key in checked}, workers)
        known: dict[Hashable, Choices] = {}
        plans = workers.run_each(
            self._plan_one, {key: (histories[key], one, steps[key], known) for key, one in cleaned.items()}
        )
        plans |= workers.run_each(self._plan_too_short, {key: (histories[key], steps[key]) for key in short})
        return {key: plans[key] for key in steps if key in plans}

    def _describe(self, cleaned: CleanedSeries) -> SeriesFeatures:
        return describe(
            cleaned.whole, cleaned.zeros, self.sp, cleaned.cleaning.season, self.holidays, self.outliers == "auto"
        )

    def _plan_one(self, history: History, cleaned: CleanedSeries, steps: Ints, known: dict[Hashable, Choices]) -> Plan:
        """``known`` holds the choices that have been made so far, so that like series share one record of them."""
        series, cleaning = self._describe(cleaned), cleaned.cleaning
        pool = choose_pool(series, self.exclude or ())
        if not (pool.candidates or self._members()):
            raise ValueError(
                f"exclude leaves no member for this series, which would have {', '.join(pool.reasons)}. Exclude fewer, "
                "or add extra_forecasters."
            )
        config = self._configure(series, pool, steps, is_new(cleaning.show(history), cleaning.season))
        reasons = pool.reasons | {member.name: "From extra_forecasters." for member in self._members()}
        choices = Choices(
            series.period,
            reasons | what_was_seen(series, history) | cleaned.readings.described(history),
            series.signature,
        )
        choices = known.setdefault((choices.period, *choices.reasons.items(), choices.signature), choices)
        return Plan(config, cleaning, self._is_non_negative(series), series.year, choices)

    def _plan_too_short(self, history: History, steps: Ints) -> Plan:
        """Plan a series that has too few rows for a backtest. Only its siblings' season and spread can forecast it."""
        history.check_has_values()
        season = self._season(history)
        series = describe(history, read_zeros(history, season), self.sp, season, self.holidays, False)
        config = self._configure(series, Pool((), (), {}, (), (), {}), steps, is_young=True)
        others = tuple(name for name in (*ROLES, *(member.name for member in self._members())) if name != SIBLINGS)
        config = replace(config, members=(), unsuited=others, signature=(config.signature, "too short"))
        reasons = {"(new)": f"It has fewer than {FEWEST_ROWS} rows, which is too few for a backtest."}
        cleaning = Cleaning.make(history, season, None, None)
        return Plan(config, cleaning, self._is_non_negative(series), series.year, Choices(series.period, reasons, ()))

    def _is_non_negative(self, series: SeriesFeatures) -> bool:
        return bool(series.lowest >= 0 if self.non_negative is None else self.non_negative)

    def _configure(self, series: SeriesFeatures, pool: Pool, steps: Ints, is_young: bool) -> Configuration:
        policy = AutoOrigins.for_period(series.period)
        policy = replace(policy, default_horizon=series.day) if series.kind == "load" else policy
        favour = prior_factors(series, is_young, self.pretrained is not None)
        by_horizon = weights_by_horizon(series, pool, (member.name for member in self._members()), steps)
        signature = repr((pool.signature, policy, favour, by_horizon, is_young))

        def configure() -> Configuration:
            rule = (
                QuantileLossWeights(pool.families, favour=favour) if self.weighting is None else clone(self.weighting)
            )
            return Configuration(
                (*pool.make_members(series), *self._members()),
                policy,
                WeightSettings(rule, by_horizon=by_horizon),
                DistributionSettings("calibrated", non_negative=self.non_negative),
                "drop",
                pool.not_refitted,
                () if is_young else (SIBLINGS,),
                signature,
            )

        return self._once(signature, configure)

    def _find_restart(self, state: SeriesState, history: History, origins: list[int]) -> int | None:
        signature, restart = state.choices and state.choices.signature, None
        if signature == OUTDATED:
            return len(history)
        workers = Workers()
        cleaned = clean_within_active_periods(
            self, {end: history.head(end) for end in origins}, workers, is_for_description=True
        )
        for end in origins:
            workers.pass_on(end)
            if (now := self._describe(cleaned[end]).signature) != signature:
                signature, restart = now, end
        return restart

    def _panel_settings(self) -> PanelSettings:
        return PanelSettings(self.sp, self.holidays, self.pooling, self.pretrained)

    @staticmethod
    def _panel_member(candidate: PanelCandidate, settings: PanelSettings) -> Member:
        return member_of(candidate.name, candidate.make(settings))

    @property
    def sp_(self) -> int:
        choices = self._get_only_block().series[0].choices
        assert choices is not None
        return choices.period

    @property
    def choices_(self) -> pd.DataFrame:
        self.check_is_fitted()
        return tabulate_choices(self._fitted)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 1, "outliers": "keep"}]
