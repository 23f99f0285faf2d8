"""``with_overrides``, and its effect on the forecasts of series that are not reconciled."""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import Key
from skcombine._core.model.distribution import as_counts
from skcombine._core.model.questions import Requests
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.fitted_panel import Job, Overrides
from skcombine.combiners.overrides._moving import measure_level, move_distribution
from skcombine.combiners.overrides._reading import read_overrides


class WithOverrides(Adapter):
    def with_overrides(self, forecasts: pd.Series | pd.DataFrame | None) -> Self:
        """Return a fitted copy that gives your own figures for some series and dates.

        Quantiles, sample paths and totals move with the point forecasts. In a hierarchy, the parts of an overridden
        total share the change in proportion to their forecasts, and the totals above it are summed anew.

        An override belongs to its date. It is saved with the model, and it lasts through updates until the actual for
        that date arrives. ``fit`` discards it. Weights, ``summary`` and ``monitor`` know nothing of overrides.

        Parameters
        ----------
        forecasts : Series, DataFrame or None
            Some rows of the result of ``predict`` or ``predict_table``, with changed values. Every value is fixed,
            whether or not it was changed, and NaN overrides nothing. The values are added to any earlier overrides,
            and replace those for the same dates. None removes all overrides.

        Returns
        -------
        combiner
            ``overrides_`` lists the overrides that it has.
        """
        self.check_is_fitted()
        overrides = Overrides()
        if forecasts is not None:
            old, new = self._fitted.overrides or {}, read_overrides(forecasts, self._fitted)
            overrides = {key: old.get(key, {}) | new.get(key, {}) for key in old | new}
        other = copy.copy(self)
        # sktime changes these two dicts in place, so the copy needs its own.
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items() if isinstance(value, dict)})
        other._hold(replace(self._fitted, overrides=overrides or None), self._fh)._check_overrides()
        return other

    def _check_overrides(self) -> None:
        """Refuse overrides that cannot all hold, whatever the forecasts are."""

    @property
    def overrides_(self) -> pd.Series:
        """The overrides that are in force, by series and date."""
        self.check_is_fitted()
        fitted, parts = self._fitted, {}
        for key, own in (fitted.overrides or {fitted.first_key: {}}).items():
            positions = np.array(sorted(own), dtype=np.int64)
            index = fitted.histories[key].axis.timestamps(positions)
            parts[key] = pd.Series([own[one] for one in positions.tolist()], index, dtype=float, name="override")
        return fitted.layout.stacked(parts)

    def _forecast(
        self, job: Job, requests: Requests, levels: Floats | None = None, only: Collection[Key] | None = None
    ) -> dict[Key, Floats]:
        if not self._fitted.overrides:
            return super()._forecast(job, requests, levels, only)
        found = self._fitted.predict(job, requests, levels, only)
        wanted = {
            key: self._fitted.look_up_overrides(key, requests[key].steps)
            for key in self._fitted.overrides
            if key in found
        }
        wanted = {key: values for key, values in wanted.items() if not np.isnan(values).all()}
        points = found if levels is None else self._fitted.predict(job, requests, None, wanted)
        for key in wanted.keys() & points.keys():
            y, rows, own = requests[key].history.y, ~np.isnan(wanted[key]), found[key].copy()
            if levels is None:
                own[rows] = wanted[key][rows]
            else:
                moved = move_distribution(own[rows], points[key][rows], wanted[key][rows], measure_level(y))
                own[rows] = as_counts(moved, y)
            found[key] = own
        return found
