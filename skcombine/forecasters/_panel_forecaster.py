"""The base of a forecaster that is one model for all the series of a panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History, sort_by_content
from skcombine._core.data.panel import Moment, Panel, panel_of
from skcombine._core.data.seasons import Season, usual_horizon
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import FEW_ORIGINS, InputCapabilities, MemberCapabilities, PanelCapabilities
from skcombine._core.runtime.workers import IN_PROCESS, Workers
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster

MOST_ROWS_EACH = 50_000  # of one series that training holds
_MOST_ROWS = 8_000_000  # and of all, however large the panel
_OVERHEAD = 128  # rows that each series costs beyond its own
_BACKTEST_FITS = 8  # over the panel's whole span


def default_horizon(season: Season) -> int:
    """For a fit that is given none."""
    if season.short < season.period:
        return 2 * season.short
    return usual_horizon(season.rows)


@dataclass(frozen=True)
class Training:
    """What a panel model is trained on."""

    histories: list[History]  # in an order that their names and units do not decide; NaN marks gaps and outliers
    steps: Ints  # the horizon given to fit, if any
    is_backtest: bool = False  # whether the model serves a combiner's backtest only
    earlier: Model | None = None  # the model that served that backtest, which saw all but the last rows
    workers: Workers = IN_PROCESS


class PanelForecaster(OutlierFilteredForecaster):
    """A subclass gives ``_train``. It is called once for all the series, and its model forecasts each of them."""

    _input = InputCapabilities(gaps="skipped", lenient_X=True)
    _as_member = MemberCapabilities(origins=FEW_ORIGINS, one_pass=True)
    _on_panels = PanelCapabilities(reads_siblings=True)
    outliers = "keep"

    def _train(self, training: Training) -> Model:
        raise NotImplementedError

    def _min_points(self, history: History, steps: Ints) -> int:
        return 1 if len(panel_of(history).histories) > 1 else 4

    def _sample(self, histories: Sequence[History]) -> list[History]:
        """The series in their own order, no more of them than training can hold, and without their outliers."""
        ordered = [histories[place] for place in sort_by_content(dict(enumerate(histories)))]
        rows = np.cumsum([min(len(history), MOST_ROWS_EACH) + _OVERHEAD for history in ordered])
        sample = ordered[: max(int(np.searchsorted(rows, _MOST_ROWS)), 1)]
        if self.outliers != "auto":
            return sample
        return [history.showing(self._detector(history).on(history).values) for history in sample]

    def _estimate(self, history: History, steps: Ints) -> Model:
        panel = panel_of(history)
        if len(panel.histories) == 1:
            is_whole = len(history) == len(panel.histories[history.key])
            return self._shared(panel, [history], None if is_whole else panel.moment(history), steps)
        if panel.rows_of(history).stop == len(panel.histories[history.key]):
            return self._shared(panel, None, None, steps)
        # Backtests start at different origins in ragged series. They share a few fits, each from no later.
        clock, own = panel.whole_clock(), panel.moment(history)[1]
        marks = clock[np.linspace(0, len(clock) - 1, _BACKTEST_FITS + 1).astype(int)[1:]]
        return self._shared(panel, None, (None, int(marks[marks <= own].max(initial=min(own, marks[0])))), steps)

    def _shared(self, panel: Panel, given: list[History] | None, moment: Moment | None, steps: Ints) -> Model:
        name = (id(self), moment, int(steps.max(initial=0)))

        def train() -> tuple[Model, PanelForecaster]:
            histories = given or list((panel.histories if moment is None else panel.known_at(moment)).values())
            earlier = panel.earlier and panel.earlier.found(name)
            start = earlier[0] if isinstance(earlier, tuple) else None
            # The result holds this estimator, so that no other can come to have its id.
            return self._train(Training(self._sample(histories), steps, panel.is_backtest, start, panel.workers)), self

        return panel.shared(name, train)[0]
