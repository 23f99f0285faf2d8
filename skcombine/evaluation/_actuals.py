"""What really happened: all the series of y on one time axis."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.cleaning import as_floats, check_columns, place
from skcombine._sktime.flat_table import VARIABLE, name_index_levels
from skcombine.evaluation._tables import Name, describe_series, read_names, read_times

TOTAL = "__total"  # This is sktime's label for a level that is summed over.
_ENOUGH_TO_SHOW_A_FREQUENCY = 12  # Fewer values may be evenly spaced by chance.
_UNEVENNESS = 0.15  # Months differ in length by less than this share.


@dataclass(frozen=True)
class Actuals:
    keys: list[Hashable]  # These name the columns that tell the series apart.
    time: Hashable  # This names the time column.
    names: list[Name]
    axis: TimeAxis
    values: Floats  # The shape is (series, positions on the axis), with NaN wherever there is no value.

    @cached_property
    def starts(self) -> Ints:
        """The position of each series' first value, which is past the end if it has none."""
        is_known = ~np.isnan(self.values)
        return np.where(is_known.any(axis=1), is_known.argmax(axis=1), is_known.shape[1])

    @cached_property
    def ends(self) -> Ints:
        """The position of each series' last value, which is -1 if it has none."""
        is_known = ~np.isnan(self.values)
        return np.where(is_known.any(axis=1), is_known.shape[1] - 1 - is_known[:, ::-1].argmax(axis=1), -1)

    def find_series(self, names: Sequence[Name]) -> Ints:
        """Return the row of each of these series, or -1 for a series that y does not have.

        A label also matches its own text, since numbered series come back from a file as text if "__total" is among
        them.
        """
        rows = {name: row for row, name in enumerate(self.names)}
        by_text = {_as_text(name): row for name, row in rows.items()}
        return np.array([rows[name] if name in rows else by_text.get(_as_text(name), -1) for name in names], np.int64)

    def locate(self, column: pd.Series, what: str) -> Ints:
        """Return the positions of a column of timestamps."""
        codes, times = read_times(column, what, like=self.axis.index(0, 1))
        return self.axis.locate(times, what)[codes]

    def look_up(self, series: Ints, positions: Ints) -> Floats:
        """Return the values at these rows and positions, with NaN for those outside the panel."""
        is_inside = (series >= 0) & (positions >= 0) & (positions < self.values.shape[1])
        return np.where(is_inside, self.values[series, np.where(is_inside, positions, 0)], np.nan)

    def add_totals(self, names: Sequence[Name]) -> Actuals:
        """Return the actuals with the totals among these names that y lacks, summed from its bottom series.

        A series counts as zero before its first value and after its last. A gap in between leaves the total unknown.
        """
        wanted = [name for name, row in zip(names, self.find_series(names), strict=True) if row < 0 and TOTAL in name]
        parts: dict[Name, list[int]] = {_as_text(name): [] for name in wanted}
        for pattern in {tuple(label == TOTAL for label in name) for name in wanted}:
            for row, name in enumerate(self.names):
                if TOTAL not in name:
                    total = tuple(TOTAL if summed else label for label, summed in zip(name, pattern, strict=True))
                    parts.get(_as_text(total), []).append(row)
        if not (parts := {name: parts[_as_text(name)] for name in wanted if parts[_as_text(name)]}):
            return self
        positions = np.arange(self.values.shape[1])
        is_on_sale = (positions >= self.starts[:, None]) & (positions <= self.ends[:, None])
        counted = np.where(is_on_sale, self.values, 0.0)
        sums = [np.where(is_on_sale[rows].any(axis=0), counted[rows].sum(axis=0), np.nan) for rows in parts.values()]
        return replace(self, names=[*self.names, *parts], values=np.vstack([self.values, *sums]))


def _as_text(name: Name) -> Name:
    return tuple(map(str, name))


def read_indexed(y: pd.Series | pd.DataFrame) -> Actuals:
    """Read a y whose index holds the keys and then the time. If it has several columns, each is a series."""
    frame = pd.DataFrame(y)
    check_columns(frame, "y")
    *keys, time = name_index_levels(frame.index.names)
    labels = frame.index.to_frame(index=False, name=[*keys, time] if keys else time)
    return read_columns(labels, keys, time, frame)


def read_columns(labels: pd.DataFrame, keys: list[Hashable], time: Hashable, targets: pd.DataFrame) -> Actuals:
    """Read the demand in ``targets``, whose rows belong to the keys and the times in ``labels``."""
    if not len(labels):
        raise ValueError("y is empty. Pass at least one observation.")
    series, names = read_names(labels, keys, "y")
    codes, times = read_times(labels[time], "y")
    axis, positions = place(times, "y")
    positions = positions[codes]
    values = np.full((targets.shape[1], len(names), positions.max() + 1), np.nan)
    for layer, (name, column) in zip(values, targets.items(), strict=True):
        numbers = as_floats(column, f"y's column {name!r}")
        known = np.flatnonzero(~np.isnan(numbers))
        cells = series[known], positions[known]
        layer[cells] = numbers[known]
        if len(clashes := known[layer[cells] != numbers[known]]):
            raise ValueError(
                f"y has different values for {describe_series([names[series[clashes[0]]]])} at "
                f"{axis.label(positions[clashes[0]])}. Total them or keep one, so that the columns {[*keys, time]} "
                "tell its rows apart."
            )
    if targets.shape[1] > 1:
        keys, names = [*keys, VARIABLE], [(*name, variable) for variable in targets.columns for name in names]
    actuals = Actuals(keys, time, names, axis, values.reshape(len(names), -1))
    _check_one_frequency(actuals, ~np.isnan(actuals.values))
    return actuals


def _check_one_frequency(actuals: Actuals, is_known: Flags) -> None:
    """Refuse a weekly series among daily ones, whose steps and season would otherwise be counted in days."""
    if not is_known.any():
        raise ValueError("y has no values, only blanks. Pass at least one observation.")
    has_neighbours = (is_known[:, 1:] & is_known[:, :-1]).any(axis=1)
    for row in np.flatnonzero(~has_neighbours & (is_known.sum(axis=1) >= _ENOUGH_TO_SHOW_A_FREQUENCY)):
        distances = np.diff(np.flatnonzero(is_known[row]))
        if np.ptp(distances) <= _UNEVENNESS * distances.min():
            raise ValueError(
                f"In y, {describe_series([actuals.names[row]])} has a value only every {distances.min()} steps of the "
                f"panel's frequency, {actuals.axis.freq or 1}. Evaluate the series of each frequency separately."
            )
