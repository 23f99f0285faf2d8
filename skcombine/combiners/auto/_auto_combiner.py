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
from skcombine.combiners._cleaning import CleanedSeries, clean_short_series, clean_within_active_periods
from skcombine.combiners._limits import LIMIT_ARGUMENTS, Limit, check_limits
from skcombine.combiners._membership import check_rule, member_of, randomness
from skcombine.combiners._named_members import Members
from skcombine.combiners.auto._candidates import NAMES, NO_POOL, RETIRED_NAMES, Pool, choose_pool
from skcombine.combiners.auto._choices import tabulate_choices
from skcombine.combiners.auto._panel_candidates import (
    NETWORK,
    PANEL_CANDIDATES,
    PRETRAINED,
    ROLES,
    SIBLINGS,
    TREES,
    PanelCandidate,
    PanelSettings,
    is_new,
    pretrained_member,
)
from skcombine.combiners.auto._series_features import (
    POOL_VERSION,
    SeriesFeatures,
    add_recurring_days,
    describe,
    list_observations,
)
from skcombine.combiners.engine._configuration import (
    BeyondBacktest,
    Configuration,
    DistributionSettings,
    PanelSetup,
    WeightSettings,
)
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._planning import Plan
from skcombine.combiners.engine._policies import AutoOrigins
from skcombine.combiners.engine._series import Choices, SeriesState
from skcombine.combiners.engine._zeros import FEWEST_ROWS, read_zeros
from skcombine.weighting import QuantileLossWeights
from skcombine.weighting._base import Regressor

# A long backtest should give nearly all the weight to a member that is plainly best, and a short one should change
# little. On windows before the benchmarks' tests, these values did both better than the rule's own defaults.
_POWER, _HALF_EVIDENCE, _DECISIVE = 12.0, 60.0, 0.5
# A backtest cannot show what a new series will do in a season that it has not seen, nor what the few days that recur in
# each year will bring. The member that knows those things has its prior weight multiplied by this factor. On series cut
# to a few rows in nine panels, the best share for "siblings" beside the network lay between a half and four fifths.
_FAVOUR = 3.0


class AutoCombiner(BaseCombiner):
    """Forecast any demand series in one line: a pool of models, yours included, weighted by their backtest.

    Outliers are first treated as missing. The pool is built around DemandNet, a pretrained network. Beside it stand a
    quantile forest, where the data suffice, and a few local members that suit the series: Theta, ARIMA and a random
    walk; two models of load; or one for intermittent demand; and a regression on X and the holidays. All go through one
    backtest, get ``QuantileLossWeights`` that depend on the step, and give their quantiles to one calibrated
    distribution. A series needs four points, or one if it is new in a panel. The attributes of ``Combiner`` exist too.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index; an integer index has none.
    holidays : str, dates, or dict of date to name, optional
        As in ``HWTForecaster``.
    pooling : {"auto", "local", "global"}, default="auto"
        Whether the series of a panel learn from each other. "auto" has the members "network" and, from 1,000 points,
        "trees", on one series too; adds "siblings" for a new series; and shrinks each series' weights towards the
        panel's. "global" means the same. "local" has only local members, and forecasts each series as if it were alone.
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
    preset : {"fast"}, optional
        "fast" has DemandNet as its only own member. It keeps the outlier detection, the calibration and the reports.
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
    _later_parameters = ("preset", *LIMIT_ARGUMENTS)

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
        preset: str | None = None,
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
        self.preset = preset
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
        pools = self.pooling != "local" or self.pretrained is not None or self.preset == "fast"
        return pools or self._once("across", lambda: any(learns_across_series(one) for _, one in self._active()))

    def _listed(self) -> object:
        return [] if self.extra_forecasters is None else self.extra_forecasters

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("pooling", self.pooling, ("auto", "local", "global"))
        check_choice("preset", self.preset, (None, "fast"))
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
        if unknown := [name for name in self.exclude or () if name not in (*known, *RETIRED_NAMES)]:
            raise ValueError(
                f"exclude has {unknown[0]!r}, which is none of AutoCombiner's own members. Those are "
                f"{', '.join(sorted(known))}."
            )
        if self.preset == "fast" and NETWORK in (self.exclude or ()):
            raise ValueError('preset="fast" has the network as its only member, so exclude cannot name "network".')
        if taken := [name for name, _ in self._active() if name in known and name not in (self.exclude or ())]:
            raise ValueError(
                f"AutoCombiner has a member of its own named {taken[0]!r}. Rename yours, or replace that one with "
                f"exclude=[{taken[0]!r}]."
            )

    def _min_points(self, history: History, steps: Ints) -> int:
        return FEWEST_ROWS

    def _min_points_among(self, histories: list[History]) -> int | None:
        pools = self.pooling != "local" and len(histories) > 1
        return 1 if pools and _can_forecast_new_series(self._choose_panel_setup(histories), histories) else None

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
        pooling = "local" if self.pooling == "local" else "partial"
        return PanelSetup((*members, *own), pooling, holds_out=True, on_demand=(NETWORK, SIBLINGS))

    def _plan_series(self, request: FitRequest, setup: PanelSetup, workers: Workers) -> dict[Key, Plan]:
        histories, steps = request.panel.histories, request.steps
        takes_short = self.pooling != "local" and _can_forecast_new_series(setup, list(histories.values()))
        short = {key for key in steps if takes_short and len(histories[key]) < FEWEST_ROWS}
        checked = workers.run_each(
            self._check_length, {key: (histories[key], steps[key]) for key in steps if key not in short}
        )
        cleaned = clean_within_active_periods(self, {key: histories[key] for key in checked}, workers)
        longest = 0 if self.pooling == "local" else max(map(len, histories.values()))
        plan_one = partial(self._plan_one, setup=setup, longest=longest, known={})
        plans = workers.run_each(plan_one, {key: (histories[key], one, steps[key]) for key, one in cleaned.items()})
        plans |= workers.run_each(
            self._plan_too_short, {key: (key, histories[key], steps[key], setup) for key in short}
        )
        return {key: plans[key] for key in steps if key in plans}

    def _describe(self, cleaned: CleanedSeries, has_network: bool) -> SeriesFeatures:
        series = describe(cleaned.whole, cleaned.zeros, self.sp, self.holidays, self.outliers == "auto", has_network)
        return series if self.preset == "fast" else add_recurring_days(series, cleaned.whole)

    def _plan_one(
        self,
        history: History,
        cleaned: CleanedSeries,
        steps: Ints,
        setup: PanelSetup,
        longest: int,
        known: dict[Hashable, Choices],
    ) -> Plan:
        """``longest`` counts the rows of the longest sibling. Like series share one record of choices in ``known``."""
        network, cleaning = _find_network(setup), cleaned.cleaning
        series, shown = self._describe(cleaned, network is not None), cleaning.show(history)
        pool = own = choose_pool(series, self.exclude or ())
        reasons: dict[str, str] = {}
        # A backtest on part of one season cannot show what the local members will miss in the rest.
        is_young = is_new(shown, cleaning.season) and 2 * len(shown) <= longest and series.kind != "stopped"
        unsuited: tuple[str, ...] = () if is_young else (SIBLINGS,)
        if series.kind == "stopped" and pool.candidates:
            unsuited = (NETWORK, TREES, SIBLINGS)
        elif network is not None and (is_young or self.preset == "fast"):
            pool, unsuited = NO_POOL, (TREES,)
            reasons = {"(new)": "It is too new for local members, and learns from its siblings."} if is_young else {}
        if not (pool.candidates or self._members() or network):
            raise ValueError(
                f"exclude leaves no member for this series, which would have {', '.join(pool.reasons)}. Exclude fewer, "
                "or add extra_forecasters."
            )
        config = self._configure(series, pool, steps, () if pool.candidates or not network else (network,), unsuited)
        reasons |= pool.reasons | {member.name: "From extra_forecasters." for member in self._members()}
        reasons |= list_observations(series, history) | cleaned.readings.described(history)
        choices = Choices(series.period, reasons, self._make_signature(cleaned, series, own))
        choices = known.setdefault((choices.period, *choices.reasons.items(), choices.signature), choices)
        return Plan(config, cleaning, self._is_non_negative(series), choices=choices)

    def _plan_too_short(self, key: Key, history: History, steps: Ints, setup: PanelSetup) -> Plan:
        """Plan a series that has too few rows for a backtest. Only what learns from its siblings can forecast it."""
        history.check_has_values()
        season = self._season(history)
        series = describe(history, read_zeros(history, season), self.sp, self.holidays, False, True)
        others = tuple(member.name for member in setup.members if member.name not in (NETWORK, SIBLINGS))
        config = self._configure(series, NO_POOL, steps, (), others)
        config = replace(config, members=(), signature=(config.signature, "too short"))
        reasons = {"(new)": f"It has fewer than {FEWEST_ROWS} rows, which is too few for a backtest."}
        choices = Choices(series.period, reasons, (POOL_VERSION,))
        return Plan(config, clean_short_series(self, key, history), self._is_non_negative(series), choices=choices)

    def _is_non_negative(self, series: SeriesFeatures) -> bool:
        return bool(series.lowest >= 0 if self.non_negative is None else self.non_negative)

    def _configure(
        self, series: SeriesFeatures, pool: Pool, steps: Ints, alone: tuple[Member, ...], unsuited: tuple[str, ...]
    ) -> Configuration:
        """``alone`` holds the network if the series has no local member, since the origins must suit some member."""
        policy = AutoOrigins.for_period(series.period)
        policy = replace(policy, default_horizon=series.day) if series.kind == "load" else policy
        horizon = int(policy.choose_steps(series.count, steps)[-1])
        signature = repr((pool.signature, policy, horizon, len(alone), unsuited, series.has_recurring_days))

        def configure() -> Configuration:
            favour = dict.fromkeys([SIBLINGS, "regression"] if series.has_recurring_days else [SIBLINGS], _FAVOUR)
            rule = QuantileLossWeights(
                pool.families, _POWER, favour=favour, half_evidence=_HALF_EVIDENCE, decisive=_DECISIVE, by_step=True
            )
            informed = (candidate.name for candidate in pool.candidates if candidate.is_informed)
            long_range = (NETWORK, PRETRAINED, SIBLINGS, *informed, *(member.name for member in self._members()))
            return Configuration(
                (*pool.make_members(series), *alone, *self._members()),
                policy,
                WeightSettings(
                    rule if self.weighting is None else clone(self.weighting),
                    by_horizon=BeyondBacktest(long_range, horizon),
                ),
                DistributionSettings("calibrated", non_negative=self.non_negative, measures_drift=True),
                "drop",
                unsuited=unsuited,
                signature=signature,
                rescales_shifts=True,
            )

        return self._once(signature, configure)

    def _make_signature(self, cleaned: CleanedSeries, series: SeriesFeatures, pool: Pool) -> tuple[object, ...]:
        """Return what, if it changes in an update, calls for other members."""
        is_young = is_new(cleaned.whole.window(series.zeros.launch, len(cleaned.whole)), cleaned.cleaning.season)
        members = "" if self.preset == "fast" else repr(pool.signature)
        return POOL_VERSION, series.kind, series.zeros.launch, is_young, members

    def _is_outdated(self, state: SeriesState) -> bool:
        return state.choices is None or state.choices.signature[:1] != (POOL_VERSION,)

    def _find_restart(self, state: SeriesState, history: History, origins: list[int]) -> int | None:
        if self._is_outdated(state):
            return len(history)
        signature, restart, workers = state.choices and state.choices.signature, None, Workers()
        cleaned = clean_within_active_periods(
            self, {end: history.head(end) for end in origins}, workers, is_for_description=True
        )
        for end in origins:
            workers.pass_on(end)
            series = self._describe(cleaned[end], self._panel_settings().has_network)
            if (
                now := self._make_signature(cleaned[end], series, choose_pool(series, self.exclude or ()))
            ) != signature:
                signature, restart = now, end
        return restart

    def _panel_settings(self) -> PanelSettings:
        is_fast = self.preset == "fast"
        return PanelSettings(self.sp, self.holidays, self.pooling, self.pretrained, is_fast, self.exclude or ())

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


def _find_network(setup: PanelSetup) -> Member | None:
    """Return DemandNet if the panel has it. In a model of an earlier release, its name belongs to another network."""
    return next((one for one in setup.members if one.name == NETWORK and one.learner._as_member.is_zero_shot), None)


def _can_forecast_new_series(setup: PanelSetup, histories: list[History]) -> bool:
    """Tell whether a series of a single row can be forecast from what its siblings have shown."""
    has_member = any(member.name in (NETWORK, SIBLINGS) for member in setup.members)
    return has_member and any(len(history) > FEWEST_ROWS for history in histories)
