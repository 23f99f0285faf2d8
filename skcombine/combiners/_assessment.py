"""What a report says of a fitted combiner: its backtest against the seasonal naive method, and the series to look at.

With forecasts f and actuals a over all the scored origins and steps, WAPE is sum(|f - a|) / sum(|a|), and bias is
sum(f - a) / sum(|a|). The seasonal naive method is scored on the same rows. Outliers count as missing for both.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import season_length
from skcombine._core.data.series_names import describe_series
from skcombine._sktime.layout import label
from skcombine.combiners._reports import iterate_blocks
from skcombine.combiners._scores import Comparison
from skcombine.evaluation._naive import forecast_naively

if TYPE_CHECKING:
    from skcombine.combiners._base_combiner import BaseCombiner

# These limits decide only which series a report points out. They have no effect on any forecast.
_WORSE_THAN_NAIVE, _LARGE_BIAS = 1.25, 0.2  # A smaller ratio of the errors, or a smaller bias, seldom matters.
_SIGNIFICANCE = 0.005  # Either must also pass a one-sided t-test at this level, or noise would flag many series.
_LATEST_ROWS = 3  # An outlier among this many last rows may be the start of a real change.
_RARE_RUN = 1e-3  # A last run of zeros is pointed out if its chance is below this.
_FAIR_BASIS = "unseen origins"
ENDS_IN_ZEROS = "Ends in zeros"


class Errors(NamedTuple):
    """Sums over the scored rows of a backtest."""

    scored: float = 0.0
    actual: float = 0.0
    absolute: float = 0.0
    signed: float = 0.0
    naive_absolute: float = 0.0
    naive_signed: float = 0.0
    squared: float = 0.0
    squared_excess: float = 0.0  # The excess is the absolute error less the naive method's.
    dates: float = 0.0  # This counts the distinct times that were forecast.

    def is_significant(self, total: float, squares: float) -> bool:
        """Tell by a t-test whether some terms have a mean above zero, given their sum and the sum of their squares.

        Forecasts of the same time from several origins share their noise, so each time counts as one observation.
        """
        if self.dates < 2:
            return False
        mean = total / self.scored
        standard_error = np.sqrt(max(squares / self.scored - mean**2, 0) / (self.dates - 1))
        return bool(mean > standard_error * stdtrit(self.dates - 1, 1 - _SIGNIFICANCE))

    def _divide(self, total: float) -> float:
        return total / self.actual if self.actual else np.nan

    @property
    def wape(self) -> float:
        return self._divide(self.absolute)

    @property
    def bias(self) -> float:
        return self._divide(self.signed)

    @property
    def naive_wape(self) -> float:
        return self._divide(self.naive_absolute)

    @property
    def naive_bias(self) -> float:
        return self._divide(self.naive_signed)


class Concern(NamedTuple):
    kind: str
    detail: str


@dataclass(frozen=True)
class SeriesAssessment:
    name: Hashable
    history: History
    period: int
    cleaned: Floats  # These are the history's values, with NaN in place of its outliers.
    errors: Errors
    outliers: pd.DataFrame | None
    concerns: tuple[Concern, ...]

    @property
    def mean(self) -> float:
        known = self.cleaned[~np.isnan(self.cleaned)]
        return float(known.mean()) if len(known) else 0.0


@dataclass(frozen=True)
class Assessment:
    series: list[SeriesAssessment]  # The largest series is first.
    errors: Errors
    outliers: pd.DataFrame  # It has the columns series, time, value, expected and kind. The largest is first.
    weights: pd.Series  # These are the members' mean weights over the series, with the largest first.
    is_fair: bool  # It is False if the weights were learned from any of the rows that were scored.
    levels: tuple[Hashable, ...]
    target: Hashable

    def describe(self, name: Hashable) -> str:
        """Return a series' name as a reader should see it."""
        return str(self.target) if name == () else describe_series(name, self.levels)

    def summarize_accuracy(self) -> str:
        errors = self.errors
        if not errors.scored:
            return "The history is too short for a backtest, so the accuracy is unknown."
        if not errors.actual:
            return "Every actual value in the backtest was zero, so WAPE and bias are undefined."
        if not errors.naive_absolute:
            return "The seasonal naive method made no error in the backtest, so nothing could improve on it."
        change = errors.absolute / errors.naive_absolute - 1
        text = (
            f"In the backtest, the forecast's error was {abs(change):.0%} {'higher' if change > 0 else 'lower'} than "
            "that of the seasonal naive method."
        )
        if len(scored := [one.errors for one in self.series if one.errors.scored]) > 1:
            wins = sum(own.absolute < own.naive_absolute for own in scored)
            text += f" It was lower in {wins:,} of the {len(scored):,} series that have a backtest."
        return text


def assess(combiner: BaseCombiner) -> Assessment:
    """Return the assessment of a fitted combiner. It is computed once for each fit or update."""
    return combiner._fitted.derive("assessment", lambda: _assess(combiner))


def _assess(combiner: BaseCombiner) -> Assessment:
    fitted = combiner._fitted
    given = combiner._given_period()
    given = None if given == 1 else given  # A member without a season does not show that the series has none.
    periods = {key: season_length(given, one.axis) for key, one in fitted.histories.items()}
    errors, is_fair = _score_backtests(combiner, periods)
    ends = _find_last_values(fitted.histories)
    usual_end = Counter(ends.values()).most_common(1)[0][0]
    series = []
    for key, history in fitted.histories.items():
        outliers, cleaned = combiner._list_anomalies(key), history.y.copy()
        if outliers is not None:
            cleaned[history.index().isin(outliers.index)] = np.nan
        concerns = list(_list_concerns(history, cleaned, errors[key]))
        if ends[key] < usual_end:
            last = history.label(np.flatnonzero(~np.isnan(history.y))[-1])
            concerns.insert(0, Concern("Ends early", f"Its last value is for {last}, before most other series end."))
        series.append(
            SeriesAssessment(label(key), history, periods[key], cleaned, errors[key], outliers, tuple(concerns))
        )
    weights = pd.DataFrame(combiner.weights_).T if not fitted.layout.is_many else combiner.weights_
    return Assessment(
        sorted(series, key=lambda one: -abs(one.mean)),
        Errors(*np.sum(list(errors.values()), axis=0).tolist()),
        _stack_outliers(series),
        weights.mean().sort_values(ascending=False),
        is_fair,
        fitted.layout.levels[:-1],
        fitted.layout.columns[0],
    )


def _score_backtests(combiner: BaseCombiner, periods: dict[Key, int]) -> tuple[dict[Key, Errors], bool]:
    """Return each series' errors, and whether all of them are from origins that the weights had not seen."""
    errors, is_fair = dict[Key, Errors](), True
    for block in iterate_blocks(combiner._fitted):
        comparison = Comparison.make(block, scored := block.score(combiner._fitted.histories))
        places, rows = np.nonzero(comparison.is_compared)
        actual, forecast = scored.rows.actual[places, rows], comparison.forecasts[places, rows, -1]
        cutoffs, times = scored.rows.ends[places, rows] - 1, scored.rows.times[places, rows]
        naive, own_periods = np.full(len(places), np.nan), np.array([periods[key] for key in block.keys])[places]
        # The last value stands in where an origin knew less than one season, as it does in ``accuracy``.
        for period in sorted({*own_periods.tolist(), 1}, reverse=True):
            at = np.isnan(naive) & ((own_periods == period) | (period == 1))
            naive[at] = forecast_naively(scored.series.values, places[at], cutoffs[at], times[at], period)
        at = ~np.isnan(naive)
        error, naive_error = forecast - actual, naive - actual
        is_new_time = ~pd.MultiIndex.from_arrays([places, times, at]).duplicated()
        terms = [at, abs(actual), abs(error), error, abs(naive_error), naive_error]
        terms += [error**2, (abs(error) - abs(naive_error)) ** 2, is_new_time]
        sums = np.array([np.bincount(places[at], term[at], len(block.keys)) for term in terms])
        errors |= {key: Errors(*own) for key, own in zip(block.keys, sums.T.tolist(), strict=True)}
        is_fair &= all(comparison.bases[place] == _FAIR_BASIS for place in np.unique(places))
    return errors, is_fair


def _find_last_values(histories: dict[Key, History]) -> dict[Key, pd.Timestamp | int]:
    """Return the time of each series' last value, in a form that can be compared across frequencies."""
    known: dict[Hashable, pd.Timestamp | int] = {}
    ends = {}
    for key, history in histories.items():
        position = history.start + int(np.flatnonzero(~np.isnan(history.y))[-1])
        if (history.axis, position) not in known:
            time = history.axis.index(position, position + 1)[0]
            known[history.axis, position] = time.to_timestamp() if isinstance(time, pd.Period) else time
        ends[key] = known[history.axis, position]
    return ends


def _list_concerns(history: History, cleaned: Floats, errors: Errors) -> Iterable[Concern]:
    if not errors.scored:
        count = int((~np.isnan(history.y)).sum())
        yield Concern("No backtest", f"Its {count:,} values gave no forecast that could be checked.")
    if zeros := _count_unusual_last_zeros(history.y):
        yield Concern(ENDS_IN_ZEROS, f"Its last {zeros:,} values are zero. It may be out of stock, or have ended.")
    if (np.isnan(cleaned) & ~np.isnan(history.y))[-_LATEST_ROWS:].any():
        yield Concern("Recent outlier", "A late value was treated as missing, but may be real.")
    # The small addend keeps rounding errors from counting, in a series that the naive method forecasts exactly.
    is_worse = errors.wape > _WORSE_THAN_NAIVE * errors.naive_wape + 1e-3
    if is_worse and errors.is_significant(errors.absolute - errors.naive_absolute, errors.squared_excess):
        yield Concern("Worse than naive", "Repeating the last season was clearly more accurate in the backtest.")
    if abs(errors.bias) > _LARGE_BIAS and errors.is_significant(abs(errors.signed), errors.squared):
        side = "high" if errors.bias > 0 else "low"
        yield Concern("Biased", f"Its forecasts were {abs(errors.bias):.0%} too {side} in the backtest.")


def _count_unusual_last_zeros(values: Floats) -> int:
    """Return the length of the run of zeros that ends a series, or 0 if the series' past makes that run ordinary.

    A run of n is unusual if it is the longest since the first sale, and if p ** n is below ``_RARE_RUN``, where p is
    the share of zeros between the first sale and the last, by Laplace's rule of succession.
    """
    values = values[~np.isnan(values)]
    if len(sales := np.flatnonzero(values)) < 2:
        return 0
    run, earlier_runs = int(len(values) - 1 - sales[-1]), np.diff(sales) - 1
    share = (earlier_runs.sum() + 1) / (sales[-1] - sales[0] + 3)
    return run if run > max(earlier_runs.max(), 1) and share**run < _RARE_RUN else 0


def _stack_outliers(series: Sequence[SeriesAssessment]) -> pd.DataFrame:
    rows = [
        (one.name, time, value, expected, kind)
        for one in series
        if one.outliers is not None
        for time, value, expected, kind in zip(
            one.outliers.index, *(one.outliers[name] for name in ("value", "expected", "kind")), strict=True
        )
    ]
    rows.sort(key=lambda row: -np.nan_to_num(abs(row[2] - row[3])))
    return pd.DataFrame(rows, columns=["series", "time", "value", "expected", "kind"])


def format_share(share: float, is_signed: bool = False) -> str:
    if np.isnan(share):
        return "n/a"
    return f"{share:+z,.1%}" if is_signed else f"{share:,.1%}"


def format_number(number: float) -> str:
    """Write a number with four significant digits, or with all its whole digits if it has more."""
    if np.isnan(number):
        return ""
    return f"{number:,.0f}" if 999.95 <= abs(number) < 1e15 else f"{number:z.4g}"
