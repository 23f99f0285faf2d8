"""Which columns of a long table name its series, and what else in it is no demand."""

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


def series_columns(table: pd.DataFrame, timestamps: pd.Index, numeric: list[Hashable]) -> list[Hashable]:
    """Those named as ids; and if timestamps still repeat throughout, the fewest others that tell the rows apart."""

    def repeats(names: list[Hashable]) -> float:
        return float(table[names].assign(**{" time": timestamps}).duplicated().mean())

    complete = [name for name, column in table.items() if not column.hasnans]
    # Each series has two rows on average, unless the table is a single date's.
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
            # Of a code and a name for the same thing either will do. Demand that happens to differ will not.
            if fits:
                best = min(fits, key=lambda names: len(table[names].drop_duplicates()))
                if len(table[[*ids, *best]].drop_duplicates()) * timestamps.nunique() <= 20 * len(table):
                    return [name for name in table.columns if name in (*ids, *best)]
    return ids


def aliases(table: pd.DataFrame, series: list[Hashable]) -> list[Hashable]:
    """Columns that are no data: ids that do not name the series, and text that is the same throughout a series."""
    others = [name for name in table.columns if name not in series]
    texts = [name for name in others if is_text(table[name])]
    # A blank counts as a label, or a column that says "promo" or nothing would seem never to change.
    rows = table.groupby(series, observed=True)[texts] if series and texts else table[texts]
    counts = rows.nunique(dropna=False).max() if series and texts else rows.nunique(dropna=False)
    return [name for name in others if ID_NAME.search(str(name)) or (name in texts and counts[name] <= 1)]


def series_of_a_log(table: pd.DataFrame, numeric: list[Hashable]) -> list[Hashable]:
    """Order lines seldom share a timestamp, so only the columns' names and kinds can tell."""
    names = [name for name in table.columns if name not in numeric or ID_NAME.search(str(name))]
    names = [name for name in names if 1 < table[name].nunique() < len(table)]
    # Of an item and its category, or its description, the item is enough.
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
    """Whether a column is the same wherever these others are."""
    return bool(table.groupby(others, observed=True)[name].nunique(dropna=False).max() <= 1)


def groups_above(table: pd.DataFrame, series: list[Hashable], numeric: list[Hashable]) -> list[Hashable]:
    """Columns of labels that put the series into groups, as a state does its stores."""
    others = [name for name in table.columns if name not in series and name not in numeric] if series else []
    found: list[Hashable] = []
    for name in others:
        count = table[name].nunique()
        if count > 1 and not table[name].hasnans and _follows(table, name, series):
            # A name beside a code is no level of its own.
            is_alias = any(table[one].nunique() == count and _follows(table, name, [one]) for one in (*series, *found))
            found += [name] * (not is_alias and count < len(table[series].drop_duplicates()))
    return found


def coarse_to_fine(table: pd.DataFrame, series: list[Hashable], groups: list[Hashable]) -> list[Hashable]:
    """Each group before the first level that it holds, so that the index's prefixes are a hierarchy's levels."""
    levels = list(series)
    for name in sorted(groups, key=lambda name: -table[name].nunique()):
        levels.insert(next((place for place, one in enumerate(levels) if _follows(table, name, [one])), 0), name)
    return levels


def notify_attributes(data: pd.DataFrame) -> None:
    """Of a panel: numbers that describe a series would otherwise be forecast like demand."""
    by_series = data.select_dtypes("number").groupby(level=list(range(data.index.nlevels - 1)), observed=True)
    is_constant = (by_series.max() - by_series.min()).max() == 0
    if is_constant.any() and not is_constant.all():
        notify(
            TableWarning(
                f"The columns {list(is_constant.index[is_constant])} never change within a series, so they are "
                "attributes and not demand. Leave them out of y; in X they are static covariates."
            )
        )


def _spelling(name: object) -> str:
    return re.sub(r"[\s.。]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def notify_misspelt(index: pd.MultiIndex) -> None:
    """A name that is nearly another's, and has rows just where that one has none, is most likely a slip."""
    for level, labels in enumerate(index.levels[:-1]):
        spellings = pd.Series(labels.map(_spelling), labels)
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
