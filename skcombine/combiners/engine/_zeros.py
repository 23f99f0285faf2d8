"""What the zeros of a series mean: not yet launched, stopped, closed, or intermittent demand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints, counting_unit
from skcombine._core.data.history import History
from skcombine._core.data.seasons import YEAR, Season
from skcombine._core.model.distribution import INTERMITTENT

_NO_CHANCE = 0.002  # a run of zeros that is less likely than this is no accident
_FEW_UNITS = 3  # in a typical order, up to which demand is slow
_LONGER = 1.5  # than any earlier run of zeros, before a run can be a product's launch or end
# One or two sales are no product's life. One that is often idle must show more sales, or more rows, than a steady one.
_SALES_IF_STEADY, _SALES_IF_SELDOM_IDLE, _SALES_TO_STOP, _SELDOM_IDLE, _ESTABLISHED_ROWS = 2, 8, 4, 0.2, 24
_SLOW_IDLE = 0.1  # the share of zeros from which a few units at a time are intermittent in all but name
_MOSTLY_IDLE = 0.85  # a share of zeros at which their runs tell nothing
_FEWEST_SWITCHES = 0.35  # between demand and none, of those that chance would give; fewer are long stretches
_CLOSED_CYCLES = 8  # that are searched for slots without demand
# A yearly season may move by a week. It has at least so many days with demand, and is at most this share of the year;
# and this share of its days had demand near them a year apart.
_SEASON_LEEWAY, _FEWEST_SEASON_DAYS, _LONGEST_SEASON, _SAME_SEASON = 7, 12, 0.4, 0.85
_TINY, _APART = 0.02, 20.0  # a number that stands for zero is this far below the median sale, and the least
_MOST_RETURNS = 0.2  # for each sale; more make it a net figure
FEWEST_ROWS = 4  # that a backtest can be made on


@dataclass(frozen=True)
class Zeros:
    """What the zeros of a series mean."""

    launch: int = 0  # rows before the first demand, if they are no accident
    stop: int = 0  # the row from which there has been no demand, if that is no accident
    closed: tuple[int, ...] = ()  # slots of the season that never have demand
    share: float = 0.0  # of zeros among the other rows, if demand is intermittent
    is_seasonal: bool = False  # daily demand that comes in the same weeks of each year, and in no others

    @property
    def kind(self) -> str:
        return "seasonal" if self.is_seasonal else "stopped" if self.stop else "intermittent" if self.share else ""


def negligible_demand(y: Floats) -> float | None:
    """The value up to which a row had no demand: if zeros are written as a tiny number, or a slow item has returns.

    None if every value is to be taken as it is.
    """
    known = y[~np.isnan(y)]
    if not len(sold := known[known > 0]):
        return None
    least, others = float(sold.min()), sold[sold > sold.min()]
    is_placeholder = len(others) > 1 and least < _TINY * np.median(others) and others.min() > _APART * least
    floor = least if is_placeholder and len(sold) - len(others) >= max(_SLOW_IDLE * len(known), 2) else 0.0
    sold, returns = known[known > floor], known[known < 0]
    is_slow = np.mean((known <= floor) & (known >= 0)) > _SLOW_IDLE
    if len(returns) and not (
        is_slow and len(returns) <= max(_MOST_RETURNS * len(sold), 1) and -returns.min() <= 2 * sold.max()
    ):
        return None
    return floor if floor or len(returns) else None


def read_zeros(history: History, season: Season) -> Zeros:
    y = history.y
    if not (y == 0).any() or (y < 0).any() or not len(sold := np.flatnonzero(y > 0)):
        return Zeros()
    if 0.9 < (history.axis.step_days() or 0) < 1.1 and _comes_each_year(sold, len(y)):
        return Zeros(is_seasonal=True)
    life = slice(int(sold[0]), int(sold[-1]) + 1)
    slots = season.counter(history, 0, len(y)) % season.period
    closed = _closed_slots(y[life], slots[life], season, history.axis.step_days())
    is_open = ~np.isin(slots, closed) & ~np.isnan(y)
    idle = (y == 0)[life][is_open[life]]
    edges = np.flatnonzero(np.diff(idle, prepend=False, append=False))
    longest, chance = int((edges[1::2] - edges[::2]).max(initial=0)), (idle.sum() + 1) / (len(idle) + 2)

    def is_no_accident(rows: slice, fewest: int) -> bool:
        run = int(is_open[rows].sum())
        return (
            run >= fewest and run > _LONGER * longest and chance**run < _NO_CHANCE and len(sold) + (rows.start == 0) > 1
        )

    is_few = np.median(y[sold]) < (_FEW_UNITS + 0.25) * counting_unit(y[sold])
    is_steady = not (idle.any() or is_few)
    is_established = len(sold) > _SALES_IF_STEADY and (
        is_steady
        or (chance < _SELDOM_IDLE and len(sold) > _SALES_IF_SELDOM_IDLE)
        or len(y) - life.start >= _ESTABLISHED_ROWS
    )
    launch = life.start if is_established and is_no_accident(slice(0, life.start), 1) else 0
    stop = life.stop if len(sold) > _SALES_TO_STOP and is_no_accident(slice(life.stop, len(y)), FEWEST_ROWS) else 0
    idle = (y == 0)[launch:][is_open[launch:]]
    is_slow = idle.mean() > _SLOW_IDLE and is_few
    is_intermittent = is_slow or (idle.mean() >= INTERMITTENT and _is_scattered(idle))
    return Zeros(launch, stop, closed, float(idle.mean()) * is_intermittent)


def _comes_each_year(sold: Ints, count: int) -> bool:
    """Whether the days with demand fill a part of the year, and the same part as in the year before."""
    year, is_sold = round(YEAR), np.bincount(sold, minlength=count)
    is_near = np.convolve(is_sold, np.ones(2 * _SEASON_LEEWAY + 1))[_SEASON_LEEWAY:-_SEASON_LEEWAY] > 0
    later, earlier = sold[sold >= sold[0] + year - _SEASON_LEEWAY], sold[sold < count - year - _SEASON_LEEWAY]
    later = later[later >= year]
    if min(len(later), len(earlier)) < _FEWEST_SEASON_DAYS or is_near[-year:].mean() > _LONGEST_SEASON:
        return False
    # The second also fails for a product that has missed its last season.
    return bool(min(is_near[later - year].mean(), is_near[earlier + year].mean()) > _SAME_SEASON)


def _is_scattered(idle: Flags) -> bool:
    """As opposed to long stretches without demand between stretches with."""
    share = idle.mean()
    return bool(
        share > _MOSTLY_IDLE
        or (idle[1:] != idle[:-1]).sum() >= _FEWEST_SWITCHES * 2 * share * (1 - share) * (len(idle) - 1)
    )


def _closed_slots(y: Floats, slots: Ints, season: Season, step: float | None) -> tuple[int, ...]:
    """Those with no demand in the last year or eight cycles, where chance cannot explain that."""
    recent = slice(-max(_CLOSED_CYCLES * season.rows, round(YEAR / step) if step and step < 1 else 0), None)
    y, slots = y[recent], slots[recent]
    closed = np.zeros(season.period, dtype=bool)
    for size in {season.period, season.short}:
        seen, sold = (np.bincount(slots % size, rows, size) for rows in (~np.isnan(y), y > 0))
        chance = (np.sum(seen[sold > 0] - sold[sold > 0]) + 1) / (seen[sold > 0].sum() + 2)
        closed |= np.tile((sold == 0) & (seen >= 2) & (chance**seen < 5 * _NO_CHANCE), season.period // size)
    return tuple(np.flatnonzero(closed).tolist())
