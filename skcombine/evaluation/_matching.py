"""A table of forecasts, matched row by row with the actuals."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.cleaning import as_floats, check_not_long, is_numeric
from skcombine._core.runtime.warnings import notify
from skcombine._sktime.flat_table import FORECAST, TIME, VARIABLE, check_distinct, name_index_levels
from skcombine._sktime.layout import Data, as_pandas
from skcombine.evaluation._actuals import Actuals, read_columns, read_indexed
from skcombine.evaluation._tables import (
    ACTUAL,
    CUTOFF,
    MODEL,
    STEP,
    AnyTable,
    check_has_columns,
    convert_to_pandas,
    describe_series,
    holds_dates,
    list_columns,
    number_rows,
    read_names,
    show_names,
)
from skcombine.exceptions import TableWarning

_OWN_COLUMNS = (MODEL, CUTOFF, STEP, ACTUAL, FORECAST)
_WHAT = "The table of forecasts"


@dataclass(frozen=True)
class Matched:
    """The forecasts, and where each one belongs in the actuals. Each array has an element for each row of ``table``."""

    table: pd.DataFrame  # It has the columns "model", "cutoff" and "step", even if the caller's table does not.
    quantiles: dict[float, Hashable]  # These are the names of the quantiles' columns, by ascending level.
    actuals: Actuals
    series: Ints  # This is the row in ``actuals``, or -1 for a series that y does not have.
    positions: Ints
    cutoffs: Ints
    actual: Floats

    def select(self, rows: Flags) -> Matched:
        return replace(
            self,
            table=self.table[rows].reset_index(drop=True),
            series=self.series[rows],
            positions=self.positions[rows],
            cutoffs=self.cutoffs[rows],
            actual=self.actual[rows],
        )

    def read_numbers(self, column: Hashable) -> Floats:
        return as_floats(self.table[column], f"The forecasts' column {column!r}")

    def describe_row(self, row: int) -> str:
        name = tuple(self.table[key].iloc[[row]].tolist()[0] for key in self.actuals.keys)
        return f"{describe_series([name])} at {self.actuals.axis.label(self.positions[row])}"

    def warn(self, rows: Flags, message: str) -> None:
        """Warn about the series of these rows, if there are any. ``{series}`` in the message stands for them."""
        if rows.any():
            names = read_names(self.table[rows], self.actuals.keys, _WHAT)[1]
            notify(TableWarning(message.replace("{series}", describe_series(names)), show_names(names)))


def match_forecasts(
    forecasts: AnyTable,
    y: Data | AnyTable,
    series: Hashable | Sequence[Hashable] = None,
    time: Hashable = None,
    target: Hashable = None,
) -> Matched:
    """Find the series, the position, the cutoff and the actual of each forecast."""
    table = convert_to_pandas(forecasts, "forecasts")
    # A table may still have its keys in its index, as after set_index or a pivot.
    in_index = [name for name in table.index.names if name is not None and name not in table.columns]
    table = (table.reset_index(in_index) if in_index else table).reset_index(drop=True)
    check_has_columns(table, [FORECAST], _WHAT, "Give that name to the column that holds the point forecasts.")
    if not len(table):
        raise ValueError(f"{_WHAT} has no rows. Pass at least one forecast.")
    actuals = _read_actuals(y, table, series, time, target)
    check_distinct([*actuals.keys, actuals.time, *_OWN_COLUMNS])
    check_has_columns(table, [*actuals.keys, actuals.time], _WHAT, "Name its keys and its time as they are named in y.")
    numbers, names = read_names(table, actuals.keys, _WHAT)
    actuals = actuals.add_totals(names)
    rows = actuals.find_series(names)
    if (rows < 0).all():
        raise ValueError(
            f"y has none of the series of the forecasts. The forecasts have {describe_series(names)}, and y has "
            f"{describe_series(actuals.names)}. Give the columns {actuals.keys} the same labels and types in both."
        )
    if MODEL not in table.columns:
        table[MODEL] = FORECAST
    positions = actuals.locate(table[actuals.time], _WHAT)
    cutoffs = _find_cutoffs(table, actuals, numbers, positions)
    if STEP not in table.columns:
        table[STEP] = positions - cutoffs
    if CUTOFF not in table.columns:
        table[CUTOFF] = actuals.axis.timestamps(cutoffs)
    actual = actuals.look_up(rows[numbers], positions)
    matched = Matched(table, _find_quantiles(table), actuals, rows[numbers], positions, cutoffs, actual)
    if len(early := np.flatnonzero(positions <= cutoffs)):
        raise ValueError(
            f"The forecast for {matched.describe_row(early[0])} is not after its cutoff, "
            f"{actuals.axis.label(cutoffs[early[0]])}. A cutoff is the last time whose actual was known."
        )
    return _add_own_actuals(matched) if ACTUAL in table.columns else matched


def _find_quantiles(table: pd.DataFrame) -> dict[float, Hashable]:
    found = {}
    for name in table.columns:
        with suppress(ValueError):
            if 0 < (level := float(str(name))) < 1:
                found[level] = name
    return dict(sorted(found.items()))


def _find_cutoffs(table: pd.DataFrame, actuals: Actuals, series: Ints, positions: Ints) -> Ints:
    """Without a cutoff or a step, each model is taken to have forecast a series just before its first row."""
    if CUTOFF in table.columns:
        return actuals.locate(table[CUTOFF], _WHAT)
    if STEP in table.columns:
        steps = as_floats(table[STEP], f"The forecasts' column {STEP!r}")
        if (steps % 1 != 0).any():
            raise ValueError(f"The forecasts' column {STEP!r} must count the periods after the cutoff: 1, 2 and so on.")
        return positions - steps.astype(np.int64)
    groups = number_rows([table[MODEL], series], len(table))[0]
    return pd.Series(positions).groupby(groups).transform("min").to_numpy() - 1


def _add_own_actuals(matched: Matched) -> Matched:
    """The table's own actuals serve where y has none."""
    own = matched.read_numbers(ACTUAL)
    differs = ~np.isnan(own + matched.actual) & ~np.isclose(own, matched.actual, atol=0)
    matched.warn(
        differs,
        f"The forecasts' column {ACTUAL!r} differs from y in {differs.sum()} rows, of {{series}}. The values of y are "
        "used. If y has been revised, drop that column.",
    )
    return replace(matched, actual=np.where(np.isnan(matched.actual) & (matched.series >= 0), own, matched.actual))


def _read_actuals(
    y: Data | AnyTable,
    table: pd.DataFrame,
    series: Hashable | Sequence[Hashable],
    time: Hashable,
    target: Hashable,
) -> Actuals:
    """y is a flat table if it has the forecasts' time as a column. Otherwise its index holds the keys and the time."""
    y = as_pandas(y, "y")[0] if isinstance(y, np.ndarray | list) else y
    frame = y.to_frame() if isinstance(y, pd.Series) else convert_to_pandas(y, "y")
    quantiles = _find_quantiles(table).values()
    labels = [name for name in table.columns if name not in _OWN_COLUMNS and name not in quantiles]
    shared = [name for name in labels if name in frame.columns and frame[name].dtype.kind not in "fb"]
    is_indexed = frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu" or frame.index.name in labels
    if isinstance(y, pd.Series) or (isinstance(y, pd.DataFrame) and (is_indexed or not shared)):
        if target is not None:
            check_has_columns(frame, [target], "y", "Name one of them as the target.")
            frame = frame[[target]]
        check_not_long(frame)
        actuals = read_indexed(frame)
        if frame.shape[1] > 1:
            actuals = replace(actuals, keys=[*actuals.keys[:-1], _find_variable_in_forecasts(table, frame)])
        return replace(actuals, time=_find_time_in_forecasts(table, frame.index, labels) if time is None else time)
    if not shared and time is None:
        raise ValueError(
            f"y has the columns {list(frame.columns)}, and the forecasts have {list(table.columns)}. Give the keys and "
            "the time the same names in both."
        )
    if time is None:
        dated = [name for name in shared if holds_dates(frame[name]) or holds_dates(table[name])]
        time = (dated or [name for name in shared if _looks_like_iso_date(frame[name])] or shared)[-1]
    keys = [name for name in shared if name not in (time, target)] if series is None else list_columns(series)
    check_has_columns(frame, [*keys, time, *list_columns(target)], "y", "Correct series, time or target.")
    if series is None:
        _check_keys(frame, keys, time)
    target = _find_target(frame, [*keys, time]) if target is None else target
    return read_columns(frame, keys, time, frame[[target]])


def _looks_like_iso_date(column: pd.Series) -> bool:
    return bool(column.iloc[:100].astype(str).str.match(r"\d{4}-\d\d-\d\d").all())


def _find_variable_in_forecasts(table: pd.DataFrame, y: pd.DataFrame) -> Hashable:
    """Return the column of the forecasts that says which of y's several columns a row is about."""
    for name in (VARIABLE, y.columns.name):
        if name in table.columns:
            return name
    raise ValueError(
        f"y has {y.shape[1]} columns, such as {y.columns[0]!r}, and the forecasts have no column {VARIABLE!r} that "
        "names them. If each is a series, add that column. Otherwise name the one that holds the demand with target=."
    )


def _find_time_in_forecasts(table: pd.DataFrame, index: pd.Index, labels: list[Hashable]) -> Hashable:
    """If y's index does not name its time, a plan's only column of dates is that time."""
    if index.names[-1] is not None or TIME in table.columns:
        return name_index_levels(index.names)[-1]
    dated = [name for name in labels if holds_dates(table[name]) or _looks_like_iso_date(table[name])]
    return dated[0] if len(dated) == 1 else TIME


def _check_keys(y: pd.DataFrame, keys: list[Hashable], time: Hashable) -> None:
    """Refuse to guess if both tables have a column, such as a promotion, that would cut each series into pieces."""
    codes = {name: pd.factorize(y[name])[0] for name in [*keys, time]} if len(keys) > 1 else {}

    def count_distinct(names: list[Hashable]) -> int:
        return len(number_rows([codes[name] for name in names], len(y))[1])

    for key in reversed(keys if codes else []):
        others = [name for name in keys if name != key]
        if count_distinct(others) < count_distinct(keys) and count_distinct([*others, time]) == len(y):
            raise ValueError(
                f"y and the forecasts both have the column {key!r}, which changes over time within a series, so it may "
                f"be no key. Name the keys, as in series={others}, or drop that column from y."
            )


def _find_target(y: pd.DataFrame, labels: list[Hashable]) -> Hashable:
    numeric = [name for name, column in y.items() if name not in labels and is_numeric(column)]
    if len(numeric) != 1:
        raise ValueError(
            f"Besides the keys and the time, {labels}, y has the numeric columns {numeric}. Name the one that holds "
            "the demand with target=, or keep no other in y."
        )
    return numeric[0]
