"""The rows of y and X for a hierarchy's totals, from those of its bottom series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import ALL, History, Key
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.warnings import notify
from skcombine._sktime.absorbing import merge_rows
from skcombine._sktime.fitted_panel import FittedPanel, Job
from skcombine._sktime.spreading import Work
from skcombine.combiners.hierarchy._reconciliation import NEGLIGIBLE
from skcombine.combiners.hierarchy._structure import (
    TOTAL,
    Grouping,
    Name,
    Structure,
    flag_total_rows,
    grouping_of,
    is_total,
    key_of,
    name_of,
    total_over,
)
from skcombine.exceptions import GapWarning, TableWarning

_MOST_IMPUTED = 0.5  # A total that is imputed by more than this share is no measurement, and counts as a gap.
_LEAST_WEIGHT = 1e-12  # With this weight, series that have no demand at all still give their totals an X.
_TOLERANCE = 1e-3  # A given total may differ from the sum of its parts by this share, as it does after rounding.


@dataclass(frozen=True)
class Nodes:
    y: pd.DataFrame  # It includes the rows of the totals.
    groupings: Sequence[Grouping]
    sizes: dict[Name, float]  # These are the means of the bottom series that have rows in y.


def add_total_rows(
    fitted: FittedPanel, job: Job, y: pd.DataFrame, groupings: Sequence[Grouping], follows_y: bool
) -> Nodes:
    """Return y with the rows of its totals. With ``follows_y``, any totals that y has replace ``groupings``."""
    is_given = flag_total_rows(y.index)
    if is_given.all():
        raise ValueError("y has totals alone, and those are summed from the bottom series. Pass their rows.")
    given, y = y[is_given], y[~is_given]
    read = merge_rows(fitted, replace(job, work=Work("read", job.work.config, is_many=True)), y)
    histories = fitted.waiting | fitted.histories
    totals = set(filter(is_total, histories))
    if len(given) and follows_y:
        totals = set(fitted.layout.split(given))
        groupings = sorted({grouping_of(name_of(key)) for key in totals})
    else:
        for key in read.keys() - histories.keys():
            totals.update(key_of(total_over(name_of(key), grouping), key[1]) for grouping in groupings)
    histories |= {key: history for key, (history, _) in read.items()}
    since, sums = {key: row for key, (_, row) in read.items()}, {}
    for column in dict.fromkeys(key[1] for key in read):
        structure = Structure.of(key for key in {*histories, *totals} if key[1] == column)
        if structure.totals:
            name, season = (
                y.columns[0] if column == ALL else column,
                job.learner._season(histories[structure.bottom[0]]),
            )
            sums[name] = sum_parts(structure, histories, since, season).rename_axis(y.index.names)
            _check_given(given[name], sums[name])
    sizes = {name_of(key): float(np.nanmean(np.abs(one.y))) for key, (one, _) in read.items()}
    return Nodes(pd.concat([y, pd.DataFrame(sums)]) if sums else y, groupings, sizes)


def sum_parts(
    structure: Structure, histories: Mapping[Key, History], since: Mapping[Key, int], season: Season
) -> pd.Series:
    """Return each total from the first row at which one of its parts has changed. ``since`` holds those rows.

    A series counts as zero before it starts. Its gaps are imputed, also after its last row.
    """
    own = [histories[key] for key in structure.bottom]
    axis, starts = _place_on_one_axis(own, structure.bottom)
    changed = starts + np.array([since.get(key, np.inf) for key in structure.bottom])
    stops = starts + np.array([len(history) for history in own])
    first, stop = int(changed.min()), int(stops.max())
    values, is_gap = np.zeros((len(own), stop - first)), np.zeros((len(own), stop - first), dtype=bool)
    for place, (history, start) in enumerate(zip(own, starts.tolist(), strict=True)):
        history, rows = pad_with_gaps(history, stop - start), slice(max(first - start, 0), None)
        columns = slice(max(start - first, 0), None)
        is_gap[place, columns] = gaps = np.isnan(history.y[rows])
        values[place, columns] = (imputed(history, season).values if gaps.any() else history.y)[rows]
    summing, positions = structure.summing, np.arange(first, stop)
    totals = summing @ values
    if is_gap.any():
        notify(
            GapWarning(
                f"{is_gap.any(axis=1).sum()} series have gaps or end early, the first being "
                f"{structure.bottom[is_gap.any(axis=1).argmax()][0]!r}. Totals count an imputed value for each "
                "missing one. If there was no demand, fill in zeros."
            )
        )
        is_measured = summing @ (~is_gap & (positions >= starts[:, None])) > 0
        is_measured &= summing @ (np.abs(values) * is_gap) <= _MOST_IMPUTED * (summing @ np.abs(values))
        totals[~is_measured] = np.nan
    # Each total runs from the first change among its parts to the end of the longest.
    begins = np.minimum.reduceat(changed[summing.indices], summing.indptr[:-1])
    ends = np.maximum.reduceat(stops[summing.indices], summing.indptr[:-1])
    nodes, times = np.nonzero((positions >= begins[:, None]) & (positions < ends[:, None]))
    labels = [
        pd.factorize(np.array(level, dtype=object)) for level in zip(*map(name_of, structure.totals), strict=True)
    ]
    index = pd.MultiIndex(
        [*(distinct for _, distinct in labels), axis.index(first, stop)],
        [*(codes[nodes] for codes, _ in labels), times],
    )
    return pd.Series(totals[nodes, times], index)


def pad_with_gaps(history: History, count: int) -> History:
    """Return the history without X, and with gaps after its last row so that it has this many rows."""
    return History(history.targets.extended(np.full(count - len(history), np.nan)), None, history.axis, history.start)


def count_lags(keys: Sequence[Key], histories: Mapping[Key, History]) -> dict[Key, int]:
    """Return how many rows each of these series ends before the last of them."""
    own = [histories[key] for key in keys]
    stops = _place_on_one_axis(own, keys)[1].astype(int) + [len(history) for history in own]
    return dict(zip(keys, (stops.max() - stops).tolist(), strict=True))


def _place_on_one_axis(histories: Sequence[History], keys: Sequence[Key]) -> tuple[TimeAxis, Floats]:
    """Return the axis of the longest history, and the position on it at which each history starts."""
    axis, known = max(histories, key=len).axis, dict[tuple[TimeAxis, int], int]()
    for key, history in zip(keys, histories, strict=True):
        if (history.axis, history.start) not in known:
            first, second = axis.locate(history.axis.index(history.start, history.start + 2), f"Series {key[0]!r}")
            if second - first != 1:
                raise ValueError(
                    f"Series {key[0]!r} has the frequency {history.axis.freq}, but others have {axis.freq}, so they "
                    "cannot be summed. Give all one frequency, with NaN or zero for the absent rows."
                )
            known[history.axis, history.start] = first
    return axis, np.array([known[history.axis, history.start] for history in histories])


def _check_given(given: pd.Series, sums: pd.Series) -> None:
    """Warn if the totals in y differ from the sums of their parts, which replace them."""
    ours, theirs = sums.reindex(given.index).to_numpy(), given.to_numpy(float, na_value=np.nan)
    if (
        differs := np.abs(ours - theirs) > _TOLERANCE * np.abs(ours) + NEGLIGIBLE * np.nanmax(np.abs(sums), initial=0)
    ).any():
        row = int(differs.argmax())
        notify(
            TableWarning(
                f"{differs.sum()} totals in y are not the sums of their parts, the first being {theirs[row]:g} at "
                f"{given.index[row]}, against {ours[row]:g}. The sums are used. If the difference is demand, such as "
                "losses, add it as a series."
            )
        )


def add_total_covariates(
    X: pd.DataFrame | None, groupings: Sequence[Grouping], sizes: Mapping[Name, float]
) -> pd.DataFrame | None:
    """Return X with rows for each total that has none: its parts' commonest label, and the mean of their numbers.

    The mean is weighted by the series' ``sizes``, since a promotion of a large one moves the total more.
    """
    if X is None or not groupings or X.index.nlevels != len(groupings[0]) + 1:
        return X
    X = X.infer_objects()
    X = X.astype({name: float for name, dtype in X.dtypes.items() if dtype.kind in "biuf"})
    is_given = flag_total_rows(X.index)
    parts = X[~is_given]
    series = parts.groupby(level=list(range(len(groupings[0]))), sort=False, observed=True).ngroup().to_numpy()
    names = parts.index[np.unique(series, return_index=True)[1]]
    weights = np.array([sizes.get(name[:-1], 0.0) for name in names])[series]
    weights = weights / magnitude(weights) + _LEAST_WEIGHT
    made = pd.concat([_average_covariates(parts, weights, grouping) for grouping in groupings])
    return pd.concat([X, made[~made.index.droplevel(-1).isin(X.index[is_given].droplevel(-1))]])


def _average_covariates(X: pd.DataFrame, weights: Floats, grouping: Grouping) -> pd.DataFrame:
    is_kept = [*grouping, True]
    groups = X.groupby(level=np.flatnonzero(is_kept).tolist(), sort=False, observed=True).ngroup().to_numpy()
    first = X.index[np.unique(groups, return_index=True)[1]]
    columns = {}
    for name, column in X.items():
        if column.dtype.kind == "f":
            # The excess over the least value is averaged, so that a value which all parts share stays exactly as it is.
            least = column.groupby(groups).min().to_numpy()
            excess = np.bincount(groups, weights * np.nan_to_num(column.to_numpy() - least[groups]))
            columns[name] = least + excess / np.maximum(np.bincount(groups, weights * column.notna()), _LEAST_WEIGHT)
        else:
            pairs = pd.DataFrame({"group": groups, "label": pd.factorize(column.astype(str), sort=True)[0]})
            pairs["count"] = -pairs.groupby(["group", "label"])["group"].transform("size")
            columns[name] = column.array[pairs.sort_values(["group", "count", "label"]).drop_duplicates("group").index]
    labels = [first.get_level_values(level) if kept else [TOTAL] * len(first) for level, kept in enumerate(is_kept)]
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(labels, names=X.index.names))
