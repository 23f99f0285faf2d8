"""The tables of ``summary``: errors, pinball loss and cover, for one series and across a panel."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints, root_mean_square
from skcombine._core.model.distribution import pinball
from skcombine.combiners.engine._error_model import error_quantiles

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


def interval_scores(errors: Floats, ends: Ints, steps: Ints, is_scored: Floats) -> dict[str, Floats]:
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
