"""sktime's forecasting horizons, as steps and as saved data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skcombine._core.data.arrays import Ints
from skcombine._core.data.axis import zone_name
from skcombine._core.data.history import History
from skcombine._core.runtime.checks import is_integer
from skcombine._core.runtime.warnings import filters_kept

MAX_HORIZON = 10_000_000
NO_STEPS = np.empty(0, dtype=np.int64)

HorizonLike: TypeAlias = int | Sequence[int] | Ints | pd.Index | ForecastingHorizon | None


def check_reach(steps: int) -> None:
    if steps > MAX_HORIZON:
        raise ValueError(f"fh reaches {steps} steps ahead, past the limit of {MAX_HORIZON}. Shorten it.")


def own_horizon(fh: HorizonLike) -> ForecastingHorizon:
    """Return a new ``ForecastingHorizon`` for ``fh``.

    The caller's object is never reused, because sktime writes a series' frequency into a horizon that it uses.
    """
    # The limit is checked here, because sktime would first build an array of all the steps.
    if is_integer(fh) or (isinstance(fh, range) and len(fh)):
        check_reach(max(fh[0], fh[-1]) if isinstance(fh, range) else int(fh))
    if isinstance(fh, ForecastingHorizon):
        values, is_relative = fh.to_pandas(), fh.is_relative
    else:
        values, is_relative = fh, None
    with filters_kept:  # sktime leaves warning filters behind when it reads a frequency.
        own = ForecastingHorizon(
            pd.DatetimeIndex(values, freq=None) if isinstance(values, pd.DatetimeIndex) else values, is_relative
        )
    if not len(own.to_pandas()):
        raise ValueError("`fh` must not be empty. Pass at least one step.")
    return own


class Steps:
    """A horizon that can be converted to steps after the end of any history."""

    def __init__(self, fh: ForecastingHorizon | None) -> None:
        self._values = None if fh is None else fh.to_pandas()
        self._is_relative = fh is None or fh.is_relative
        self._counts_steps = self._is_relative and not isinstance(self._values, pd.TimedeltaIndex)
        self._known: dict[Any, Ints] = {}

    def after(self, history: History) -> Ints:
        if self._values is None:
            return NO_STEPS
        axis, last = history.axis, history.start + len(history) - 1
        origin = None if self._counts_steps else (axis, last)
        if origin not in self._known:
            if self._counts_steps:
                steps = np.array(self._values, dtype=np.int64)
            else:
                timestamps = axis.index(last, last + 1)[0] + self._values if self._is_relative else self._values
                steps = axis.locate(timestamps, "fh") - last
            check_reach(int(steps[-1]))
            self._known[origin] = steps
        return self._known[origin]


def saved_horizon(fh: ForecastingHorizon | None) -> dict[str, Any] | None:
    """Return the horizon as data without time-zone objects, which would tie a pickle to one version of pandas."""
    if fh is None:
        return None
    values, zone = fh.to_pandas(), getattr(fh.to_pandas(), "tz", None)
    values = values if zone is None else pd.DatetimeIndex(values, freq=None).tz_convert(None)
    return {"values": values, "zone": zone_name(zone), "is_relative": fh.is_relative}


def restored_horizon(saved: dict[str, Any] | None) -> ForecastingHorizon | None:
    if saved is None:
        return None
    values = saved["values"] if saved["zone"] is None else saved["values"].tz_localize("UTC").tz_convert(saved["zone"])
    return ForecastingHorizon(values, is_relative=saved["is_relative"])
