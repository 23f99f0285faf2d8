"""One forecaster, taken from cutoff to cutoff."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcombine._core.data.arrays import Flags
from skcombine._core.runtime.warnings import collecting, filters_kept, notify
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.flat_table import VARIABLE, flatten_forecasts
from skcombine._sktime.hosted import HostedForecaster
from skcombine._sktime.layout import label
from skcombine.evaluation._actuals import TOTAL
from skcombine.evaluation._tables import read_names, show_name
from skcombine.evaluation._windows import WindowCutter
from skcombine.exceptions import SeriesFailureWarning


class RollingForecaster:
    """Fits a copy of a forecaster at each cutoff, or fits it once and updates it. A series may fail on its own."""

    def __init__(
        self, forecaster: BaseForecaster, cutter: WindowCutter, steps: list[int], levels: list[float], refit: bool
    ) -> None:
        self._blank = _prepare(forecaster, has_variables=len(cutter.columns) > 1)
        self._cutter, self._steps, self._refit = cutter, steps, refit
        self._levels = levels if forecaster.get_tag("capability:pred_int") else []
        self._sums_levels = isinstance(self._blank, Adapter) and self._blank._sums_levels
        self._model: BaseForecaster | None = None
        self._is_held = np.zeros(len(cutter.actuals.names), dtype=bool)  # These series have been sent to the model.
        self._cutoff = -1

    def forecast_from(self, cutoff: int) -> tuple[pd.DataFrame, dict[int, str]]:
        """Return the forecast table, and the reason for each series that failed, by its row in the actuals."""
        actuals, members = self._cutter.actuals, self._cutter.find_members(cutoff)
        with collecting() as warnings:
            # A model that was fitted on the only column that had started cannot be updated with further columns.
            lacks_columns = len(self._cutter.columns) > 1 and self._is_held.sum() == 1 < members.sum()
            is_new = self._model is None or self._refit or lacks_columns
            reasons = self._fit(members, cutoff) if is_new else self._update(members, cutoff)
            table = self._predict(cutoff)
        failures = [str(warning) for warning in warnings if isinstance(warning, SeriesFailureWarning)]
        for warning in warnings:
            if not isinstance(warning, SeriesFailureWarning):
                notify(warning)
        numbers, names = read_names(table, actuals.keys, "The forecast")
        rows = actuals.find_series(names)
        # A hierarchy's own setting says whether it returns the totals that y has.
        absent = [
            row
            for row in np.setdiff1d(np.flatnonzero(members), rows).tolist()
            if not (self._sums_levels and TOTAL in actuals.names[row])
        ]
        failed = dict.fromkeys(absent, failures[-1] if failures else "It got no forecast.")
        failed |= {row: reason for row, reason in reasons.items() if members[row]}
        return table[((rows < 0) | members[rows])[numbers]], failed

    def _cut_X(self, first: int, last: int) -> pd.DataFrame | None:
        return self._cutter.cut_X(first, last) if self._blank.get_tag("capability:exogenous") else None

    def _fit(self, members: Flags, cutoff: int) -> dict[int, str]:
        y = self._cutter.cut_y(members, self._cutter.actuals.starts, cutoff)
        self._model = self._blank.clone().fit(y, X=self._cut_X(0, cutoff), fh=self._steps)
        self._is_held, self._cutoff = members, cutoff
        reasons = self._list_failures()
        if reasons and self._sums_levels:
            # The totals include the series that failed, and reconciliation would give their demand to the others.
            members = members.copy()
            members[list(reasons)] = False
            reasons |= self._fit(members, cutoff)
        return reasons

    def _update(self, members: Flags, cutoff: int) -> dict[int, str]:
        """A series that has ended is sent blank rows, so that all the series of the model stay at one cutoff."""
        assert self._model is not None
        members, firsts = (
            members | self._is_held,
            np.where(self._is_held, self._cutoff + 1, self._cutter.actuals.starts),
        )
        y = self._cutter.cut_y(members, firsts, cutoff)
        self._model.update(y, X=self._cut_X(firsts[members].min(), cutoff), update_params=False)
        self._is_held, self._cutoff = members, cutoff
        return self._list_failures()

    def _list_failures(self) -> dict[int, str]:
        if not isinstance(self._model, Adapter):
            return {}
        reasons = {label(key): reason for key, reason in self._model._fitted.failures.items()}
        names = map(show_name, self._cutter.actuals.names)
        return {row: reasons[name] for row, name in enumerate(names) if name in reasons} if reasons else {}

    def _predict(self, cutoff: int) -> pd.DataFrame:
        assert self._model is not None
        X, actuals = self._cut_X(cutoff + 1, cutoff + self._steps[-1]), self._cutter.actuals
        if not isinstance(self._model, Adapter):
            with filters_kept:
                quantiles = self._model.predict_quantiles(X=X, alpha=self._levels) if self._levels else None
                points = self._model.predict(X=X)
            # Some forecasters drop the names of the index.
            points = points.rename_axis([*actuals.keys[:-1], actuals.time])
            return flatten_forecasts(points, quantiles, has_variables=True)
        table = self._model.predict_table(X=X, alpha=self._levels)
        if len(self._cutter.columns) > 1 and VARIABLE not in table.columns:
            table.insert(len(actuals.keys) - 1, VARIABLE, [actuals.names[self._is_held.argmax()][-1]] * len(table))
        return table


def _prepare(forecaster: BaseForecaster, has_variables: bool) -> BaseForecaster:
    """Return an unfitted copy that reports the series that fail, and goes on with the others."""
    if isinstance(forecaster, Adapter):
        return forecaster.clone().set_config(**{"panel:on_error": "report"})
    parts = [forecaster, *(part for part in forecaster.get_params().values() if isinstance(part, BaseForecaster))]
    if has_variables and all(part.get_tag("capability:multivariate") for part in parts):
        return forecaster.clone()  # A model such as a VAR must see all the columns at once.
    config = {name: value for name, value in forecaster.get_config().items() if name.startswith("backend:parallel")}
    return HostedForecaster(forecaster.clone()).set_config(**config, **{"panel:on_error": "report"})
