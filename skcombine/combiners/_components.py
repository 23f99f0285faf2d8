"""A forecast split into a baseline, holidays and each covariate, by Shapley values."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import YEAR
from skcombine._core.model.questions import Request, Requests
from skcombine._core.runtime.warnings import collecting, filter_list_kept
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.horizon import HorizonLike
from skcombine._sktime.layout import Data
from skcombine.combiners.overrides._bounds import list_unlimited_values
from skcombine.forecasters.features._date_inputs import covered_days

BASELINE, HOLIDAYS, OVERRIDE = "baseline", "holidays", "override"
_HOLIDAYS = -1  # This number stands for the holidays among the groups. The other groups are positions in X.
_MOST_EXACT = 5  # For up to this many groups every order is gone through, which takes 32 forecasts.
# For more groups, this many orders are drawn. Each is also reversed, which is exact for interactions between two.
_SAMPLED_ORDERS = 4
_FEWEST_RECENT = 30  # A covariate's typical value is taken from at least this many rows.

Groups = frozenset[int]


class WithComponents(Adapter):
    def predict_components(self, fh: HorizonLike = None, X: Data | None = None) -> pd.DataFrame:
        """Split the forecast into a baseline, the effect of holidays, and that of each covariate.

        The baseline is the forecast without holidays and with each covariate at its typical value: off for a flag,
        the last year's median for other numbers, and its commonest label for text. The series is taken to be open and
        available, with no floor or cap from X. The effects are Shapley values, so they share out what several do
        together. They are the model's reasons, and need not be causes.

        Parameters
        ----------
        fh, X : as in ``predict``

        Returns
        -------
        DataFrame
            With the rows of ``predict``, and columns that add up to it: "baseline", "holidays", and one for each
            column of X that is known ahead. A model that has overrides adds "override", which is what they change. If
            y has several columns, each has its own.
        """
        self.check_is_fitted()
        with filter_list_kept:
            job, requests = self._ahead("predict_components", fh, X)
            whole, has_overrides = self._points(job, requests), bool(self._fitted.overrides)
            plain = copy.copy(self)._hold(replace(self._fitted, overrides=None), self._fh) if has_overrides else self
            typical = {
                key: find_typical_values(request.history, list_unlimited_values(self._fitted, key))
                for key, request in requests.items()
            }
            columns = next((one.history.X.columns for one in requests.values() if one.history.X), ())

            @cache
            def forecast(without: Groups) -> Floats:
                with collecting():  # The whole forecast has already given the warnings.
                    is_whole = not (without or has_overrides)
                    found = whole if is_whole else plain._points(job, _take_out(without, requests, typical))
                return np.concatenate([found[key] for key in whole])

            # The groups are sorted by name, so that the order of X's columns does not decide which orders are drawn.
            groups = [_HOLIDAYS, *sorted(range(len(columns)), key=lambda place: str(columns[place]))]
            active = [group for group in groups if not np.array_equal(forecast(Groups([group])), forecast(Groups()))]
            effects, baseline = shapley_values(active, forecast), forecast(Groups(active))
        table = np.column_stack([baseline, *(effects.get(group, 0 * baseline) for group in sorted(groups))])
        reserved = [BASELINE, HOLIDAYS, *[OVERRIDE] * has_overrides]
        names = [BASELINE, HOLIDAYS, *(f"{name} (X)" if name in reserved else name for name in columns)]
        if has_overrides:
            table = np.column_stack([table, np.concatenate(list(whole.values())) - forecast(Groups())])
            names.append(OVERRIDE)
        parts = np.split(table, np.cumsum([len(own) for own in whole.values()])[:-1])
        frame = self._fitted.make_frame(requests, dict(zip(whole, parts, strict=True)), names)
        return frame if self._fitted.layout.by_column else frame.droplevel(0, axis=1)


def shapley_values(groups: list[int], forecast: Callable[[Groups], Floats]) -> dict[int, Floats]:
    """Return what taking each group out changes, averaged over the orders in which all can be taken out."""
    orders: list[Iterable[int]] = list(permutations(groups)) if len(groups) <= _MOST_EXACT else []
    rng = np.random.default_rng(0)
    for _ in range(0 if orders else _SAMPLED_ORDERS):
        orders += [drawn := rng.permutation(groups).tolist(), drawn[::-1]]
    effects = {group: 0.0 * forecast(Groups()) for group in groups}
    for order in orders:
        out = Groups()
        for group in order:
            effects[group] += (forecast(out) - forecast(out | {group})) / len(orders)
            out |= {group}
    return effects


def find_typical_values(history: History, unlimited: Mapping[Hashable, float]) -> list[Hashable]:
    """Return the typical value of each column of X, or NaN for a column that has no values."""
    if (X := history.X) is None:
        return []
    step = history.axis.step_days()
    recent = slice(-max(round(YEAR / step), _FEWEST_RECENT) if step else 0, None)
    labelled, blanks, found = dict(X.labelled), dict(X.blanks), []
    for place, column in enumerate(X.rows.values.T):
        is_known = ~pd.isna(column[recent])
        if X.columns[place] in unlimited or place in blanks:
            found.append(unlimited.get(X.columns[place], blanks.get(place)))
        elif is_known.any():
            found.append(_find_typical(column[recent][is_known], history.y[recent][is_known], place in labelled))
        else:
            found.append(np.nan)
    return found


def _find_typical(values: Cells, y: Floats, is_text: bool) -> Hashable:
    if is_text:
        return pd.Series(values).value_counts().index[0]
    if set(np.unique(numbers := values.astype(float))) != {0, 1}:
        return float(np.median(numbers))
    # A flag that is mostly on, and without which nothing has ever been sold, says that the shop is open.
    return float(np.median(numbers) == 1 and not (np.abs(y[numbers == 0]) > 0).any())


def _take_out(groups: Groups, requests: Requests, typical: dict[Key, list[Hashable]]) -> Requests:
    """Return the requests with these covariates at their typical values, and without holidays if those are named."""
    changed = {}
    for key, (history, steps, future, first_day) in requests.items():
        if _HOLIDAYS in groups and history.axis.kind != "integer":
            end = history.start + len(history)
            first_day = int(covered_days(history.axis, end, end + 1, ends_week=True)[0][0])
        if future is not None and (places := groups - {_HOLIDAYS}):
            rows = future.rows.values.copy()
            for place in places:
                rows[:, place] = typical[key][place]
            future = future.with_rows(rows)
        changed[key] = Request(history, steps, future, first_day)
    return changed
