"""Find the columns of a long table that name its series, and the other columns that hold no demand."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from itertools import combinations

import pandas as pd

from skcombine._core.data.cleaning import ID_NAME
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning
from skcombine.preparation.tables._columns import holds_integers
from skcombine.preparation.tables._numbers import is_text

BLANK_NAMES = (
    "If a name is NA or None, read the file with keep_default_na=False; if it stands above in a merged cell, use "
    "ffill()."
)
RECORD_NAME = re.compile(
    r"(?i)^(order|invoice|transaction|receipt|ticket|line|event|row)([ _]?(id|no\.?|nr|number|#))$"
)


def find_series_columns(table: pd.DataFrame, timestamps: pd.Index, numeric: list[Hashable]) -> list[Hashable]:
    """Return the columns that name the series.

    Columns with a name such as "store_id" are always among them. If many timestamps still repeat within a series, the
    fewest further columns that tell those rows apart are added.
    """

    def repeats(names: list[Hashable]) -> float:
        return float(table[names].assign(**{" time": timestamps}).duplicated().mean())

    complete = [name for name, column in table.items() if not column.hasnans]
    # A column can name the series only if that leaves them two rows each on average, unless the table has one date.
    most = len(table) if timestamps.nunique() == 1 else max(len(table) / 2, 1)
    ids = [name for name in complete if ID_NAME.search(str(name)) and table[name].nunique() <= most]
    if (
        repeats(ids) < 0.25
        or table.assign(**{" time": timestamps}).drop_duplicates()[" time"].duplicated().mean() < 0.25
    ):
        return ids
    others = [name for name in complete if name not in ids and 1 < table[name].nunique() <= most]
    texts = [name for name in others if name not in numeric]
    numbers = [name for name in others if name in numeric and holds_integers(table[name])]
    for pool in (texts, texts + [name for name in numbers if table[name].nunique() <= len(table) / 2][:6]):
        for size in (1, 2, 3):
            fits = [list(names) for names in combinations(pool, size) if repeats([*ids, *names]) < 0.02]
            fits = [names for names in fits if len(ids) + len(names) < table.shape[1]]
            # The set that makes the fewest series is chosen. It is rejected if those series would be almost all gaps,
            # as they are when a column of demand happens to tell the rows apart.
            if fits:
                best = min(fits, key=lambda names: len(table[names].drop_duplicates()))
                if len(table[[*ids, *best]].drop_duplicates()) * timestamps.nunique() <= 20 * len(table):
                    return [name for name in table.columns if name in (*ids, *best)]
    return ids


def find_aliases(table: pd.DataFrame, series: list[Hashable]) -> list[Hashable]:
    """Return the columns that only describe a series: its other ids, and text that never changes within it."""
    others = [name for name in table.columns if name not in series]
    texts = [name for name in others if is_text(table[name])]
    # A blank counts as a label, or a column that says "promo" or nothing would seem never to change.
    rows = table.groupby(series, observed=True)[texts] if series and texts else table[texts]
    counts = rows.nunique(dropna=False).max() if series and texts else rows.nunique(dropna=False)
    return [name for name in others if ID_NAME.search(str(name)) or (name in texts and counts[name] <= 1)]


def find_series_in_log(table: pd.DataFrame, numeric: list[Hashable]) -> list[Hashable]:
    """Return the columns that name the series in a log of orders or events.

    Order lines seldom share a timestamp, so repeated timestamps are no guide. Only the columns' names and types are.
    """
    names = [name for name in table.columns if name not in numeric or ID_NAME.search(str(name))]
    names = [name for name in names if 1 < table[name].nunique() < len(table)]
    # A column that another column determines, such as an item's category or description, adds no series.
    finest = [
        name
        for place, name in enumerate(names)
        if not any(
            _follows(table, name, [other]) and (rank < place or not _follows(table, other, [name]))
            for rank, other in enumerate(names)
            if rank != place
        )
    ]
    if len(finest) > 1 and not all(ID_NAME.match(re.sub(r"(?i)[ _]?id$", "", str(name))) for name in finest):
        raise ValueError(f"Any of {finest} could tell the series apart. Name them with series=, or pass series=[].")
    return finest


def _follows(table: pd.DataFrame, name: Hashable, others: list[Hashable]) -> bool:
    """Tell whether the column ``name`` has only one value for each combination of the ``others``."""
    return bool(table.groupby(others, observed=True)[name].nunique(dropna=False).max() <= 1)


def find_groups(table: pd.DataFrame, series: list[Hashable], numeric: list[Hashable]) -> list[Hashable]:
    """Return the columns of labels that put the series into groups, as a state does its stores."""
    others = [name for name in table.columns if name not in series and name not in numeric] if series else []
    found: list[Hashable] = []
    for name in others:
        count = table[name].nunique()
        if count > 1 and not table[name].hasnans and _follows(table, name, series):
            # A column that matches another one to one, as a name does its code, is not a level of its own.
            is_alias = any(table[one].nunique() == count and _follows(table, name, [one]) for one in (*series, *found))
            found += [name] * (not is_alias and count < len(table[series].drop_duplicates()))
    return found


def order_levels(table: pd.DataFrame, series: list[Hashable], groups: list[Hashable]) -> list[Hashable]:
    """Return the levels of the index, with each group placed before the first level that it contains.

    The prefixes of such an index are the levels of a hierarchy.
    """
    levels = list(series)
    for name in sorted(groups, key=lambda name: -table[name].nunique()):
        levels.insert(next((place for place, one in enumerate(levels) if _follows(table, name, [one])), 0), name)
    return levels


def notify_attributes(data: pd.DataFrame) -> None:
    """Warn of a panel's columns of numbers that never change within a series, since they are not demand."""
    by_series = data.select_dtypes("number").groupby(level=list(range(data.index.nlevels - 1)), observed=True)
    is_constant = (by_series.max() - by_series.min()).max() == 0
    if is_constant.any() and not is_constant.all():
        notify(
            TableWarning(
                f"The columns {list(is_constant.index[is_constant])} never change within a series, so they are "
                "attributes and not demand. Leave them out of y; in X they are static covariates."
            )
        )


def _normalize_name(name: object) -> str:
    return re.sub(r"[\s.。]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def notify_misspelt(index: pd.MultiIndex) -> None:
    """Warn of a name that is nearly the same as another, and that has rows only where the other has none."""
    for level, labels in enumerate(index.levels[:-1]):
        spellings = pd.Series(labels.map(_normalize_name), labels)
        for _, alike in spellings[spellings.duplicated(keep=False)].groupby(spellings):
            rows = index[index.get_level_values(level).isin(alike.index)]
            counts = rows.get_level_values(level).value_counts().loc[lambda counts: counts > 0]
            if len(counts) > 1 and rows.droplevel(level).is_unique:
                notify(
                    TableWarning(
                        f"{index.names[level]!r} has {counts.index[-1]!r} in {counts.iloc[-1]} rows, just where "
                        f"{counts.index[0]!r} has none. They are kept as two series. If they are one, correct the name."
                    )
                )
