"""The base of a local forecaster whose kernels fit a whole block of series in one call."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import Windows, group_by, split_into_blocks
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import season_length
from skcombine._core.model.base import Model
from skcombine._core.model.block_model import BlockModel, BlockOfOne, StackedModels
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.panel_model import PanelModel, join_local_models
from skcombine._core.model.wrappers import WeekdayModel
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.forecaster import Forecaster


class BlockForecaster(Forecaster):
    """A subclass gives ``_estimate_block``. A series gets the same model alone as in any block."""

    sp: int | None

    def _estimate_block(self, windows: Windows, period: int) -> BlockModel:
        """Fit series that all have this many rows in a season. Raise ``ValueError`` if any cannot be fitted."""
        raise NotImplementedError

    def _estimate(self, history: History, steps: Ints) -> Model:
        return BlockOfOne(self._estimate_block(Windows.stack([history]), season_length(self.sp, history.axis)))

    def _impute_block(self, windows: Windows) -> Floats:
        """Return the windows' values with their gaps imputed, for the steps of a fit that cannot skip a gap."""
        has_gaps = (~np.isnan(windows.values)).sum(axis=1) < windows.lengths
        values = windows.values.copy() if has_gaps.any() else windows.values
        for place in np.flatnonzero(has_gaps).tolist():
            history = windows.histories[place]
            values[place, : len(history)] = imputed(history, self._season(history)).values
        return values

    def _fit_panel(self, request: FitRequest, workers: Workers) -> PanelModel:
        histories = {key: request.panel.histories[key] for key in request.steps}
        groups = group_by(histories, lambda key: histories[key].axis)
        if self._has_to_wrap(histories) or any(map(WeekdayModel.is_needed, groups)):
            return super()._fit_panel(request, workers)
        by_period: dict[int, list[Key]] = {}
        for axis, keys in groups.items():
            by_period.setdefault(season_length(self.sp, axis), []).extend(keys)
        tasks = [
            ({key: histories[key] for key in keys}, {key: request.steps[key] for key in keys}, period)
            for period, alike in by_period.items()
            for keys in split_into_blocks(alike, lambda key: len(histories[key]))
        ]
        return join_local_models(list(workers.map_blocks(self._fit_block, tasks, [len(task[0]) for task in tasks])))

    def _has_to_wrap(self, histories: Mapping[Key, History]) -> bool:
        """Tell whether some series has gaps that a wrapper must impute, since a block's model has no wrappers."""
        return self._input.gaps == "imputed" and any(np.isnan(history.y).any() for history in histories.values())

    def _fit_block(
        self, histories: dict[Key, History], steps: dict[Key, Ints], period: int, workers: Workers
    ) -> PanelModel:
        def fit(keys: tuple[Key, ...]) -> StackedModels:
            return StackedModels(keys, self._estimate_block(Windows.stack([histories[key] for key in keys]), period))

        checked = tuple(workers.run_each(self._check_length, {key: (histories[key], steps[key]) for key in steps}))
        try:
            return join_local_models([fit(checked)] if checked else [])
        except ValueError:  # The series are fitted singly, so that only those at fault fail.
            return join_local_models(list(workers.run_each(fit, {key: ((key,),) for key in checked}).values()))
