"""A combiner's arguments ``available``, ``floor`` and ``cap``: their checks, and their values for one series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from skcombine._core.data.history import History, Key
from skcombine._core.runtime.warnings import notify
from skcombine._sktime.layout import label
from skcombine.exceptions import UsageWarning
from skcombine.preparation.availability._declared import DeclaredLimits

if TYPE_CHECKING:
    from skcombine.combiners._base_combiner import BaseCombiner

_TOTAL = "__total"  # This is sktime's label for a level that is summed over.
Limit: TypeAlias = float | str | Mapping[Hashable, float] | pd.Series | None
_UNLIMITED = {"floor": -np.inf, "cap": np.inf}
LIMIT_ARGUMENTS = ("available", *_UNLIMITED)


def get_limit_arguments(combiner: BaseCombiner) -> dict[str, object]:
    """Return those of the three arguments that were given."""
    given = vars(combiner) if getattr(combiner, "_takes_limits", True) else {}
    return {name: given[name] for name in LIMIT_ARGUMENTS if given.get(name) is not None}


def check_limits(combiner: BaseCombiner) -> None:
    """Raise if one of the three arguments is invalid, whatever the data are."""
    available, floor, cap = map(get_limit_arguments(combiner).get, LIMIT_ARGUMENTS)
    if isinstance(available, bool | float) or not isinstance(available, Hashable):
        raise TypeError(
            f'available must name a column of X, such as "in_stock", but is a {type(available).__name__}. Put the '
            "values in X."
        )
    floor, cap = _check_limit("floor", floor), _check_limit("cap", cap)
    if isinstance(floor, float) and isinstance(cap, float):
        _check_order(floor, cap)


def list_limit_columns(combiner: BaseCombiner) -> list[Hashable]:
    """Return the columns of X that the three arguments name."""
    given = get_limit_arguments(combiner)
    return [value for name, value in given.items() if name == "available" or isinstance(value, str)]


def declare_limits(combiner: BaseCombiner, key: Key | None, history: History) -> DeclaredLimits | None:
    """Return what the arguments say of one series. Without its ``key``, limits by series are left out."""
    if not (given := get_limit_arguments(combiner)):
        return None
    floor, cap = (_look_up_limit(combiner, argument, key, history) for argument in _UNLIMITED)
    if isinstance(floor, float) and isinstance(cap, float):
        _check_order(floor, cap)
    declared = DeclaredLimits(given.get("available"), floor, cap)
    return None if declared == DeclaredLimits() else declared


def _look_up_limit(combiner: BaseCombiner, argument: str, key: Key | None, history: History) -> float | str | None:
    if (given := get_limit_arguments(combiner).get(argument)) is None:
        return None
    limit = combiner._once(argument, lambda: _check_limit(argument, given))
    # A limit that is meant for each series does not hold for their total, unless it names that total.
    is_total = key is not None and _TOTAL in (key[0] if isinstance(key[0], tuple) else key[:1])
    if not isinstance(limit, dict):
        return None if is_total else limit
    if key is None or (is_total and label(key) not in limit):
        return None
    is_alone = label(key) == ()
    if (name := history.names[0] if is_alone else label(key)) in limit:
        return limit[name]
    cause = f"{argument} has no value for this series. It has names such as {next(iter(limit))!r}"
    if is_alone:
        raise ValueError(f"{cause}, but y is one series named {name!r}. Pass {argument} as a number.")
    notify(UsageWarning(f"{cause}, so this series gets no {argument}. Add it, with None if it is to have none."))
    return None


def _check_limit(argument: str, limit: object) -> float | str | dict[Hashable, float | None] | None:
    """Return the limit as a number, a column's name, or a dict by series."""
    if limit is None or isinstance(limit, str):
        return limit
    if not isinstance(limit, Mapping | pd.Series):
        return _check_number(argument, limit)
    if isinstance(limit, pd.Series):
        if isinstance(limit.index.get_level_values(-1), pd.DatetimeIndex | pd.PeriodIndex):
            raise TypeError(f"{argument} is indexed by time. Put it in X, and pass the name of that column.")
        if not limit.index.is_unique:
            name = limit.index[limit.index.duplicated()][0]
            raise ValueError(f"{argument} names the series {name!r} more than once. Keep one value for each series.")
    if not len(limit):
        raise ValueError(f"{argument} is empty. Give it a value for each series, or leave it out.")
    return {name: None if pd.isna(value) is True else _check_number(argument, value) for name, value in limit.items()}


def _check_number(argument: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(
            f"{argument} must be a number, a dict or Series of numbers by series, or the name of a column of X, but "
            f"has {value!r}."
        )
    if not np.isfinite(number := float(value)) and number != _UNLIMITED[argument]:
        raise ValueError(f"{argument} is {number}, which no forecast can obey. Pass a finite number, or None.")
    return number


def _check_order(floor: float, cap: float) -> None:
    if floor > cap:
        raise ValueError(f"floor is {floor:g}, which is above the cap of {cap:g}. Correct one of them.")
