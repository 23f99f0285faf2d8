"""Forecasts from past cutoffs, as one flat table."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.cleaning import check_not_long, without_text
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.runtime.warnings import collecting, filter_list_kept, notify
from skcombine._sktime.flat_table import FORECAST, Alpha, check_distinct, name_quantile, read_levels
from skcombine._sktime.horizon import HorizonLike, own_horizon
from skcombine._sktime.layout import Data, as_pandas
from skcombine.evaluation._actuals import Actuals, read_indexed
from skcombine.evaluation._rolling import RollingForecaster
from skcombine.evaluation._tables import ACTUAL, CUTOFF, MODEL, STEP, describe_series, read_names, show_names
from skcombine.evaluation._windows import choose_cutoffs, make_cutter
from skcombine.exceptions import SeriesFailureWarning, SkcombineWarning, TableWarning, UsageWarning

_VARYING_WORDS = re.compile(r"^Series .*?: |[\W\d]")  # The same warning names other series and dates in each window.


def cross_validate(
    forecaster: BaseForecaster | Mapping[str, BaseForecaster],
    y: Data,
    X: Data | None = None,
    *,
    fh: HorizonLike,
    n_windows: int = 3,
    step: int | None = None,
    refit: bool = True,
    alpha: Alpha = (0.1, 0.5, 0.9),
) -> pd.DataFrame:
    """Forecast from several past cutoffs, each time with only the data that was known then.

    All the series share the cutoffs, and the last window ends at the last value of y. A series sits out a window if it
    starts after the cutoff or has ended before it. A series that starts late also sits out a window in which one
    of the models fails on it, as models do while it is still short. It then does so for all the models, so that their
    scores stay comparable. A failure on a series that is there from the start raises, unless the forecaster has the
    config ``"panel:on_error": "report"``.

    Parameters
    ----------
    forecaster : sktime forecaster, or dict of them by name
        Copies are fitted, and these objects are left as they are. A single one is named after its class.
    y : Series, DataFrame or any of sktime's panel types
        One series or many, of one frequency.
    X : DataFrame, optional
        The covariates. A model is fitted on the rows up to the cutoff, and is given those of the horizon to forecast
        with. A column that is not known in advance must be named in the forecaster's ``past_only``, or be left out.
    fh : int, list or relative ForecastingHorizon
        The steps after each cutoff. 3 means steps 1 to 3.
    n_windows : int, default=3
        The number of cutoffs.
    step : int, optional
        The number of periods from one cutoff to the next. None is the longest step, so that the windows do not overlap.
    refit : bool, default=True
        False fits at the first cutoff, and then updates with ``update_params=False``. Another library's forecaster is
        still fitted again if its update does not take in new data.
    alpha : float, list of float or None, default=(0.1, 0.5, 0.9)
        The levels of the quantiles. None asks for no quantiles. A model that has none gets NaN, with a warning.

    Returns
    -------
    DataFrame
        A row for each model, series, cutoff and step. The columns are "model", the series' keys, the time, "cutoff",
        "step", "actual", "forecast", and one for each quantile. "actual" is NaN where y has no value.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import RandomWalkForecaster
    >>> from skcombine.evaluation import cross_validate
    >>> y = pd.Series([10.0, 12, 11, 14, 16, 15], pd.RangeIndex(6, name="week"))
    >>> cross_validate({"naive": RandomWalkForecaster()}, y, fh=1, n_windows=2, alpha=None)
       model  week  cutoff  step  actual  forecast
    0  naive     4       3     1    16.0      14.0
    1  naive     5       4     1    15.0      16.0
    """
    models, steps, levels = _name_models(forecaster), _read_steps(fh), read_levels(alpha)
    check_integer("n_windows", n_windows)
    check_integer("step", step, optional=True)
    check_choice("refit", refit, (False, True))
    y = pd.DataFrame(as_pandas(y, "y")[0])
    check_not_long(y)
    y = without_text(y)
    actuals = read_indexed(y)
    columns = [MODEL, *actuals.keys, actuals.time, CUTOFF, STEP, ACTUAL, FORECAST, *map(name_quantile, levels)]
    check_distinct(columns)
    cutoffs = choose_cutoffs(actuals, steps[-1], n_windows, step or steps[-1])
    cutter = make_cutter(actuals, y, None if X is None else pd.DataFrame(as_pandas(X, "X")[0]), cutoffs[0])
    members = np.array([cutter.find_members(cutoff) for cutoff in cutoffs])
    _report_absent_series(actuals, cutoffs, members)
    if levels and (lacking := [name for name, model in models.items() if not model.get_tag("capability:pred_int")]):
        notify(
            UsageWarning(
                f"The models {lacking} have no quantiles, so theirs are NaN. Pass alpha=None, or put each in a "
                "Combiner, which has them."
            )
        )
    tables: list[pd.DataFrame] = []
    failures: dict[tuple[int, int], str] = {}  # The reasons are under the series' row and the cutoff.
    with filter_list_kept:
        for name, model in models.items():
            rolling = RollingForecaster(model, cutter, steps, levels, refit)
            goes_on = model.get_config().get("panel:on_error") == "report"
            own_tables, own_failures = _run_windows(name, rolling, actuals, cutoffs, goes_on)
            tables += own_tables
            failures = own_failures | failures
    return _join_tables(tables, actuals, failures).reindex(columns=columns)


def _name_models(forecaster: BaseForecaster | Mapping[str, BaseForecaster]) -> dict[str, BaseForecaster]:
    models = dict(forecaster) if isinstance(forecaster, Mapping) else {type(forecaster).__name__: forecaster}
    if not models:
        raise ValueError("The dict of forecasters is empty. Pass at least one.")
    for model in models.values():
        if not isinstance(model, BaseForecaster):
            raise TypeError(
                f"forecaster must be an sktime forecaster object, such as AutoCombiner(), or a dict of them by name, "
                f"but has {model!r}."
            )
    return models


def _read_steps(fh: HorizonLike) -> list[int]:
    horizon = None if fh is None else own_horizon(fh)
    steps = None if horizon is None or not horizon.is_relative else horizon.to_pandas()
    if steps is None or steps.dtype.kind not in "iu" or steps.min() < 1:
        raise ValueError(f"fh must count steps after each cutoff, such as 14 or [1, 7], but is {fh!r}.")
    return sorted(steps.tolist())


def _report_absent_series(actuals: Actuals, cutoffs: Ints, members: Flags) -> None:
    """``members`` has the shape (cutoffs, series)."""
    if len(empty := cutoffs[~members.any(axis=1)]):
        raise ValueError(f"No series of y is running at {actuals.axis.label(empty[0])}. Lower n_windows, step or fh.")
    if names := [actuals.names[row] for row in np.flatnonzero(~members.all(axis=0))]:
        notify(
            TableWarning(
                f"Some windows leave out {describe_series(names)}, because a series sits out a window if it starts "
                "after the cutoff or has ended before it.",
                show_names(names),
            )
        )


def _run_windows(
    name: str, rolling: RollingForecaster, actuals: Actuals, cutoffs: Ints, goes_on: bool
) -> tuple[list[pd.DataFrame], dict[tuple[int, int], str]]:
    """Return one model's table for each cutoff, and its failures. Each kind of warning is given only once."""
    tables, failures, kinds = [], {}, dict[Hashable, SkcombineWarning]()
    is_late = actuals.starts > actuals.starts.min()
    for cutoff in cutoffs.tolist():
        where = f"Model {name!r} at the cutoff {actuals.axis.label(cutoff)}"
        try:
            with collecting() as warnings:
                table, reasons = rolling.forecast_from(cutoff)
        except Exception as error:
            if type(error) in (ValueError, TypeError):
                raise type(error)(f"{where}: {error}") from error
            error.add_note(f"{where} raised this.")
            raise
        for row, reason in reasons.items():
            failures[row, cutoff] = f"{where} failed on {describe_series([actuals.names[row]])}: {reason}"
            if not (goes_on or is_late[row]):
                raise ValueError(
                    f"{failures[row, cutoff]} Leave that series out of y, or call "
                    'set_config(**{"panel:on_error": "report"}) on the forecaster to go on without it.'
                )
        for warning in warnings:
            placed = type(warning)(f"{where}: {warning}", (), warning.member, warning.column)
            first = kinds.setdefault(_identify_kind(warning), placed)
            first.series = tuple(dict.fromkeys([*first.series, *warning.series]))
        tables.append(table.assign(**{MODEL: name, CUTOFF: cutoff}))
    for warning in kinds.values():
        notify(warning)
    return tables, failures


def _identify_kind(warning: SkcombineWarning) -> Hashable:
    return type(warning).__name__, warning.member, warning.column, _VARYING_WORDS.sub("", str(warning))


def _join_tables(tables: list[pd.DataFrame], actuals: Actuals, failures: dict[tuple[int, int], str]) -> pd.DataFrame:
    """Add the steps and the actuals, and leave out for every model the windows in which one of them failed."""
    table = pd.concat(tables, ignore_index=True)
    numbers, names = read_names(table, actuals.keys, "The forecast")
    actuals = actuals.add_totals(names)
    series, cutoffs = actuals.find_series(names)[numbers], table[CUTOFF].to_numpy()
    positions = actuals.locate(table[actuals.time], "The forecast")
    table[STEP], table[ACTUAL] = positions - cutoffs, actuals.look_up(series, positions)
    table[CUTOFF] = actuals.axis.timestamps(cutoffs)
    order = np.lexsort([positions, cutoffs, series, pd.factorize(table[MODEL])[0]])
    if failures:
        order = order[~pd.MultiIndex.from_arrays([series, cutoffs]).isin(list(failures))[order]]
        failed = list(dict.fromkeys(actuals.names[row] for row, _ in failures))
        notify(
            SeriesFailureWarning(
                f"For every model, some windows leave out {describe_series(failed)}. {next(iter(failures.values()))}",
                show_names(failed),
            )
        )
    return table.iloc[order].reset_index(drop=True)
