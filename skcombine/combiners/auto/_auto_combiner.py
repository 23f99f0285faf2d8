"""A combiner that chooses its own members."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, unwrapped
from skcombine._core.model.learner import Needs
from skcombine._core.model.series import Fit
from skcombine._core.runtime.checks import check_choice, check_integer, check_jobs
from skcombine._core.storage.packing import is_packed
from skcombine._sktime.forecaster import fitted_attribute
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.combiners._membership import check_rule
from skcombine.combiners.auto._candidates import choose_pool
from skcombine.combiners.auto._series_features import FEWEST_ROWS, SeriesFeatures, describe
from skcombine.combiners.auto._sharing import (
    NETWORK,
    Lesson,
    SharedModel,
    learn_lesson,
    network_share,
    own_trial,
    shared_part,
)
from skcombine.combiners.engine._active_periods import ActivePeriodsModel
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._combination import Combination
from skcombine.combiners.engine._configuration import Plan, WeightsByHorizon
from skcombine.diagnostics._redundancy import FAR_WORSE
from skcombine.forecasters.neural._global import default_horizon
from skcombine.forecasters.neural._global_model import training_sample
from skcombine.preparation.outliers._detection import OutlierDetection, OutlierDetector
from skcombine.weighting import InverseErrorWeights, RobustWeights

_FEWEST_SERIES, _FEWEST_POINTS = 20, 2000  # of a panel that can teach the networks anything
_NEEDS = Needs(origins=10, gaps="passed", lenient_X=True, packs=True)
_HALF_TRUST = 4  # independent backtest horizons at which the weights are half learned, half equal
_REACH = 2.0  # median absolute deviations among like members
_HANDOVER = 1 / 16  # of a year: how far ahead the members that know the year have most of the weight
_FAR_BETTER = 0.6  # of the next member's error; a smaller lead among like members is mostly luck
_SHARP = 8.0  # the power of the errors' ratio in the weights, once a member has proved far better


class AutoCombiner(BaseCombiner):
    """Forecast any demand series in one line: a pool of quick models, screened and robustly weighted.

    Suspect readings are set aside first. The pool then suits the series' length, frequency, sign and zeros:
    exponential smoothing, Theta, ARIMA and random walks; models of load; one for intermittent demand; and a
    regression on the year, holidays and X. Members that are far and significantly worse than the best in a
    backtest are dropped. The rest get inverse-error weights, shrunk towards equal ones by how small the backtest
    is, unless one has proved far better. It needs four points.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index; an integer index has none.
    holidays : str, dates, or dict of date to name, optional
        As in ``HWTForecaster``.
    pooling : {"auto", "local", "global"}, default="auto"
        Whether each series' forecast is blended with a ``GlobalForecaster``'s, trained on the whole panel. Its share
        and the width of the quantiles come from a backtest pooled over the series. "auto" does so from 20 series
        and 2,000 points, "local" keeps each series to itself, and "global" insists.
    outliers : {"auto", "keep"}, default="auto"
        "auto" sets suspect readings aside; see ``AnomalyScreen``.
    non_negative : bool, optional
        Whether forecasts stop at zero. None is True until the series has been negative.
    weighting : rule or scikit-learn regressor, optional
        In place of its own choice of rule.
    n_jobs : int, optional
        Processes to share a panel's series among; -1 is one for each core. Results do not depend on it.

    Attributes
    ----------
    sp_ : int
    choices_ : DataFrame
        Every member considered, with its weight, whether it is in use, and why. Rows in brackets say what it
        saw in the series.

    The other attributes are those of ``Combiner``.

    References
    ----------
    Bates and Granger (1969) for the weights, Jose and Winkler (2008) for the winsorizing, and Diebold and Mariano
    (1995) for the screen. Each member has its own.

    Examples
    --------
    >>> from skcombine import AutoCombiner
    >>> from sktime.datasets import load_airline
    >>> model = AutoCombiner().fit(load_airline())
    >>> model.sp_, model.predict_interval(fh=12, coverage=0.8).shape
    (12, (12, 2))
    """

    _tags = {"capability:exogenous": True}

    def __init__(
        self,
        sp: int | None = None,
        holidays: Any = None,
        pooling: str = "auto",
        outliers: str = "auto",
        *,
        non_negative: bool | None = None,
        weighting: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.sp = sp
        self.holidays = holidays
        self.pooling = pooling
        self.outliers = outliers
        self.non_negative = non_negative
        self.weighting = weighting
        self.n_jobs = n_jobs
        super().__init__()

    sp_ = fitted_attribute("pool.period")

    @property
    def _needs(self) -> Needs:  # type: ignore[override]
        return _NEEDS if self.weighting is None else replace(_NEEDS, packs=False)  # a user's rule may not pickle

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("pooling", self.pooling, ("auto", "local", "global"))
        check_choice("outliers", self.outliers, ("auto", "keep"))
        check_choice("non_negative", self.non_negative, (None, False, True))
        check_rule(self.weighting)
        check_jobs(self.n_jobs)

    def _min_points(self, history: History, steps: Ints) -> int:
        return FEWEST_ROWS

    def _screened(self, history: History) -> OutlierDetection | None:
        calendar = Calendar.for_series(self.holidays, history)
        return None if self.outliers == "keep" else OutlierDetector(self._season(history), calendar).on(history)

    def _described(self, history: History, detection: OutlierDetection | None) -> SeriesFeatures:
        shown = history if detection is None else history.showing(detection.values)
        return describe(shown, self.sp, self._season(history), self.holidays, detection is not None)

    def _estimate(self, history: History, steps: Ints) -> Model:
        detection = self._screened(history)
        series = self._described(history, detection)
        zeros, seen = series.zeros, _what_was_seen(series, history)
        if not (zeros.launch or zeros.stop or zeros.closed):
            return self._combine(history, detection, steps, series, seen)
        begin = min(zeros.stop or zeros.launch, len(history) - FEWEST_ROWS)
        opening = ActivePeriodsModel(None, begin, zeros.launch, self._season(history), zeros.closed, len(history))
        shown = opening.shown(history)
        return replace(opening, inner=self._combine(shown, self._screened(shown), steps, series, seen))

    def _combine(
        self,
        history: History,
        detection: OutlierDetection | None,
        steps: Ints,
        series: SeriesFeatures,
        seen: dict[str, str],
    ) -> Combination:
        pool = choose_pool(series, seen)
        # Without fh, a season and a half; but never so far that the backtest has nothing to train on.
        horizon = int(steps[-1]) if len(steps) else pool.horizon
        steps = np.arange(1, max(min(horizon, len(history) // 3), 1) + 1)
        handover = WeightsByHorizon(pool.knowing_year, _HANDOVER * series.rows_a_year, series.year)
        plan = Plan(
            pool.members,
            RobustWeights() if self.weighting is None else clone(self.weighting),
            on_error="drop",
            intervals="own" if series.kind == "intermittent" else "both",
            screen=FAR_WORSE,
            non_negative=series.lowest >= 0 if self.non_negative is None else self.non_negative,
            floor_stays=bool(self.non_negative),
            one_pass=True,
            skewed=True,
            # Estimated on fewer than two seasons, the members would not be the ones that make the forecast.
            earliest=2 * series.period,
            origins=pool.origins,
            settling=pool.settling,
            handover=handover if pool.knowing_year else None,
        )
        rule_for = partial(_weighting, informed=pool.informed, series=series) if self.weighting is None else None
        combination = Combination.fit(plan, history, steps, self._season(history), detection, rule_for)
        return replace(combination, pool=pool.notes)

    def _relearn(self, model: Any, history: History, steps: Ints) -> Model:
        """Carry the backtest on, but start afresh at any origin where the series has become another kind."""
        model = _without_network(model)
        while True:
            core = unwrapped(model, history)[0]
            origin = getattr(model, "begin", 0) + core.open_origins[-1][0] + core.stride
            past = history.head(min(origin, len(history)))
            is_due = core.pool.signature is not None and origin <= len(history)
            if is_due and self._described(past, self._screened(past)).signature != core.pool.signature:
                model = self._learn(past, steps)
            elif isinstance(model, ActivePeriodsModel):
                model = model.holding(core.updated(model.shown(past), estimate=True), past)
            else:
                model = core.updated(past, estimate=True)
            if len(past) == len(history):
                return model

    def _across(self, fits: dict[Any, Fit], before: dict[Any, Fit], estimate: bool, work: Any) -> dict[Any, Fit]:
        if self.pooling == "local":
            return fits
        groups: dict[Any, list[Any]] = {}
        for key, fit in fits.items():
            groups.setdefault(self._season(fit.history), []).append(key)
        for season, keys in groups.items():
            lesson = next(
                (shared.lesson for key in keys if key in before and (shared := shared_part(before[key].model))), None
            )
            # One series that was taken from its panel cannot teach the networks anew.
            if estimate and (lesson is None or len(keys) > 1):
                lesson = self._lesson([fits[key] for key in keys], season, work)
            elif lesson is not None and not estimate:
                keys = [key for key in keys if key not in before]
            if lesson is not None:
                own = [(_without_network(fits[key].model), fits[key].history) for key in keys]
                shares = work.map(partial(network_share, lesson), own, "Blending", _are_packed(own))
                fits = fits | {
                    key: replace(fits[key], model=_with_network(model, lesson, share))
                    for key, (model, _), share in zip(keys, own, shares, strict=True)
                }
        return fits

    def _lesson(self, fits: list[Fit], season: Season, work: Any) -> Lesson | None:
        sampled = {id(history) for history in training_sample([fit.history for fit in fits])}
        own = [(_without_network(fit.model), fit.history) for fit in fits if id(fit.history) in sampled]
        histories = work.map(_screened_history, own, "Sampling", _are_packed(own))
        if self.pooling == "auto" and (len(fits) < _FEWEST_SERIES or sum(map(len, histories)) < _FEWEST_POINTS):
            return None
        horizon = max(int(fit.steps.max(initial=0)) for fit in fits) or default_horizon(season)
        try_own = partial(work.map, partial(own_trial, self._once("local", self.clone)._learn), label="Weighing")
        training = {"progress": partial(work.bar, label="Training"), "at_once": work.is_parallel}
        return learn_lesson(histories, season, horizon, np.random.default_rng(0), try_own, **training)

    @property
    def choices_(self) -> pd.DataFrame:
        if self._is_many():
            return self._per_series(lambda model: model.choices_)
        model, weights = self._model, self.weights_
        reasons = {**model.pool.reasons, **model.dropped}
        if (shared := shared_part(self._only_fit().model)) is not None:
            reasons[NETWORK] = (
                f"Learns across the panel. Its share was set on {shared.lesson.trials} series' last rows."
            )
        table = pd.DataFrame({"weight": weights.reindex(list(reasons), fill_value=0.0)})
        return table.assign(
            used=[name in weights.index and name not in model.dropped for name in reasons], why=list(reasons.values())
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{}, {"sp": 1, "outliers": "keep"}]


def _screened_history(model: Model, history: History) -> History:
    combination, shown = unwrapped(model, history)
    return combination.observed(shown).raw


def _are_packed(series: list[tuple[Model, History]]) -> bool:
    """If not, to send them to a worker costs more than these small jobs do."""
    return any(is_packed(model) for model, _ in series[:1])


def _without_network(model: Any) -> Any:
    if isinstance(model, ActivePeriodsModel):
        return replace(model, inner=_without_network(model.inner))
    return model.inner if isinstance(model, SharedModel) else model


def _with_network(model: Model, lesson: Lesson, share: float) -> Model:
    if isinstance(model, ActivePeriodsModel):
        return model.around(SharedModel(model.inner, lesson, share))
    return SharedModel(model, lesson, share)


def _what_was_seen(series: SeriesFeatures, history: History) -> dict[str, str]:
    zeros, seen = series.zeros, {}
    if zeros.launch:
        seen["(launch)"] = f"The zeros before the launch at {history.label(zeros.launch)} are left out."
    if zeros.stop:
        seen["(stopped)"] = f"Demand has stopped since {history.label(zeros.stop)}, so the forecast is zero."
    elif zeros.kind:
        seen["(intermittent)"] = f"Demand is intermittent: {zeros.share:.0%} of the periods have none."
    if zeros.closed:
        seen["(closed)"] = f"{len(zeros.closed)} periods of each cycle are always closed, and are forecast as zero."
    if series.kind == "general" and series.period > 1 and not series.has_seasons:
        seen["(season)"] = (
            f"The season is dropped for want of data: it needs two full ones, {2 * series.period} points, "
            f"and there are {series.count}."
        )
    if series.kind == "general" and series.period < 50 and series.count <= series.rows_a_year:
        seen["(year)"] = "The yearly season is dropped for want of data: it needs more than a year."
    elif series.year and series.kind == "general":
        seen["(year)"] = "The series repeats a yearly shape, so far steps go to the members that know it."
    return seen


def _weighting(
    record: BacktestTable, y: Floats, names: list[str], informed: tuple[str, ...], series: SeriesFeatures
) -> Any:
    day = series.day
    # In load, each day is a trial of its own.
    horizons = (record.rows.max() - record.ends.min() + 1) / min(record.steps.max(), day or np.inf)
    errors = record.forecasts - y[record.rows, None]
    errors = errors[~np.isnan(errors).any(axis=1)]
    sizes, is_informed = np.abs(errors).sum(axis=0), np.isin(names, informed)
    if 0 < is_informed.sum() < len(names):
        # Those that know more stand against the rest as one, or the rest would win by their number.
        if sizes[is_informed].min() < np.abs(errors[:, ~is_informed].mean(axis=1)).sum():
            favour = dict.fromkeys(np.array(names)[is_informed].tolist(), 2.0 * int((~is_informed).sum()))
            return InverseErrorWeights("mae", power=_SHARP, favour=favour)
    # Without a season all members know the same, so a lead takes longer to prove.
    elif (
        len(names) > 1 and horizons >= (3 if series.period > 1 else 8) and sizes.min() < _FAR_BETTER * np.sort(sizes)[1]
    ):
        return InverseErrorWeights("mae", power=_SHARP)
    if day and horizons >= 7:
        return RobustWeights(power=2)  # so many errors leave little doubt, and a member that lacks the week is far off
    # A member that knows more than the rest may rightly stand apart from them.
    reach = None if day or series.year or is_informed.any() else _REACH
    return RobustWeights(shrinkage=float(_HALF_TRUST / (_HALF_TRUST + horizons)), reach=reach)
