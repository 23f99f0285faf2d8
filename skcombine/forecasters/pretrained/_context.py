"""What a pretrained model is shown of one series."""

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

# Sizes, and ranges against those, that 32 bits and the models' own scaling take without loss.
_SMALLEST, _LARGEST, _NARROWEST = 1e-2, 1e9, 1e-3
_AFTER_HOLIDAY = 2  # days for which a past holiday still bears on a forecast


@dataclass(frozen=True)
class Context:
    target: Floats
    centre: float
    unit: float
    past: dict[str, Cells]  # every covariate, by name
    future: dict[str, Cells]  # the known ones
    horizon: int
    is_non_negative: bool  # This and the next field describe the target before its centre and unit were taken out.
    is_whole: bool

    @classmethod
    def of(cls, request: Request, length: int, calendar: Calendar | None, with_covariates: bool) -> Context:
        history, horizon = request.history, int(request.steps[-1])
        # A series that has been silent for longer than the context would show nothing.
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
        """What the series of one batch must have in common."""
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
        """In the makers' form."""
        parts = {"past_covariates": self.past, "future_covariates": self.future}
        return {"target": self.target, **{name: part for name, part in parts.items() if part}}


def _representable(values: Floats) -> tuple[Floats, float, float]:
    """In 32 bits, with the centre and the unit that were taken out. Ordinary numbers are left as they are."""
    known = values[~np.isnan(values)]
    is_narrow = len(known) > 0 and np.ptp(known) < _NARROWEST * magnitude(known)
    # The centre is the middle of the range, since Chronos-3 takes a minimum of exactly zero for a floor.
    centre = float(known.min() + np.ptp(known) / 2) if is_narrow else 0.0
    size = magnitude(known - centre)
    unit = 1.0 if _SMALLEST < size < _LARGEST else size
    return ((values - centre) / unit).astype(np.float32), centre, unit


def _columns(X: Covariates | None, ahead: Cells | None) -> list[tuple[str, Cells, bool]]:
    """Each column's name, its values over the context and the horizon, and whether it has any over the horizon."""
    if X is None:
        return []
    table, columns = X.rows.values if ahead is None else np.concatenate([X.rows.values, ahead]), []
    for j, name in enumerate(X.columns):
        values = table[:, j].astype(str) if j in dict(X.labelled) else _representable(table[:, j].astype(float))[0]
        columns.append((repr(name), values, not pd.isna(table[len(X.rows) :, j]).all()))
    return columns


def _holidays(calendar: Calendar, history: History, horizon: int) -> Floats | None:
    """The holidays in each row. A covariate costs as much as the series, so it is None unless one is near."""
    firsts, stops = covered_days(history.axis, history.start, history.start + len(history) + horizon)
    days = np.arange(firsts.min(), stops.max())
    # A forecast as if there were no holidays keeps the covariate, so that it differs in nothing else.
    if not replace(calendar, stop=None).is_holiday(days[days >= firsts[len(history)] - _AFTER_HOLIDAY]).any():
        return None
    totals = np.append(0, np.cumsum(calendar.is_holiday(days)))
    return (totals[stops - days[0]] - totals[firsts - days[0]]).astype(np.float32)
