"""The context of one series: the values and covariates that a pretrained model is given."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, magnitude
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.questions import Request
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import ForecastWarning
from skcombine.forecasters.features._date_inputs import covered_days
from skcombine.forecasters.features._future_covariates import future_rows

# 32-bit floats and the models' own scaling lose nothing if the values' magnitude is between _SMALLEST and _LARGEST, and
# their range is at least _NARROWEST times that magnitude.
_SMALLEST, _LARGEST, _NARROWEST = 1e-2, 1e9, 1e-3
_AFTER_HOLIDAY = 2  # A past holiday still affects a forecast for this many days.


@dataclass(frozen=True)
class Context:
    target: Floats
    centre: float
    unit: float
    past: dict[str, Cells]  # This holds every covariate's values over the context, by name.
    future: dict[str, Cells]  # This holds the values over the horizon, for the covariates that are known in advance.
    horizon: int
    is_non_negative: bool  # This and the next field describe the target before its centre and unit were taken out.
    is_whole: bool

    @classmethod
    def of(cls, request: Request, length: int, calendar: Calendar | None, with_covariates: bool) -> Context:
        history, horizon = request.history, int(request.steps[-1])
        # If a series has had no value for longer than the context, the model would see only NaN. The context then ends
        # at the series' last value instead.
        last = len(history) - int(np.isnan(history.y[::-1]).argmin())
        start = max(len(history) - length, 0)
        if last <= start:
            notify(
                ForecastWarning(
                    f"y has had no value since {history.label(last - 1)}, which is beyond the {length} rows that the "
                    "model reads, so the forecast carries on from there as if no time had passed. Raise "
                    "context_length if the checkpoint allows a longer one, or leave the series out."
                )
            )
        history = history.window(start, len(history)) if last > start else history.window(max(last - length, 0), last)
        target, centre, unit = _representable(history.y)
        past: dict[str, Cells] = {}
        future: dict[str, Cells] = {}
        if with_covariates:
            ahead = future_rows(request.history, request.future, horizon, request.steps - 1, "its past values alone")
            for prefix, X, rows in (("known", history.X, ahead), ("past", history.past_X, None)):
                for name, values, is_known in _columns(X, rows):
                    past[f"{prefix} {name}"] = values[: len(history)]
                    future |= {f"{prefix} {name}": values[len(history) :]} if is_known else {}
            if calendar is not None and last > start and (flags := _holidays(calendar, history, horizon)) is not None:
                past["holiday"], future["holiday"] = flags[: len(history)], flags[len(history) :]
        known = history.y[~np.isnan(history.y)]
        return cls(target, centre, unit, past, future, horizon, bool((known >= 0).all()), bool((known % 1 == 0).all()))

    @property
    def schema(self) -> tuple[object, ...]:
        """The horizon and the covariates' names and kinds, which all the series of one batch must have in common."""
        return self.horizon, tuple(
            (name, values.dtype.kind, name in self.future) for name, values in sorted(self.past.items())
        )

    def digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.centre, self.unit, self.schema)).encode())
        for values in (self.target, *self.past.values(), *self.future.values()):
            digest.update(values.tobytes())
        return digest.digest()

    def constant_columns(self) -> set[str]:
        parts = {name: (values, self.future.get(name, values)) for name, values in self.past.items()}
        return {name for name, both in parts.items() if all((values == both[0][0]).all() for values in both)}

    def without(self, names: set[str]) -> Context:
        past, future = (
            {name: table[name] for name in table if name not in names} for table in (self.past, self.future)
        )
        return replace(self, past=past, future=future)

    def as_input(self) -> dict[str, object]:
        """Return the context as the dictionary that the Chronos pipelines take."""
        parts = {"past_covariates": self.past, "future_covariates": self.future}
        return {"target": self.target, **{name: part for name, part in parts.items() if part}}


def _representable(values: Floats) -> tuple[Floats, float, float]:
    """Return (values - centre) / unit in 32 bits, the centre and the unit.

    Values of an ordinary magnitude and range have the centre 0 and the unit 1.
    """
    known = values[~np.isnan(values)]
    is_narrow = len(known) > 0 and np.ptp(known) < _NARROWEST * magnitude(known)
    # The centre is the middle of the range, since Chronos-3 takes a minimum of exactly zero for a floor.
    centre = float(known.min() + np.ptp(known) / 2) if is_narrow else 0.0
    size = magnitude(known - centre)
    unit = 1.0 if _SMALLEST < size < _LARGEST else size
    return ((values - centre) / unit).astype(np.float32), centre, unit


def _columns(X: Covariates | None, ahead: Cells | None) -> list[tuple[str, Cells, bool]]:
    """Return each column's name, its values over the context and the horizon, and whether it has future values."""
    if X is None:
        return []
    table, columns = X.rows.values if ahead is None else np.concatenate([X.rows.values, ahead]), []
    for j, name in enumerate(X.columns):
        values = table[:, j].astype(str) if j in dict(X.labelled) else _representable(table[:, j].astype(float))[0]
        columns.append((repr(name), values, not pd.isna(table[len(X.rows) :, j]).all()))
    return columns


def _holidays(calendar: Calendar, history: History, horizon: int) -> Floats | None:
    """Return the number of holidays in each row, or None if no holiday is in the horizon or just before it.

    The covariate is left out in that case because each covariate costs as much time as the series itself.
    """
    firsts, stops = covered_days(history.axis, history.start, history.start + len(history) + horizon)
    days = np.arange(firsts.min(), stops.max())
    # A forecast that is made as if there were no future holidays keeps the covariate, so that it differs from the
    # ordinary forecast in nothing else.
    if not replace(calendar, stop=None).is_holiday(days[days >= firsts[len(history)] - _AFTER_HOLIDAY]).any():
        return None
    totals = np.append(0, np.cumsum(calendar.is_holiday(days)))
    return (totals[stops - days[0]] - totals[firsts - days[0]]).astype(np.float32)
