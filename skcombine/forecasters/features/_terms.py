"""The columns of a regression on time, the calendar and X."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, Ints, magnitude
from skcombine._core.data.axis import DAY
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import YEAR, Season
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._holiday_terms import holiday_terms
from skcombine.forecasters.features._recurring_days import RecurringDays

_MOST_LABELS = 50
_HARMONICS = 10
# A covariate is clipped at this many standard deviations, so that a mistyped price cannot give an absurd forecast.
_WILDEST = 30.0
# A covariate is also clipped at this many times its observed range beyond that range, because a price that has moved by
# cents says nothing about a move by a tenth.
_EXTRAPOLATION = 2.0


def fourier_terms(phases: Floats, orders: Ints) -> Floats:
    angles = 2 * np.pi * phases[..., None] * orders
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


@lru_cache(maxsize=16)
def _season_terms(period: int, orders: tuple[int, ...]) -> Floats:
    return fourier_terms(np.arange(period) / period, np.array(orders))


def _year_terms(clock: Ints, count: int) -> Floats:
    """Return the yearly Fourier terms as (rows, cosine and sine, harmonics).

    The harmonics are computed as powers of one complex exponential, which costs a tenth as much as computing the sines.
    """
    turns = np.cumprod(np.repeat(np.exp(2j * np.pi * (clock / DAY / YEAR))[None], count, axis=0), axis=0).T
    return np.stack([turns.real, turns.imag], axis=1)


@saved("driver_code")
@dataclass(frozen=True)
class CovariateCode:
    """The encoding of one column of X as numbers of unit size.

    A numeric column is standardised, and a categorical column gets an indicator for each common label.
    """

    column: int
    centre: float
    scale: float
    labels: tuple[Hashable, ...] | None
    usual: Floats  # This code replaces a missing value.
    # Values below the floor are raised to it before logarithms are taken. If the floor is None, no logarithms are
    # taken.
    floor: float | None = None
    # The code is clipped to these limits, so the covariate's effect is not extrapolated beyond them.
    limits: tuple[float, float] = (-_WILDEST, _WILDEST)

    @classmethod
    def of(cls, X: Covariates, column: int, in_logs: bool = False) -> CovariateCode:
        """Fit the encoding of a column. ``in_logs`` applies only to numbers that vary and have all been positive."""
        values = X.rows.values[:, column]
        if column in dict(X.labelled):
            counts = Counter((values := values[~pd.isna(values)]).tolist())
            ranked = sorted(counts.items(), key=lambda pair: (-pair[1], str(pair[0])))[:_MOST_LABELS]
            shares = np.array([count / len(values) for _, count in ranked])
            return cls(column, 0.0, 1.0, tuple(label for label, _ in ranked), shares)
        values = values.astype(float)
        values = np.zeros(1) if (is_missing := np.isnan(values)).all() else values[~is_missing]
        floor = float(values.min()) / 2 if in_logs and 0 < values.min() < values.max() else None
        values = values if floor is None else np.log(values)
        unit = magnitude(values)
        spread = float(np.std(values / unit))
        centre, scale = float(values.mean()), unit * (spread if spread > 1e-12 else 1.0)
        code = cls(column, centre, scale, None, np.array([(np.median(values[-60:]) - centre) / scale]), floor)
        if spread <= 1e-12:
            return code
        low, high = (values.min() - centre) / scale, (values.max() - centre) / scale
        margin = _EXTRAPOLATION * (high - low)
        return replace(code, limits=(max(float(low - margin), -_WILDEST), min(float(high + margin), _WILDEST)))

    @property
    def step(self) -> float:
        """The change in the column, near its usual value, that moves its code by one."""
        return self.scale if self.floor is None else self.scale * float(np.exp(self.centre))

    def encoded(self, rows: Cells) -> Floats:
        values = rows[:, self.column]
        if self.labels is None:
            numbers = values.astype(float)
            numbers = numbers if self.floor is None else np.log(np.maximum(numbers, self.floor))
            codes = np.minimum(np.maximum((numbers - self.centre) / self.scale, self.limits[0]), self.limits[1])
            return np.where(np.isnan(codes), self.usual, codes)[:, None]
        places, found = pd.factorize(values)  # A missing value gets -1, which selects the table's last row.
        table = [[float(one == label) for label in self.labels] for one in found]
        return np.array([*table, self.usual])[places]


def covariate_codes(history: History, in_logs: bool) -> tuple[CovariateCode, ...]:
    X = history.X
    return tuple(CovariateCode.of(X, j, in_logs) for j in range(len(X.columns))) if X else ()


@saved("terms")
@dataclass(frozen=True)
class Terms:
    season: Season
    orders: Ints  # These are the orders of the season's harmonics.
    yearly: int  # This is the number of yearly harmonics, whose phase comes from the date.
    calendar: Calendar | None
    names: tuple[str, ...]  # These are the names of the holidays that occur in the history.
    covariates: tuple[CovariateCode, ...]
    recurring: RecurringDays | None = None
    # This says whether a weekly date marks the end of its week. If it is None, every date is taken for the start of its
    # period, even a date at a month's end.
    ends_week: bool | None = None

    @classmethod
    def of(cls, history: History, season: Season, calendar: Calendar | None) -> Terms:
        step, count = history.axis.step_days(), len(history)
        yearly = min(_HARMONICS, int(YEAR / step / 3)) if step and step < 27 and count * step > 0.9 * YEAR else 0
        per_cycle = season.period // season.short
        orders = per_cycle * np.arange(1, min(season.short // 2, _HARMONICS) + 1)
        if per_cycle > 1:
            orders = np.union1d(orders, np.arange(1, 3 * per_cycle + 4))
        if count < 0.9 * season.rows / per_cycle or (yearly and step and step * season.rows > 300):
            orders = orders[:0]  # The history is shorter than a cycle, or the season would repeat the yearly terms.
        names: tuple[str, ...] = ()
        if calendar is not None:
            first, last = history.days()[[0, -1]]
            names = tuple(sorted({name for day, name in calendar.between(first, last).items() if first <= day <= last}))
        covariates = covariate_codes(history, in_logs=False)
        return cls(
            season,
            orders,
            yearly,
            calendar,
            names[:_MOST_LABELS],
            covariates,
            RecurringDays.of(history, calendar),
            False,
        )

    def blocks(self, history: History, start: int, stop: int, X: Cells | None) -> list[tuple[str, Floats, Floats]]:
        """Return the groups of regression columns for the rows from ``start`` to ``stop``.

        Each group has the name of its component of the forecast, its columns, and their relative prior variances.
        """
        blocks, span = [], (history.start + start, history.start + stop)
        if len(self.orders):
            slots = self.season.counter(history, start, stop) % self.season.period
            ranks = np.maximum(self.orders * self.season.short / self.season.period, 1)
            table = _season_terms(self.season.period, tuple(self.orders.tolist()))[slots]
            blocks.append(("season", table, 1 / np.concatenate([ranks, ranks])))
        if self.yearly:
            year = _year_terms(history.axis.local_clock(*span), max(self.yearly, 3))
            for low, high in ((1, 2), (2, 4), (4, max(self.yearly + 1, 4))):
                table = year[:, :, low - 1 : high - 1].reshape(len(year), 2 * (high - low))
                blocks.append(("year", table, np.array([(low / order) ** 2 for order in range(low, high)] * 2)))
        if self.calendar is not None:
            tables = holiday_terms(self.calendar, self.names, history.axis, *span, self.ends_week)
            blocks += [("holiday", table, np.ones(table.shape[1])) for table in tables]
        if self.recurring:
            days = self.recurring.blocks(history.axis, *span, self.calendar)
            blocks += [("calendar", table, np.ones(table.shape[1])) for table in days]
        for code in self.covariates:
            assert X is not None
            table = code.encoded(X)
            blocks.append((str(history.X.columns[code.column]), table, np.ones(table.shape[1])))  # type: ignore[union-attr]
        return [block for block in blocks if block[1].shape[1]]
