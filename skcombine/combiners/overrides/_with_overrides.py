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
from skcombine._core.model.questions import Request, Requests
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.fitted_panel import FittedPanel, Job, Overrides
from skcombine.combiners.overrides._bounds import compute_limits, describe_limits
from skcombine.combiners.overrides._moving import measure_level, move_distribution
from skcombine.combiners.overrides._reading import read_overrides


class WithOverrides(Adapter):
    def with_overrides(self, forecasts: pd.Series | pd.DataFrame | None) -> Self:
        """Return a fitted copy that gives your own figures for some series and dates.

        Quantiles, sample paths and totals move with the point forecasts. In a hierarchy, the parts of an overridden
        total share the change in proportion to their forecasts, and the totals above it are summed anew.

        An override belongs to its date. It is saved with the model, and it lasts through updates until the actual for
        that date arrives. ``fit`` discards it. Weights, ``summary`` and ``monitor`` know nothing of overrides.
        A forecast is refused if an override for one of its dates lies beyond the series' floor or cap.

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
        # sktime changes its dicts of tags and configuration in place, so the copy needs its own.
        other.__dict__.update({name: copy.copy(value) for name, value in vars(self).items() if isinstance(value, dict)})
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
        tasks = {
            key: (self._fitted, key, requests[key], own, points[key], found[key])
            for key, own in wanted.items()
            if key in points
        }
        found |= job.work.run_each(_override_series, tasks)
        return {key: own for key, own in found.items() if key not in job.work.failures}


def _override_series(
    fitted: FittedPanel, key: Key, request: Request, wanted: Floats, points: Floats, values: Floats
) -> Floats:
    """Return ``values`` after the overrides. They are either the point forecasts, or quantiles as (steps, levels)."""
    rows, values, history = ~np.isnan(wanted), values.copy(), request.history
    request, wanted = request._replace(steps=request.steps[rows]), wanted[rows]
    limits = compute_limits(fitted, key, request, for_quantiles=False)
    if (is_outside := (wanted < limits[:, 0]) | (wanted > limits[:, 1])).any():
        place = int(is_outside.argmax())
        raise ValueError(
            f"The override for {history.label(len(history) - 1 + request.steps[place])}, {wanted[place]:g}, cannot "
            f"hold. {describe_limits(*limits[place])}"
        )
    if values.ndim == 1:
        values[rows] = wanted
        return values
    moved = as_counts(move_distribution(values[rows], points[rows], wanted, measure_level(history.y)), history.y)
    limits = compute_limits(fitted, key, request, for_quantiles=True)
    values[rows] = np.clip(moved, limits[:, :1], limits[:, 1:])
    return values
