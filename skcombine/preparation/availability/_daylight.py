"""A series that follows the sun, such as the output of a solar farm, and not the clock on the wall."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import timedelta, timezone

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import Covariates, History
from skcombine._core.storage.saving import saved
from skcombine.preparation.availability._rule import AvailabilityRule

_LEAST_CORRELATION = 0.7  # The covariate must explain half of the variance of y.
# The first light of a day is below this share of the day's peak. A shop's staff or visitors start far higher.
_DAWN = 0.2


@saved("solar_time")
@dataclass(frozen=True)
class SolarTime(AvailabilityRule):
    """The members see the series at one fixed offset from UTC, so that a clock change does not move its daily cycle."""

    offset: int  # This is in microseconds.

    @classmethod
    def find(cls, history: History) -> SolarTime | None:
        """Return the rule if y moves with a column of X that looks like sunlight, in a zone that has a name."""
        axis, X = history.axis, history.X
        if X is None or axis.kind != "tick" or axis.zone is None or isinstance(axis.zone, timezone):
            return None
        columns = (X.rows.values[:, place] for place in range(len(X.columns)) if place not in dict(X.labelled))
        day = round(1 / (axis.step_days() or 1))
        if day < 2 or not any(_is_driving_sunlight(column.astype(float), history.y, day) for column in columns):
            return None
        span = history.start, history.start + 1
        return cls(int(axis.local_clock(*span)[0] - axis.instants(*span)[0]))

    def show(self, history: History) -> History:
        axis = replace(history.axis, zone=timezone(timedelta(microseconds=self.offset)))
        return replace(history, axis=axis, X=self.show_future(history.X), past_X=self.show_future(history.past_X))

    def show_future(self, future: Covariates | None) -> Covariates | None:
        if future is None:
            return None
        return replace(future, axis=replace(future.axis, zone=timezone(timedelta(microseconds=self.offset))))

    def describe(self) -> dict[str, str]:
        return {"(sun)": "The series follows the sunlight in X, so its daily cycle ignores clock changes."}


def _is_driving_sunlight(x: Floats, y: Floats, day: int) -> bool:
    """Tell whether x rises gently from zero about once a day, and y rises with it."""
    dawns, is_known = np.flatnonzero((x[:-1] == 0) & (x[1:] > 0)) + 1, ~np.isnan(x + y)
    if round(len(dawns) * day / max(int((~np.isnan(x)).sum()), 1)) != 1:
        return False
    is_gentle = np.median(x[dawns] / np.fmax.reduceat(x, dawns)) < _DAWN
    varies = is_known.any() and np.ptp(x[is_known]) > 0 and np.ptp(y[is_known]) > 0
    return bool(is_gentle and varies and np.corrcoef(x[is_known], y[is_known])[0, 1] > _LEAST_CORRELATION)
