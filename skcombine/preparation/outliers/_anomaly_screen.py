"""Outlier detection as an sktime transformer."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from skcombine._core.data.arrivals import read_history, read_update
from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import Season
from skcombine._core.data.tables import TablePart
from skcombine._core.model.notices import notify_set_aside
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.runtime.warnings import collecting
from skcombine._core.storage.saving import Versioned
from skcombine._sktime.archive import SavesAtomically
from skcombine._sktime.layout import FRAME_TYPES, Layout, as_pandas
from skcombine._sktime.parameters import KeepsMappings, unwrapped
from skcombine._sktime.spreading import Work
from skcombine.preparation.outliers._detection import OutlierDetection, OutlierDetector


class AnomalyScreen(Versioned, SavesAtomically, KeepsMappings, BaseTransformer):
    """Replaces suspect readings and fills gaps, in front of any forecaster: ``AnomalyScreen() * forecaster``.

    It is the detector that ``AutoCombiner`` and ``HWTForecaster`` have built in. Covariates that reach it as ``y``, as
    a pipeline's X does, excuse the readings that they explain.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index.
    holidays : str, list, dict of date to name, or DataFrame, optional
        As in ``HWTForecaster``. Readings on and next to these days may be unusual.
    fill : bool, default=True
        Put a seasonal forecast from the earlier rows in place of suspect and missing values. False leaves NaN.

    Attributes
    ----------
    anomalies_ : DataFrame
        Each reading that stands set aside: its ``value``, what was ``expected``, its ``kind`` and the ``action``.

    References
    ----------
    Hampel (1974), for judging a reading by medians and a robust scale.

    Examples
    --------
    >>> import pandas as pd, warnings
    >>> from skcombine import AnomalyScreen
    >>> y = pd.Series([10.0, 20, 30, 20] * 8).mask(lambda y: y.index == 26, -999)
    >>> with warnings.catch_warnings(action="ignore"):
    ...     AnomalyScreen(sp=4).fit_transform(y).round()[25:28].tolist()
    [20.0, 30.0, 20.0]
    """

    _tags = {
        "authors": "skcombine developers",
        "maintainers": "skcombine developers",
        "X_inner_mtype": FRAME_TYPES,
        "y_inner_mtype": FRAME_TYPES,
        "fit_is_empty": False,
        "capability:multivariate": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:inverse_transform": True,
        "capability:inverse_transform:exact": False,
        "transform-returns-same-time-index": True,
    }

    def __init__(self, sp: int | None = None, holidays: Holidays = None, fill: bool = True) -> None:
        self.sp = sp
        self.holidays = holidays
        self.fill = fill
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        check_integer("sp", self.sp, optional=True)
        check_choice("fill", self.fill, (False, True))
        self._series: dict[Key, tuple[History, OutlierDetection]] = {}
        return self._update(X, y)

    def _update(self, X: pd.DataFrame, y: Any = None) -> Self:
        self._layout = Layout.of(X, as_pandas(X, "X")[1], multivariate=False)
        self._series = self._series | {key: result[1:] for key, result in self._screened(X, y).items()}
        return self

    def _screened(self, X: pd.DataFrame, y: Any) -> dict[Key, tuple[TablePart, History, OutlierDetection]]:
        def screen(
            key: Key, block: TablePart, covariates: TablePart | None
        ) -> tuple[TablePart, History, OutlierDetection]:
            old, before = self._series.get(key, (None, None))
            if old is not None and before is not None and _continues(old, block):
                with collecting():  # Covariates only excuse readings here, so their absence needs no warning.
                    arrival = read_update(old, block, covariates, lenient_X=True)
                history = arrival.history
                detection = before.detector.on(history) if arrival.revised else before.advanced(history)[0]
            else:
                history, before = read_history(block, covariates, lenient_X=True).history, None
                rules = OutlierDetector(Season.of(history.axis, self.sp), Calendar.for_series(self.holidays, history))
                detection = rules.on(history)
            known = before.aside if before else detection.aside[:0]
            notify_set_aside(history, np.setdiff1d(detection.aside, known), "Leave out AnomalyScreen")
            return block, history, detection

        layout = Layout.of(X, as_pandas(X, "X")[1], multivariate=False)
        blocks, work = layout.split(X), Work("transform", {}, layout.is_many)
        covariates = layout.split_X(y, blocks)
        results = work.run_each(screen, {key: (key, block, covariates[key]) for key, block in blocks.items()})
        work.report(len(blocks))
        return results

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        values = np.full(X.shape, np.nan)
        for block, history, detection in self._screened(X, y).values():
            shown = history.showing(detection.values)
            clean = imputed(shown, detection.detector.season).values if self.fill else shown.y
            rows = block.timestamps.placed(history.axis)[1] - history.start
            values[block.rows, block.columns[0]] = np.where(rows >= 0, clean[np.maximum(rows, 0)], np.nan)
        return pd.DataFrame(values, index=X.index, columns=X.columns)

    def _inverse_transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        return X  # The forecasts are already in the series' own units.

    @property
    def anomalies_(self) -> pd.DataFrame:
        self.check_is_fitted()
        action = "replaced" if self.fill else "set aside"
        reports = {
            key: detection.report(history).assign(action=action) for key, (history, detection) in self._series.items()
        }
        return self._layout.stacked(reports) if self._layout.is_many else reports.popitem()[1]

    def _saved_state(self) -> dict[str, object]:
        params = {name: unwrapped(value) for name, value in self.get_params(deep=False).items()}
        fitted = {"series": self._series, "layout": self._layout} if self.is_fitted else None
        return {"params": params, "config": self.get_config(), "fitted": fitted}

    def _restore(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state["params"])
        self.set_config(**state["config"])
        if state["fitted"] is not None:
            # sktime's transformers have no public way to become fitted but a fit.
            self.fit(pd.DataFrame({0: [0.0]}, index=pd.period_range("2000", periods=1, freq="D")))
            self._series, self._layout = state["fitted"]["series"], state["fitted"]["layout"]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 3, "fill": False}]


def _continues(old: History, block: TablePart) -> bool:
    """Tell whether the rows overlap or follow the fitted series. Other rows are screened as a series of their own."""
    try:
        first = block.timestamps.placed(old.axis)[1].min()
    except ValueError:
        return False
    return bool(0 <= first <= old.start + len(old))
