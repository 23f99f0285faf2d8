"""The scores of a table of forecasts."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.seasons import season_length
from skcombine._core.runtime.checks import check_integer
from skcombine._core.runtime.warnings import notify
from skcombine._sktime.flat_table import FORECAST
from skcombine._sktime.layout import Data
from skcombine.evaluation._matching import Matched, match_forecasts
from skcombine.evaluation._naive import forecast_naively, measure_scales
from skcombine.evaluation._tables import MODEL, AnyTable, check_has_columns, list_columns, number_rows
from skcombine.exceptions import TableWarning


def accuracy(
    forecasts: AnyTable,
    y: Data | AnyTable,
    *,
    by: Hashable | Sequence[Hashable] = None,
    sp: int | None = None,
    series: Hashable | Sequence[Hashable] = None,
    time: Hashable = None,
    target: Hashable = None,
) -> pd.DataFrame:
    """Score a table of forecasts against what happened, and against the seasonal naive method.

    Forecasts that have no actual are left out with a warning. A score whose denominator is zero is NaN, also with a
    warning. The manual's guide to evaluation gives each formula.

    Parameters
    ----------
    forecasts : pandas, polars or Arrow table
        The result of ``cross_validate`` or ``predict_table``, or a plan of your own. It needs y's keys, y's time and a
        column "forecast". It may have "model", "cutoff", "step", and quantiles named "0.1" and so on. Without "cutoff"
        and "step", a model's forecasts of a series count as made in the period before the first of them.
    y : Series or DataFrame as in ``fit``, or a flat pandas, polars or Arrow table
        The actuals, with the history before the cutoffs, from which the naive forecasts and the scales are computed.
        The ``"__total"`` series of a hierarchy are summed from their parts if y does not have them.
    by : column name or list of names, optional
        The columns of ``forecasts`` to group by besides the model. "step" and "cutoff" may always be named.
    sp : int, optional
        The number of periods in a season. None takes it from the frequency: 24 for hours, 7 for days, 52 for weeks
        and 12 for months. It is 1 if the timestamps are integers.
    series, time : column names, optional
        The keys and the time of a flat y. None finds them among the columns that both tables have.
    target : column name, optional
        The column of y that holds the demand. A flat y needs it only if it has several other numeric columns.

    Returns
    -------
    DataFrame
        A pandas table with a row for each model and group. Its columns are "model", those of ``by``, and these:

        - ``n``: the number of forecasts that were scored.
        - ``mae``, ``rmse``: the mean absolute error and the root mean squared error, in the units of y.
        - ``wape``, ``bias``: the summed absolute errors, and the summed forecasts less the actuals, as fractions of
          the summed absolute actuals.
        - ``mase``, ``rmsse``: the errors of each series and cutoff over those of the seasonal naive method in the
          history up to that cutoff, averaged.
        - ``quantile_loss``: twice the summed pinball loss as a fraction of the summed absolute actuals, averaged over
          the levels. It is NaN for a model without quantiles.
        - ``coverage``, ``nominal_coverage``: the share of actuals from the lowest quantile to the highest, and the
          share that those levels promise. They are NaN for a model with fewer than two quantiles.
        - ``value_added``: one minus the absolute error over that of the seasonal naive forecasts from the same cutoffs.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine.evaluation import accuracy
    >>> y = pd.Series([10, 12, 11, 14, 16], pd.RangeIndex(5, name="week"))
    >>> plan = pd.DataFrame({"week": [3, 4], "forecast": [13, 14]})
    >>> accuracy(plan, y)[["wape", "bias", "mase", "value_added"]]
       wape  bias  mase  value_added
    0   0.1  -0.1   1.0        0.625
    """
    check_integer("sp", sp, optional=True)
    return score_forecasts(match_forecasts(forecasts, y, series, time, target), list_columns(by), sp)


def score_forecasts(matched: Matched, by: list[Hashable], sp: int | None) -> pd.DataFrame:
    check_has_columns(matched.table, by, "The table of forecasts", "Name some of those in by, or merge the column in.")
    columns = list(dict.fromkeys([MODEL, *by]))
    matched = _keep_rows_with_actuals(matched)
    groups, first_rows = number_rows([matched.table[name] for name in columns], len(matched.table))
    models = pd.factorize(matched.table[MODEL], use_na_sentinel=False)[0]
    _check_rows(matched, groups, models)
    scores = _compute_scores(matched, groups, models, season_length(sp, matched.actuals.axis))
    if clashes := [name for name in columns if name in scores]:
        raise ValueError(f"by names {clashes[0]!r}, which is also the name of a score. Rename that column.")
    result = matched.table[columns].iloc[first_rows].reset_index(drop=True).assign(**scores)
    # The models keep their order, and the groups are sorted within each model.
    ranks = [pd.factorize(result[name], sort=True, use_na_sentinel=False)[0] for name in columns[1:]]
    return result.iloc[np.lexsort([*reversed(ranks), models[first_rows]])].reset_index(drop=True)


def _keep_rows_with_actuals(matched: Matched) -> Matched:
    lacks_actual, actuals = np.isnan(matched.actual), matched.actuals
    if lacks_actual.all():
        label = actuals.axis.label
        raise ValueError(
            f"None of the forecasts has an actual yet. They run from {label(matched.positions.min())} to "
            f"{label(matched.positions.max())}, and y runs from {label(actuals.starts.min())} to "
            f"{label(actuals.ends.max())}. Pass a y that includes the periods that were forecast."
        )
    matched.warn(
        lacks_actual,
        f"{lacks_actual.sum()} of {len(lacks_actual)} forecasts have no actual in y, and are not scored. They are of "
        "{series}. If an absent row means that there was no demand, fill in zeros.",
    )
    return matched.select(~lacks_actual) if lacks_actual.any() else matched


def _check_rows(matched: Matched, groups: Ints, models: Ints) -> None:
    """Refuse a forecast that would count twice, and warn if the models are scored on different rows."""
    count = len(groups)
    cells = number_rows([matched.series, matched.positions], count)[0]
    if len(repeats := np.flatnonzero(pd.Index(number_rows([groups, matched.cutoffs, cells], count)[0]).duplicated())):
        raise ValueError(
            f"The table has several forecasts for {matched.describe_row(repeats[0])}. Tell them apart with a column "
            "'model' or 'cutoff', or name the column that does so in by."
        )
    models_in_cell = np.bincount(cells[number_rows([models, cells], count)[1]])
    matched.warn(
        models_in_cell[cells] <= models.max(),
        "The models do not all forecast the same rows of {series}, so their scores may not be comparable. Keep only "
        "the rows that every model has.",
    )


def _compute_scores(matched: Matched, groups: Ints, models: Ints, period: int) -> dict[str, Floats]:
    forecast, actual = matched.read_numbers(FORECAST), matched.actual
    if len(blank := np.flatnonzero(np.isnan(forecast))):
        raise ValueError(
            f"{len(blank)} forecasts are blank, the first being that for {matched.describe_row(blank[0])}. Fill in "
            "zeros if no demand was planned, or drop those rows."
        )
    errors, counts, demand = forecast - actual, np.bincount(groups), np.bincount(groups, np.abs(actual))
    absolute_errors = np.bincount(groups, np.abs(errors))
    _warn_of_undefined(demand == 0, "wape, bias and quantile_loss are", "the actuals are all zero")
    naive, scales = _compute_benchmark(matched, period)
    # A row that has no naive forecast counts for neither side of the comparison.
    has_naive = ~np.isnan(naive)
    naive_errors = np.bincount(groups, np.where(has_naive, np.abs(naive - actual), 0.0))
    _warn_of_undefined(naive_errors == 0, "value_added is", "the naive method has no error or no history")
    losses, is_covered, nominal = _score_quantiles(matched, models)
    mase, rmsse = _average_scaled_errors(matched, groups, errors, scales)
    return {
        "n": counts,
        "mae": absolute_errors / counts,
        "rmse": np.sqrt(np.bincount(groups, errors**2) / counts),
        "wape": _divide(absolute_errors, demand),
        "bias": _divide(np.bincount(groups, errors), demand),
        "mase": mase,
        "rmsse": rmsse,
        "quantile_loss": _divide(2 * np.bincount(groups, losses), demand),
        "coverage": np.bincount(groups, is_covered) / counts,
        "nominal_coverage": pd.Series(nominal).groupby(groups).first().to_numpy(),
        "value_added": 1 - _divide(np.bincount(groups, np.abs(errors) * has_naive), naive_errors),
    }


def _divide(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _warn_of_undefined(groups: Floats, scores: str, cause: str) -> None:
    if groups.any():
        notify(
            TableWarning(
                f"{scores} NaN in {groups.sum()} of the result's {len(groups)} rows, where {cause}. Read mae there."
            )
        )


def _compute_benchmark(matched: Matched, period: int) -> tuple[Floats, Floats]:
    """Return each row's naive forecast, and its two scales. Without a season of history, the period is 1."""
    rows = (matched.actuals.values, matched.series, matched.cutoffs)
    naive, scales = forecast_naively(*rows, matched.positions, period), measure_scales(*rows, period)
    if period > 1 and (is_short := np.isnan(naive + scales[0])).any():
        naive = np.where(np.isnan(naive), forecast_naively(*rows, matched.positions, 1), naive)
        scales = np.where(np.isnan(scales), measure_scales(*rows, 1), scales)
        matched.warn(
            is_short & ~np.isnan(naive),
            f"Before some cutoffs, y has too little history of {{series}} for a season of {period}. The last value "
            "stands in for the seasonal naive method there. Pass more history, or a shorter sp.",
        )
    return naive, scales


def _average_scaled_errors(matched: Matched, groups: Ints, errors: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """Return each group's MASE and RMSSE. Both are computed for each series and cutoff, and then averaged."""
    matched.warn(
        ~(scales[0] > 0),
        "mase and rmsse leave out some cutoffs of {series}, because the history up to them is too short or repeats "
        "itself exactly, and so gives no scale. They are NaN in a group that has no other rows.",
    )
    windows, first_rows = number_rows([groups, matched.series, matched.cutoffs], len(groups))
    counts, has_scale, owners = np.bincount(windows), scales[0, first_rows] > 0, groups[first_rows]
    sizes = np.array([np.bincount(windows, np.abs(errors)) / counts, np.sqrt(np.bincount(windows, errors**2) / counts)])
    ratios = np.where(has_scale, _divide(sizes, scales[:, first_rows]), 0.0)
    mase, rmsse = (_divide(np.bincount(owners, ratio), np.bincount(owners, has_scale)) for ratio in ratios)
    return mase, rmsse


def _score_quantiles(matched: Matched, models: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each row's mean pinball loss, whether its outer quantiles held the actual, and their nominal coverage."""
    losses, is_covered, nominal = np.full((3, len(models)), np.nan)
    columns = {level: matched.read_numbers(name) for level, name in matched.quantiles.items()}
    for model in range(models.max() + 1):
        rows = np.flatnonzero(models == model)
        own = {level: values[rows] for level, values in columns.items() if not np.isnan(values[rows]).all()}
        if not own:
            continue
        levels, quantiles = np.array(list(own)), np.column_stack(list(own.values()))
        if len(blank := np.argwhere(np.isnan(quantiles))):
            raise ValueError(
                f"The quantile {levels[blank[0, 1]]} is blank for {matched.describe_row(rows[blank[0, 0]])}, although "
                "other rows of that model have it. Fill it in, or drop the column."
            )
        excess = matched.actual[rows, None] - quantiles
        losses[rows] = np.maximum(levels * excess, (levels - 1) * excess).mean(axis=1)
        if len(levels) > 1:
            is_covered[rows], nominal[rows] = (excess[:, 0] >= 0) & (excess[:, -1] <= 0), levels[-1] - levels[0]
    return losses, is_covered, nominal
