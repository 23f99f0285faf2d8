"""The tables of ``summary``: errors, pinball loss and cover, for one series and across a panel."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints, root_mean_square
from skcombine._core.model.distribution import pinball
from skcombine.combiners.engine._backtest_table import LEVELS, Backtest, BacktestTable
from skcombine.combiners.engine._error_model import error_quantiles
from skcombine.combiners.engine._forecasts import Ensemble
from skcombine.combiners.engine._member_quantiles import backtest_quantiles
from skcombine.weighting._base import among_present

COMBINATION, MEAN = "(combination)", "(mean)"
_DECILES = np.arange(1, 10) / 10
_CALIBRATIONS = 3  # how often the intervals are renewed through the origins that are scored


def point_scores(forecasts: pd.DataFrame, actual: pd.Series) -> pd.DataFrame:
    errors = forecasts.sub(actual.to_numpy(), axis=0)
    table = pd.DataFrame({"mae": errors.abs().mean()}).rename_axis("member")
    table["rmse"] = [root_mean_square(column) for column in errors.to_numpy().T]
    if (actual != 0).all():
        table["mape"] = 100 * errors.div(actual.to_numpy(), axis=0).abs().mean()
    return table.assign(bias=errors.mean())


def own_quantile_scores(model: Ensemble, y: Floats, scored: pd.DataFrame, is_scored: Flags) -> dict[str, Floats]:
    """Each column's pinball loss and 80% cover, from the members' own quantiles, before calibration."""
    if not is_scored.any():
        return {}
    table = model.table
    members, actual = backtest_quantiles(table, y)[is_scored], y[table.rows[is_scored]]
    offsets, columns = members - table.forecasts[is_scored, :, None], [members]
    for name, weights in (
        (MEAN, np.ones(members.shape[1])),
        (COMBINATION, model.weights.convex_at(table.steps[is_scored])),
    ):
        mixed = np.einsum("rm,rml->rl", among_present(weights, offsets[:, :, 0]), np.nan_to_num(offsets))
        columns.append((scored[name].to_numpy()[:, None] + mixed)[:, None])
    quantiles = np.concatenate(columns, axis=1)
    losses = pinball(actual[:, None], quantiles, LEVELS).mean(axis=2)
    inside = (quantiles[:, :, 0] <= actual[:, None]) & (actual[:, None] <= quantiles[:, :, -1])
    covers = np.where(np.isnan(losses), np.nan, inside)
    return {"pinball": pd.DataFrame(losses).mean().to_numpy(), "coverage": pd.DataFrame(covers).mean().to_numpy()}


def error_interval_scores(
    backtest: Backtest, table: BacktestTable, scored: pd.DataFrame, is_scored: Flags
) -> dict[str, Floats]:
    """The same, with prediction intervals from each column's own earlier errors."""
    # Origins that only trained the weights still show the size of the errors; the members' mean stands in there.
    early = backtest.forecasts.assign(**dict.fromkeys((MEAN, COMBINATION), backtest.forecasts.mean(axis=1)))
    values = early.to_numpy(copy=True)
    values[is_scored] = scored.to_numpy()
    return interval_scores(backtest.actual.to_numpy()[:, None] - values, table.ends, table.steps, is_scored)


def interval_scores(errors: Floats, ends: Ints, steps: Ints, is_scored: Flags) -> dict[str, Floats]:
    """Each column's pinball loss over the deciles, and its 80% cover, with intervals from its own earlier errors.

    Empty if no scored origin has three errors that were known by then.
    """
    origins = np.unique(ends[is_scored])
    origins = (
        origins[[np.sum(ends + steps <= origin) >= 3 for origin in origins]] if len(origins) < 2000 else origins[3:]
    )
    losses, inside = np.full(errors.shape, np.nan), np.full(errors.shape, np.nan)
    for block in np.array_split(origins, min(len(origins), _CALIBRATIONS)) if len(origins) else ():
        rows, earlier = np.flatnonzero(np.isin(ends, block) & is_scored), ends + steps <= block[0]
        asked, places = np.unique(steps[rows], return_inverse=True)
        for j, column in enumerate(errors.T):
            if (known := earlier & ~np.isnan(column)).any():
                offsets = error_quantiles(column[known], ends[known], steps[known], asked, _DECILES)[places]
                losses[rows, j] = pinball(column[rows], offsets, _DECILES).mean(axis=1)
                inside[rows, j] = (offsets[:, 0] <= column[rows]) & (column[rows] <= offsets[:, -1])
    if np.isnan(losses).all(axis=0).any():
        return {}
    return {
        "pinball": np.nanmean(losses, axis=0),
        "coverage": np.nanmean(np.where(np.isnan(losses), np.nan, inside), axis=0),
    }


def relative_errors(by_series: pd.DataFrame) -> pd.DataFrame:
    """A row for each series and a column for each member: its mean absolute error over the combination's."""
    errors = by_series["mae"].unstack("member")[by_series.index.unique("member")]
    errors = errors[errors[COMBINATION] > 0]
    return errors.div(errors[COMBINATION], axis=0)


def across_series(by_series: pd.DataFrame) -> pd.DataFrame:
    relative, members = relative_errors(by_series), by_series.groupby(level="member", sort=False)
    own = relative.drop(columns=[COMBINATION, MEAN])
    count = members.size()[COMBINATION]
    table = pd.DataFrame({"series": members.size(), "weight": members["weight"].sum(min_count=1) / count})
    table["relative_mae"] = relative.median()
    table["best_in"] = own.eq(own.min(axis=1), axis=0).mean()
    if "pinball" in by_series:
        losses = by_series["pinball"].unstack("member")
        table["relative_pinball"] = losses.div(losses[COMBINATION].where(losses[COMBINATION] > 0), axis=0).median()
        table["coverage"] = members["coverage"].mean()
    return table.loc[[*own.columns, MEAN, COMBINATION]]
