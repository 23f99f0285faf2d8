"""Which totals a hierarchy has, and which series each one sums."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skcombine._core.data.history import Key
from skcombine._core.runtime.checks import is_integer

TOTAL = "__total"  # This is sktime's label for a level that is summed over.

Name = tuple[Hashable, ...]  # A node's name has a label for each level of the index except time.
Grouping = tuple[bool, ...]  # For each of those levels, a grouping says whether it is kept or summed over.
Levels = Sequence[Sequence[Hashable]] | None


def name_of(key: Key) -> Name:
    return key[0] if isinstance(key[0], tuple) else (key[0],)


def key_of(name: Name, column: Hashable) -> Key:
    return (name if len(name) > 1 else name[0]), column


def grouping_of(name: Name) -> Grouping:
    return tuple(label != TOTAL for label in name)


def is_total(key: Key) -> bool:
    return TOTAL in name_of(key)


def total_over(name: Name, grouping: Grouping) -> Name:
    return tuple(label if is_kept else TOTAL for label, is_kept in zip(name, grouping, strict=True))


def read_groupings(levels: Levels, names: Sequence[Hashable]) -> list[Grouping]:
    """Return the groupings above the bottom. ``names`` are the names of the index's levels, except time."""
    if levels is None:
        return [tuple(place < depth for place in range(len(names))) for depth in range(len(names))]
    found = []
    for level in levels:
        places = [names.index(one) if one in names and one is not None else one for one in level]
        if unknown := [one for one in places if not (is_integer(one) and 0 <= one < len(names))]:
            raise ValueError(
                f"levels names {unknown[0]!r}, but the levels of y's index before time are {list(names)}. Use those "
                "names, or their positions."
            )
        found.append(tuple(place in places for place in range(len(names))))
    return [grouping for grouping in dict.fromkeys(found) if not all(grouping)]


def check_levels(levels: object) -> None:
    if levels is not None and not (
        isinstance(levels, list | tuple) and all(isinstance(level, list | tuple) for level in levels)
    ):
        raise TypeError(f'levels must be a list of lists of index names, such as [[], ["state"]], but is {levels!r}.')


def flag_total_rows(index: pd.MultiIndex) -> np.ndarray:
    """Return which rows belong to totals."""
    found = np.zeros(len(index), dtype=bool)
    for labels, codes in zip(index.levels[:-1], index.codes, strict=False):
        if (codes < 0).any():
            raise ValueError(
                f"The index's level {labels.name!r} has blank labels, so those rows have no total. Fill them."
            )
        found |= np.asarray(labels.astype(object) == TOTAL)[codes]
    return found


def sort_keys(keys: Iterable[Key]) -> list[Key]:
    """Sort keys as ``sort_index`` and sktime's ``Aggregator`` do, with numbers before text."""
    return sorted(keys, key=lambda key: [(isinstance(label, str), label) for label in name_of(key)])


@dataclass(frozen=True)
class Structure:
    totals: list[Key]
    bottom: list[Key]
    summing: csr_array  # The shape is (totals, bottom series), with a one where a series is a part of a total.

    @classmethod
    def of(cls, keys: Iterable[Key]) -> Structure:
        """Arrange the nodes of one column of y. A total that has no parts is left out."""
        keys = sort_keys(keys)
        bottom = [key for key in keys if not is_total(key)]
        under: dict[Name, list[int]] = {name_of(key): [] for key in keys if is_total(key)}
        for grouping in set(map(grouping_of, under)):
            for place, key in enumerate(bottom):
                under.get(total_over(name_of(key), grouping), []).append(place)
        parts = [places for places in under.values() if places]
        columns = np.array([place for places in parts for place in places], dtype=np.int64)
        starts = np.cumsum([0, *map(len, parts)])
        summing = csr_array((np.ones(len(columns)), columns, starts), shape=(len(parts), len(bottom)))
        return cls([key for key in keys if under.get(name_of(key))], bottom, summing)

    @property
    def nodes(self) -> list[Key]:
        return self.totals + self.bottom
