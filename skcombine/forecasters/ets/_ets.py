"""Automatic exponential smoothing (ETS) of the level, the trend and the season."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints, zero_for_nan
from skcombine._core.data.blocks import Windows, stack_padded, sum_rows
from skcombine._core.data.history import History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.base import spread_by_series
from skcombine._core.model.block_model import BlockModel
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.storage.saving import saved
from skcombine.forecasters._block_forecaster import BlockForecaster
from skcombine.forecasters.ets import _maths_ets as ets
from skcombine.forecasters.features._adjustment import find_search_starts
from skcombine.forecasters.features._maths_averaging import compute_aicc, compute_akaike_weights, index_kept_models
from skcombine.forecasters.features._maths_seasonal import decompose_block

_CHOICES = {
    "error": ("additive", "multiplicative"),
    "trend": ("none", "linear", "damped"),
    "seasonal": ("none", "additive", "multiplicative"),
}
# A form is a combination of an error, a trend and a season. Saved models refer to the 18 forms by their positions in
# this array. The arrays below have an entry for each form.
_FORMS = np.array(list(product(*_CHOICES.values())))
_IS_RELATIVE, _IS_SLOPED, _IS_DAMPED = _FORMS[:, 0] != "additive", _FORMS[:, 1] != "none", _FORMS[:, 1] == "damped"
_SEASON_KINDS = np.array([_CHOICES["seasonal"].index(kind) for kind in _FORMS[:, 2]])
_IS_SEASONAL, _IS_SCALED, _ONES = _SEASON_KINDS > 0, _SEASON_KINDS == 2, np.ones(len(_FORMS))
_SIZES = 3 + 2 * _IS_SLOPED + _IS_DAMPED  # This is each form's number of parameters, without those of the season.
_GUESSES = np.column_stack(
    [0.4 * _ONES, 0.1 * _IS_SLOPED, 0.1 * _IS_SEASONAL, 1 - 0.05 * _IS_DAMPED, 0 * _ONES, 0 * _ONES]
)
# These scales are the parameters' typical changes in the search. The scales of the starting level and slope are in
# units of the series' noise.
_SCALES = np.column_stack(
    [0.2 * _ONES, 0.1 * _IS_SLOPED, 0.1 * _IS_SEASONAL, 0.05 * _IS_DAMPED, _ONES / 2, _IS_SLOPED / 8]
)
# In the estimate of the initial seasonal terms, each cycle has this many times the weight of the cycle before.
_EARLY = 1 / 1.18


@saved("ets_models")
@dataclass(frozen=True)
class ETSModels(BlockModel):
    units: Floats
    periods: Ints
    starts: Ints  # A long series is smoothed from this row on.
    freedoms: Ints
    # The shape is (series, forms), as for ``weights`` and ``sigmas``. Each value is a position in ``_FORMS``.
    forms: Ints
    weights: Floats
    sigmas: Floats
    parameters: Floats  # The shape is (series, forms, 4).
    # The shape is (series, forms, 2 + slots). Each state is the one just before the series' row ``starts``.
    states: Floats
    openings: Floats  # These are rough states before row 0, for in-sample predictions of the rows before ``starts``.

    def _forecast(self, windows: Windows, ends: Ints, horizon: int, sigmas: Floats) -> tuple[Floats, Floats]:
        forms = (self.parameters, _IS_SCALED[self.forms], _IS_RELATIVE[self.forms], self.weights, self.states, sigmas)
        return ets.forecast(windows.values / self.units[:, None], self.starts, self.periods, *forms, ends, horizon)

    def forecast_from(self, windows: Windows, ends: Ints, horizon: int) -> Floats:
        return self.units[:, None, None] * self._forecast(windows, ends, horizon, np.zeros_like(self.sigmas))[0]

    def forecast_with_quantiles(self, windows: Windows, horizon: int, levels: Floats) -> tuple[Floats, Floats]:
        paths, variances = self._forecast(windows, windows.lengths[:, None], horizon, self.sigmas)
        quantiles = spread_by_series(paths[:, 0], np.sqrt(variances), levels, self.freedoms)
        return self.units[:, None] * paths[:, 0], self.units[:, None, None] * quantiles

    def predict_in_sample(self, windows: Windows) -> Floats:
        values = windows.values / self.units[:, None]
        forms = (self.periods, self.parameters, _IS_SCALED[self.forms], self.weights)
        predicted = ets.predict_in_sample(values, self.starts, windows.lengths, *forms, self.states)
        if self.starts.any():
            predicted += ets.predict_in_sample(values, 0 * self.starts, self.starts, *forms, self.openings)
        return self.units[:, None] * predicted


class ETSForecaster(BlockForecaster):
    """Exponential smoothing of level, trend and season, averaged over its forms by AICc.

    Up to 15 of Hyndman's state-space forms are fitted by maximum likelihood. Multiplicative forms need positive data,
    and seasonal forms need two full seasons. Missing values are skipped. A long series is fitted on its last 1,000 rows
    or ten seasons, whichever is more.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    error : {"additive", "multiplicative"}, optional
    trend : {"none", "linear", "damped"}, optional
    seasonal : {"none", "additive", "multiplicative"}, optional
        For each of ``error``, ``trend`` and ``seasonal``, None tries every kind.
    average : bool, default=True
        Whether to average the forms by their Akaike weights. False uses only the form with the lowest AICc.

    Attributes
    ----------
    forms_ : DataFrame
        The forms in use, with their weights and parameters.

    References
    ----------
    Hyndman, Koehler, Ord and Snyder (2008) for the forms, and Kolassa (2011) for averaging by Akaike weights.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import ETSForecaster
    >>> y = pd.Series([10, 20, 15, 5] * 5) + pd.Series(range(20))
    >>> ETSForecaster(sp=4).fit(y).predict(fh=4).round().tolist()
    [30.0, 41.0, 37.0, 28.0]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped", counts_rows=True)
    _as_member = MemberCapabilities(origins=20)

    def __init__(
        self,
        sp: int | None = None,
        error: str | None = None,
        trend: str | None = None,
        seasonal: str | None = None,
        average: bool = True,
    ) -> None:
        self.sp = sp
        self.error = error
        self.trend = trend
        self.seasonal = seasonal
        self.average = average
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("average", self.average, (False, True))
        for name, kinds in _CHOICES.items():
            check_choice(name, getattr(self, name), (None, *kinds))

    def _min_points(self, history: History, steps: Ints) -> int:
        period = season_length(self.sp, history.axis) if self.seasonal not in (None, "none") else 0
        return max(2 * period, period + 5 + {"linear": 2, "damped": 3}.get(self.trend or "none", 0))

    def _flag_candidates(self, windows: Windows, period: int) -> Flags:
        """Return, as (series, forms), the forms that the parameters ask for and that each series allows."""
        is_positive = np.fmin.reduce(windows.values, axis=1) > 0
        has_seasons = (windows.lengths >= 2 * period) & (period > 1)
        if "multiplicative" in (self.error, self.seasonal) and not is_positive.all():
            history = windows.histories[int(is_positive.argmin())]
            row = int(np.argmax(history.y <= 0))
            raise ValueError(
                f"Multiplicative forms need positive values, but y is {history.y[row]:g} at {history.label(row)}. "
                'Use "additive".'
            )
        if self.seasonal not in (None, "none") and period == 1:
            raise ValueError(f'seasonal="{self.seasonal}" needs a season, and the index has none. Give sp.')
        # An additive error with a multiplicative season is numerically unstable, so it is fitted on request only.
        is_asked = _IS_RELATIVE | ~_IS_SCALED | bool(self.error and self.seasonal)
        for column, choice in enumerate((self.error, self.trend, self.seasonal)):
            is_asked &= choice is None or _FORMS[:, column] == choice
        return is_asked & (is_positive[:, None] | ~(_IS_RELATIVE | _IS_SCALED)) & (has_seasons[:, None] | ~_IS_SEASONAL)

    def _estimate_block(self, windows: Windows, period: int) -> ETSModels:
        is_candidate, is_known = self._flag_candidates(windows, period), ~np.isnan(windows.values)
        periods = np.where((is_candidate & _IS_SEASONAL).any(axis=1), period, 1)
        units = sum_rows(np.abs(zero_for_nan(windows.values))) / is_known.sum(axis=1)
        units[units == 0] = 1.0
        starts = _choose_starts(is_known, windows.lengths, periods)
        lengths, whole = windows.lengths - starts, self._impute_block(windows) / units[:, None]
        values, recent = (_drop_first_rows(table, starts) for table in (windows.values / units[:, None], whole))
        counts, sizes = (~np.isnan(values)).sum(axis=1), _SIZES + periods[:, None] * _IS_SEASONAL
        # A series that is too short for its simplest form gets that form all the same.
        is_tried, series = is_candidate & (counts[:, None] > sizes + 1), np.arange(len(values))
        is_tried[series, is_candidate.argmax(axis=1)] = True
        seasons, points, scales = _guess_starting_points(recent, lengths, periods, is_candidate)
        problem = (values, lengths, periods, seasons, _SEASON_KINDS, _IS_RELATIVE)
        losses, squares = ets.optimize(*problem, is_tried, points, scales)
        if (has_failed := np.isinf(losses.min(axis=1))).any():
            # From the usual starting point, every form predicted a value that is not positive. The search is repeated
            # from alpha = 1, which follows the data closely and may avoid such predictions.
            points[has_failed, :, :3], points[has_failed, :, 5] = (1.0, 0.0, 0.0), 0.0
            points[has_failed, :, 4] = recent[has_failed, :1]
            again = ets.optimize(*problem, is_tried & has_failed[:, None], points, scales)
            losses[has_failed], squares[has_failed] = again[0][has_failed], again[1][has_failed]
        if np.isinf(losses).all(axis=1).any():
            raise ValueError('The multiplicative form predicts values below zero here. Use error="additive".')
        rows = np.maximum(counts, (sizes * is_tried).max(axis=1) + 2)
        criteria = compute_aicc(losses, counts, sizes, rows)
        weights = compute_akaike_weights(criteria) if self.average else np.eye(len(_FORMS))[criteria.argmin(axis=1)]
        variances = squares / counts[:, None] * rows[:, None] / np.maximum(rows[:, None] - sizes + 1, 1)
        # The sum is rounded first, so that rounding errors cannot cost a whole degree of freedom.
        freedoms = np.round(rows - sum_rows(weights * sizes) + 1, 6).astype(np.int64)
        kept, is_used = index_kept_models(weights), (weights > 0)[:, :, None]
        states = np.where(is_used, np.concatenate([points[:, :, 4:], seasons[:, _SEASON_KINDS]], axis=2), 0.0)
        fitted = (
            weights,
            np.sqrt(np.where(weights > 0, variances, 0.0)),
            np.where(is_used, points[:, :, :4], 0),
            states,
        )
        openings = np.empty((len(values), 0, 0))
        if starts.any():
            seasons, points, _ = _guess_starting_points(whole, lengths, periods, is_candidate)
            levels = points[:, :, 4:5] + points[:, :, 5:]
            openings = np.concatenate([levels, 0 * levels, seasons[:, _SEASON_KINDS]], axis=2)[kept]
        weights, sigmas, parameters, states = (np.ascontiguousarray(part[kept]) for part in fitted)
        forms = kept[1].astype(np.int8)
        return ETSModels(units, periods, starts, freedoms, forms, weights, sigmas, parameters, states, openings)

    @property
    def forms_(self) -> pd.DataFrame:
        model = self._model.block
        is_used = model.weights[0] > 0
        alpha, beta, gamma, phi = model.parameters[0, is_used].T
        table = pd.DataFrame(_FORMS[model.forms[0, is_used]].tolist(), columns=list(_CHOICES))
        table = table.assign(
            weight=model.weights[0, is_used], alpha=alpha, beta=alpha * beta, gamma=(1 - alpha) * gamma, phi=phi
        )
        return table.sort_values("weight", ascending=False, ignore_index=True)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 3}, {"error": "additive", "trend": "damped", "seasonal": "none", "average": False}]


def _choose_starts(is_known: Flags, lengths: Ints, periods: Ints) -> Ints:
    """Return the row from which each series is fitted.

    A long series is fitted on its latest rows only. If at least half of those rows are missing, the series is fitted
    from row 0.
    """
    starts = find_search_starts(is_known.shape[1] - is_known[:, ::-1].argmax(axis=1), periods)
    counts = (is_known & (np.arange(is_known.shape[1]) >= starts[:, None])).sum(axis=1)
    return np.where(2 * counts > lengths - starts, starts, 0)


def _drop_first_rows(values: Floats, starts: Ints) -> Floats:
    return stack_padded([row[start:] for row, start in zip(values, starts, strict=True)]) if starts.any() else values


def _guess_starting_points(
    values: Floats, lengths: Ints, periods: Ints, is_candidate: Flags
) -> tuple[Floats, Floats, Floats]:
    """Return the initial seasonal terms, the starting points of the search, and the parameters' scales.

    The seasonal terms are estimated for each kind of season, with more weight on the early cycles.
    """
    seasons, count = np.zeros((len(values), 3, periods.max())), len(values)
    for kind in (1, 2):
        own = np.where(is_candidate[:, kind == _SEASON_KINDS].any(axis=1), periods, 1)
        effects = decompose_block(values, lengths, own, np.full(count, kind == 2), _EARLY)[0]
        seasons[:, kind, : effects.shape[1]] = effects
    seasons[:, 2] = np.maximum(1 + seasons[:, 2], 1e-3)
    points, scales = np.tile(_GUESSES, (count, 1, 1)), np.tile(_SCALES, (count, 1, 1))
    ets.guess_states(values, lengths, periods, seasons, _SEASON_KINDS, _IS_SLOPED, points, scales)
    return seasons, points, scales
