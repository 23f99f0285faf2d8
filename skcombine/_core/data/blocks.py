"""Arrays whose first axis is the series. Series of different lengths are padded at the end of the other axes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self, TypeVar

import numpy as np

from skcombine._core.data.arrays import Cells, Floats, Ints, zero_for_nan
from skcombine._core.data.history import History

Item = TypeVar("Item")
Label = TypeVar("Label", bound=Hashable)

# A block's arrays stay within the processor's cache, and a block is a fraction of a second of work for a worker.
MOST_SERIES_A_BLOCK, _MOST_ROWS_A_BLOCK = 128, 100_000
# These are metadata for the fields of ``SeriesArrays``. An array without metadata is padded with zeros.
SHARED, PADDED_WITH_NAN = {"is_shared": True}, {"padding": np.nan}


@dataclass(frozen=True)
class SeriesArrays:
    """A record that can be cut and joined along its series.

    Each field is an array whose first axis is the series, a tuple with an item for each series, or another such record.
    A field that is None, or whose metadata is ``SHARED``, holds for all the series.
    """

    is_saved_compressed = True

    def take(self, places: Ints) -> Self:
        """Return the record of the series at these places."""
        changes: dict[str, object] = {}
        for name, value, _ in self._list_series_fields():
            if isinstance(value, tuple):
                changes[name] = tuple(value[place] for place in places)
            else:
                changes[name] = value.take(places) if isinstance(value, SeriesArrays) else value[places]
        return replace(self, **changes)

    def join(self, others: Sequence[Self]) -> Self:
        """Return the record of these series, followed by those of the other records."""
        changes: dict[str, object] = {}
        for name, value, padding in self._list_series_fields():
            rest = [getattr(other, name) for other in others]
            if isinstance(value, tuple):
                changes[name] = sum(rest, value)
            else:
                changes[name] = value.join(rest) if isinstance(value, SeriesArrays) else _pad([value, *rest], padding)
        return replace(self, **changes)

    def _list_series_fields(self) -> Iterator[tuple[str, Cells | tuple[object, ...] | SeriesArrays, float]]:
        for one in fields(self):
            if (value := getattr(self, one.name)) is not None and not one.metadata.get("is_shared"):
                yield one.name, value, one.metadata.get("padding", 0)


def _pad(parts: Sequence[Cells], padding: float) -> Cells:
    """Concatenate arrays along their first axis, and pad their other axes to the longest."""
    shape = np.max([part.shape for part in parts], axis=0)[1:]
    joined = np.full((sum(map(len, parts)), *shape), padding, dtype=np.result_type(*parts))
    start = 0
    for part in parts:
        joined[(slice(start, start + len(part)), *map(slice, part.shape[1:]))] = part
        start += len(part)
    return joined


def stack_padded(rows: Sequence[Cells], padding: float = np.nan) -> Cells:
    """Stack one array for each series. The arrays may differ in their length, but in no other axis."""
    longest = max(map(len, rows))
    if all(len(row) == longest for row in rows):
        return np.array(rows)
    table = np.full((len(rows), longest, *rows[0].shape[1:]), padding, dtype=rows[0].dtype)
    for place, row in enumerate(rows):
        table[place, : len(row)] = row
    return table


def sum_rows(table: Floats) -> Floats:
    """Add along the last axis from left to right, so that padding with zeros cannot change how a sum is rounded."""
    return np.cumsum(table, axis=-1)[..., -1] if table.shape[-1] else np.zeros(table.shape[:-1])


def root_mean_square_rows(table: Floats) -> Floats:
    """Return the root mean square along the last axis, without NaN and without overflow. It is 0 for no values."""
    sizes = np.abs(zero_for_nan(table))
    units = sizes.max(axis=-1, initial=0.0)
    squares = sum_rows((sizes / np.where(units > 0, units, 1.0)[..., None]) ** 2)
    return units * np.sqrt(squares / np.maximum((~np.isnan(table)).sum(axis=-1), 1))


@dataclass(frozen=True)
class Windows:
    """The values of several histories as one array."""

    histories: Sequence[History]
    values: Floats  # The shape is (series, rows). Each series starts in the first column, and is padded with NaN.
    lengths: Ints

    @classmethod
    def stack(cls, histories: Sequence[History]) -> Windows:
        rows = [history.y for history in histories]
        return cls(histories, stack_padded(rows), np.array([len(row) for row in rows]))


def group_by(items: Iterable[Item], label: Callable[[Item], Label]) -> dict[Label, list[Item]]:
    """Return the items that share each label, in their given order."""
    groups: dict[Label, list[Item]] = {}
    for item in items:
        groups.setdefault(label(item), []).append(item)
    return groups


def split_into_blocks(items: Iterable[Item], count_rows: Callable[[Item], int]) -> Iterator[list[Item]]:
    """Cut the items into consecutive runs, each of which fits in a block once its series are padded."""
    block: list[Item] = []
    longest = 0
    for item in items:
        rows = count_rows(item)
        longest = max(longest, rows)
        if block and (len(block) == MOST_SERIES_A_BLOCK or longest * (len(block) + 1) > _MOST_ROWS_A_BLOCK):
            yield block
            block, longest = [], rows
        block.append(item)
    if block:
        yield block
