"""Totals and extremes of sample paths: over the horizon, over each series' lead time, or by calendar period."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from sktime.utils.validation.forecasting import check_alpha

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.checks import check_choice, check_number
from skcombine._core.runtime.warnings import notify
from skcombine._sktime.layout import Layout, label
from skcombine.exceptions import ForecastWarning, GapWarning

LeadTimes: TypeAlias = int | Mapping[Hashable, int] | pd.Series | None
ServiceLevels: TypeAlias = float | list[float] | Mapping[Hashable, float] | pd.Series | None
_REDUCTIONS = {"sum": np.add, "max": np.maximum, "min": np.minimum}


@dataclass(frozen=True)
class Span:
    """The steps that make up one row of the result."""

    period: pd.Period | None
    steps: slice  # The slice counts among the steps of the horizon.
    seen: float | None = None  # If the period is under way, this is the total or the extreme of its actuals so far.
    level: float | None = None  # This is the series' own service level, if each series has one.


@dataclass(frozen=True)
class Aggregation:
    how: str
    levels: Floats | None  # None means that each span has its own level.
    freq: str | None

    @classmethod
    def of(cls, how: str, alpha: ServiceLevels, freq: str | None) -> Aggregation:
        check_choice("how", how, tuple(_REDUCTIONS))
        levels = None
        if not isinstance(alpha, Mapping | pd.Series):
            levels = np.array(check_alpha([0.05, 0.5, 0.95] if alpha is None else alpha, "alpha"), dtype=float)
        return cls(how, levels, None if freq is None else _name_period(freq))

    @property
    def reduction(self) -> np.ufunc:
        return _REDUCTIONS[self.how]

    def list_spans(self, history: History, steps: Ints, lead_time: int | None) -> list[Span]:
        if self.freq is not None:
            return self._list_periods(history, steps)
        if lead_time is not None and not np.array_equal(steps[:lead_time], np.arange(1, lead_time + 1)):
            raise ValueError(f"A lead time of {lead_time} needs the steps 1 to {lead_time} in fh. Leave fh out.")
        return [Span(None, slice(0, lead_time or len(steps)))]

    def _list_periods(self, history: History, steps: Ints) -> list[Span]:
        """Return the calendar periods that the horizon covers or completes."""
        if history.axis.kind == "integer":
            raise ValueError("freq needs an index of dates. Give y one, or use lead_time.")
        count, spans, left_out = len(history), [], []
        rows = count - 1 + steps
        for period, first, stop in _rows_by_period(history.axis, self.freq, history.start + count, int(steps[-1])):
            first, stop = first - history.start, stop - history.start
            own = slice(*np.searchsorted(rows, [first, stop]).tolist())
            if first >= 0 and own.stop - own.start == stop - max(first, count):
                spans.append(Span(period, own, self._reduce_actuals(history, first, period) if first < count else None))
            elif own.stop > own.start:
                left_out.append(period)
        if not spans:
            raise ValueError(f"fh covers no whole period of {self.freq!r}, only part of {left_out[0]}. Lengthen it.")
        if left_out:
            notify(
                ForecastWarning(
                    f"The forecast covers only part of {left_out[-1]}, so that is left out. Let fh end with a period."
                )
            )
        return spans

    def _reduce_actuals(self, history: History, first: int, period: pd.Period) -> float:
        values = history.y[first:]
        if gaps := int(np.isnan(values).sum()):
            notify(
                GapWarning(f"The figure for {period} includes imputed values, since y lacks {gaps} of its rows so far.")
            )
            values = imputed(history, Season.of(history.axis)).values[first:]
        return float(self.reduction.reduce(values))

    def take_quantiles(self, span: Span, reduced: Floats) -> Floats:
        """Return quantiles of the paths' results over a span. Each is one path's result, so counts stay counts."""
        whole = reduced if span.seen is None else self.reduction(reduced, span.seen)
        return np.sort(whole)[find_ranks(np.array([span.level]) if self.levels is None else self.levels, len(whole))]

    def reduce_by_step(self, spans: Sequence[list[Span]], steps: Iterable[Floats]) -> list[list[tuple[Span, Floats]]]:
        """Return each series' quantiles. ``steps`` yields the paths at one step after another, as (series, paths)."""
        starting: dict[int, list[int]] = {}
        ending: dict[int, list[tuple[int, Span]]] = {}
        for place, own in enumerate(spans):
            for span in own:
                starting.setdefault(span.steps.start, []).append(place)
                ending.setdefault(span.steps.stop - 1, []).append((place, span))
        results: list[list[tuple[Span, Floats]]] = [[] for _ in spans]
        reduced = np.empty(0)
        for step, values in enumerate(steps):
            reduced = self.reduction(reduced, values, out=reduced) if step else values
            for place in starting.get(step, ()):
                reduced[place] = values[place]
            for place, span in ending.get(step, ()):
                results[place].append((span, self.take_quantiles(span, reduced[place])))
        return results

    def tabulate(self, layout: Layout, results: Mapping[Key, list[tuple[Span, Floats]]]) -> pd.DataFrame:
        keys = [key for key, own in results.items() for _ in own]
        spans, values = zip(*(pair for own in results.values() for pair in own), strict=True)
        names = [label(key) if layout.is_many else layout.columns[0] for key in keys]
        index = pd.Index(names).set_names([*layout.levels[:-1], *["variable"] * layout.by_column] or [None])
        if self.freq is not None:
            periods = pd.PeriodIndex([span.period for span in spans], name="period")
            outer = [index.get_level_values(level) for level in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays([*outer, periods]) if layout.is_many else periods
        return pd.DataFrame(np.array(values), index, pd.Index(["quantile"] if self.levels is None else self.levels))


def find_ranks(levels: Floats, count: int) -> Ints:
    """Return the places of these quantiles in a sorted sample."""
    return np.clip(np.ceil(levels * count - 1e-9).astype(int) - 1, 0, count - 1)


def _look_up_series(
    argument: str, given: Mapping[Hashable, object] | pd.Series, keys: list[Key], layout: Layout
) -> dict[Key, object]:
    """Return each series' value of an argument that is given by the series' names."""
    by_name, names = dict(given.items()), {key: label(key) if layout.is_many else layout.columns[0] for key in keys}
    if absent := [name for name in names.values() if name not in by_name]:
        raise ValueError(f"{argument} lacks {len(absent)} series, the first being {absent[0]!r}. Give one for each.")
    return {key: by_name[name] for key, name in names.items()}


def read_service_levels(alpha: ServiceLevels, keys: list[Key], layout: Layout) -> dict[Key, float]:
    """Return each series' own level, or nothing if the series share their levels."""
    if not isinstance(alpha, Mapping | pd.Series):
        return {}
    found = _look_up_series("alpha", alpha, keys, layout)
    for key, level in found.items():
        check_number(f"The level in alpha{f' of {label(key)!r}' if layout.is_many else ''}", level, 0, 1, ends="()")
    return cast(dict[Key, float], found)


def read_lead_times(given: LeadTimes, keys: list[Key], layout: Layout) -> dict[Key, int]:
    found: dict[Key, object] = dict.fromkeys(keys, given)
    if isinstance(given, Mapping | pd.Series):
        found = _look_up_series("lead_time", given, keys, layout)
    checked = {}
    for key, steps in found.items():
        if isinstance(steps, bool) or not (isinstance(steps, Real) and float(steps) >= 1 and float(steps) % 1 == 0):
            whose = f" of {label(key)!r}" if steps is not given and layout.is_many else ""
            raise ValueError(
                f"The lead time{whose} must be a whole number of steps, at least 1, but is {steps}. Round it up."
            )
        checked[key] = int(float(steps))
    return checked


def _name_period(freq: object) -> str:
    """Return pandas' name for the period. It names months, quarters and years differently for resampling."""
    if isinstance(freq, str):
        name = freq[0] if freq in ("MS", "ME", "QS", "QE", "YS", "YE") else freq
        try:
            if pd.Period("2000-01-01", freq=name).freq.n == 1:
                return name
        except ValueError:
            pass
    raise ValueError(f'freq must name one calendar period, such as "D", "W-SUN", "M", "Q" or "Y", but is {freq!r}.')


@lru_cache(maxsize=64)
def _rows_by_period(axis: TimeAxis, freq: str, start: int, count: int) -> list[tuple[pd.Period, int, int]]:
    """Return each period that these positions reach into, with its first position and the one after its last."""
    one = pd.Period("2001-01-01", freq=freq)
    days, step = ((one + 1).start_time - one.start_time) / pd.Timedelta(days=1), axis.step_days() or 1.0
    if days < 0.9 * step:
        raise ValueError(f"Periods of {freq!r} are shorter than the rows of y. Choose longer ones.")
    margin = 2 * round(days / step) + 2
    clock = np.maximum.accumulate(axis.local_clock(start - margin, start + count + margin))
    periods = pd.DatetimeIndex(clock.astype("datetime64[us]")).to_period(freq)
    firsts = np.unique(periods.asi8, return_index=True)[1].tolist()
    return [
        (periods[first], start - margin + first, start - margin + stop)
        for first, stop in zip(firsts, [*firsts[1:], len(clock)], strict=True)
        if stop > margin and first < margin + count
    ]
