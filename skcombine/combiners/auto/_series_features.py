"""What kind of series ``AutoCombiner`` has before it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, counting_unit, magnitude
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History
from skcombine._core.data.seasons import YEAR, Season, season_length
from skcombine._core.model.distribution import INTERMITTENT
from skcombine.forecasters.features._adjustment import Adjustment, search_start

_NO_CHANCE = 0.002  # a run of zeros that is less likely than this is no accident
_FEW_UNITS = 3
_ROUNDING = 1e-18  # squared changes that add up to less, at unit size, are none
FEWEST_ROWS = 4


@dataclass(frozen=True)
class Zeros:
    """What the zeros of a series mean."""

    launch: int = 0  # rows before the first demand, if they are no accident
    stop: int = 0  # the row from which there has been no demand, if that is no accident
    closed: tuple[int, ...] = ()  # slots of the season that never have demand
    share: float = 0.0  # of zeros among the other rows, if demand is intermittent

    @property
    def kind(self) -> str:
        return "stopped" if self.stop else "intermittent" if self.share else ""


@dataclass(frozen=True)
class SeriesFeatures:
    count: int
    period: int
    step: float | None  # in days
    lowest: float
    zeros: Zeros
    year: float  # how surely the series repeats a yearly shape, from 0 to 1
    has_X: bool
    holidays: Any
    screens: bool  # whether suspect readings are set aside
    variance_ratio: float = 1.0  # see `variance_ratio`; measured only in a general series with seasons

    @property
    def day(self) -> int:
        """Rows in a day of load; 0 for a coarser series. On an integer index, only sp can tell."""
        if self.step is None:
            return self.period * (self.period % 24 == 0)
        return round(1 / self.step) * (self.step < 0.51)

    @property
    def kind(self) -> str:
        is_load = self.day and self.period % self.day == 0 and self.count >= 4 * self.day
        return self.zeros.kind or ("load" if is_load else "general")

    @property
    def has_seasons(self) -> bool:
        return self.period > 1 and self.count >= 2 * self.period

    @property
    def rows_a_year(self) -> float:
        return rows_a_year(self.step, self.period)

    @property
    def signature(self) -> tuple[Any, ...]:
        """What, if it changes, calls for other members."""
        days = self.count * (self.step or 0) if (self.step or 2) < 2 else 0
        spans = (bool(self.rows_a_year) and self.count > self.rows_a_year, days >= 49)
        return (
            self.kind,
            self.zeros.launch,
            self.has_seasons,
            spans,
            float(np.sign(self.lowest)),
            self.count >= 12,
        )


def rows_a_year(step: float | None, period: int) -> float:
    """For daily and weekly series; 0 for any other."""
    if step is None:
        return {7: YEAR, 52: YEAR / 7, 53: YEAR / 7}.get(period, 0.0)
    return YEAR / step if 0.51 <= step < 15 else 0.0


def describe(history: History, sp: int | None, season: Season, holidays: Any, screens: bool) -> SeriesFeatures:
    """``history`` has NaN for suspect readings."""
    zeros, period, step = read_zeros(history, season), season_length(sp, history.axis), history.axis.step_days()
    begin = zeros.stop or zeros.launch
    y = history.y[begin:]
    known = y[~np.isnan(y)]
    year = yearly_strength(y, rows_a_year(step, period))
    count = max(len(y), FEWEST_ROWS)
    series = SeriesFeatures(
        count, period, step, known.min(initial=np.inf), zeros, year, history.X is not None, holidays, screens
    )
    if series.kind != "general" or not series.has_seasons:
        return series
    recent = history.window(begin + search_start(len(y), period), len(history))
    return replace(series, variance_ratio=variance_ratio(recent, season, period))


def variance_ratio(history: History, season: Season, period: int) -> float:
    """The squared change over a season, per row, over that from row to row (Lo and MacKinlay), seasonally adjusted.

    It is 1 for a random walk, less if changes tend to be undone, and more if they last. Unmeasurable counts as 1.
    """
    if np.isnan(history.y).all():
        return 1.0
    y, lag = Adjustment.fit(history.showing(imputed(history, season)), period, 1.0).forward(history), max(period, 3)
    near, far = (changes[~np.isnan(changes)] ** 2 for changes in (np.diff(y), y[lag:] - y[:-lag]))
    return float(far.mean() / lag / near.mean()) if len(far) and near.sum() > _ROUNDING else 1.0


def read_zeros(history: History, season: Season) -> Zeros:
    y = history.y
    if not (y == 0).any() or (y < 0).any() or not len(sold := np.flatnonzero(y > 0)):
        return Zeros()
    life = slice(int(sold[0]), int(sold[-1]) + 1)
    slots = season.counter(history, 0, len(y)) % season.period
    closed = _closed_slots(y[life], slots[life], season, history.axis.step_days())
    is_open = ~np.isin(slots, closed) & ~np.isnan(y)
    idle = (y == 0)[life][is_open[life]]
    edges = np.flatnonzero(np.diff(idle, prepend=False, append=False))
    longest, chance = int((edges[1::2] - edges[::2]).max(initial=0)), (idle.sum() + 1) / (len(idle) + 2)

    def is_no_accident(rows: slice, fewest: int) -> bool:
        run = int(is_open[rows].sum())
        return run >= fewest and run > 1.5 * longest and chance**run < _NO_CHANCE and len(sold) + (rows.start == 0) > 1

    # One or two sales are no product's life: they may be all that a slow one has shown.
    # Nor does a first burst of orders tell the rate of a product that is often idle.
    is_few = np.median(y[sold]) < (_FEW_UNITS + 0.25) * counting_unit(y[sold])
    is_steady = not (idle.any() or is_few)
    is_established = len(sold) > 2 and (is_steady or (chance < 0.2 and len(sold) > 8) or len(y) - life.start >= 24)
    launch = life.start if is_established and is_no_accident(slice(0, life.start), 1) else 0
    stop = life.stop if len(sold) > 4 and is_no_accident(slice(life.stop, len(y)), FEWEST_ROWS) else 0
    idle = (y == 0)[launch:][is_open[launch:]]
    # A few units at a time are intermittent in all but name, however their zeros fall.
    is_slow = idle.mean() > 0.1 and is_few
    is_intermittent = is_slow or (idle.mean() >= INTERMITTENT and _is_scattered(idle))
    return Zeros(launch, stop, closed, float(idle.mean()) * is_intermittent)


def _is_scattered(idle: Flags) -> bool:
    """As opposed to long stretches without demand between stretches with."""
    share = idle.mean()
    return bool(share > 0.85 or (idle[1:] != idle[:-1]).sum() >= 0.35 * 2 * share * (1 - share) * (len(idle) - 1))


def _closed_slots(y: Floats, slots: Any, season: Season, step: float | None) -> tuple[int, ...]:
    """Those with no demand in the last year or eight cycles, where chance cannot explain that."""
    recent = slice(-max(8 * season.rows, round(YEAR / step) if step and step < 1 else 0), None)
    y, slots = y[recent], slots[recent]
    closed = np.zeros(season.period, dtype=bool)
    for size in {season.period, season.short}:
        seen, sold = (np.bincount(slots % size, rows, size) for rows in (~np.isnan(y), y > 0))
        chance = (np.sum(seen[sold > 0] - sold[sold > 0]) + 1) / (seen[sold > 0].sum() + 2)
        closed |= np.tile((sold == 0) & (seen >= 2) & (chance**seen < 5 * _NO_CHANCE), season.period // size)
    return tuple(np.flatnonzero(closed).tolist())


def yearly_strength(y: Floats, year: float) -> float:
    """How much more a month's mean resembles the one a year before than those three and six months before."""
    if not year or len(y) < 1.4 * year:
        return 0.0
    width, known = round(year / 13), ~np.isnan(y)
    totals, counts = (np.append(0, np.cumsum(values)) for values in (np.where(known, y, 0) / magnitude(y), known))
    counts = counts[width:] - counts[:-width]
    means = (totals[width:] - totals[:-width]) / np.where(counts > width / 2, counts, np.nan)

    def unlikeness(lag: float) -> float:
        changes = means[round(lag) :] - means[: -round(lag)]
        changes = changes[~np.isnan(changes)]
        return float(np.abs(changes - np.median(changes)).mean()) if len(changes) > year / 4 else np.nan

    same, other = unlikeness(year), max(unlikeness(year / 4), unlikeness(year / 2))
    return float(np.clip(2.2 - 2.4 * same / other, 0, 1)) if other > 1e-9 and same >= 0 else 0.0
