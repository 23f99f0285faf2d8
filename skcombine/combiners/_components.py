"""A forecast split into a baseline, holidays and each covariate, by Shapley values."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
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
from skcombine.forecasters.features._date_inputs import covered_days

BASELINE, HOLIDAYS = "baseline", "holidays"
_HOLIDAYS = -1  # among the groups, of which the others are positions in X
_MOST_EXACT = 5  # groups, for which every order is gone through: 32 forecasts
_SAMPLED_ORDERS = 4  # for more groups. Each is reversed too, which is exact for interactions between two.
_FEWEST_RECENT = 30  # rows that show a covariate's typical value

Groups = frozenset[int]


class WithComponents(Adapter):
    def predict_components(self, fh: HorizonLike = None, X: Data | None = None) -> pd.DataFrame:
        """Split the forecast into a baseline, the effect of holidays, and that of each covariate.

        The baseline is the forecast without holidays and with each covariate at its typical value: off for a flag,
        the last year's median for other numbers, and its commonest label for text. The effects are Shapley values, so
        they share out what several do together. They are the model's reasons, and need not be causes.

        Parameters
        ----------
        fh, X : as in ``predict``

        Returns
        -------
        DataFrame
            With the rows of ``predict``, and columns that add up to it: "baseline", "holidays", and one for each
            column of X that is known ahead. If y has several columns, each has its own.
        """
        self.check_is_fitted()
        with filter_list_kept:
            job, requests = self._ahead("predict_components", fh, X)
            whole = self._points(job, requests)
            typical = {key: typical_values(request.history) for key, request in requests.items()}
            columns = next((one.history.X.columns for one in requests.values() if one.history.X), ())

            @cache
            def forecast(without: Groups) -> Floats:
                with collecting():  # the whole forecast has given the warnings
                    found = self._points(job, _without(without, requests, typical)) if without else whole
                return np.concatenate([found[key] for key in whole])

            # By name, so that the order of X's columns does not decide which orders are sampled.
            groups = [_HOLIDAYS, *sorted(range(len(columns)), key=lambda place: str(columns[place]))]
            active = [group for group in groups if not np.array_equal(forecast(Groups([group])), forecast(Groups()))]
            effects, baseline = shapley_values(active, forecast), forecast(Groups(active))
        table = np.column_stack([baseline, *(effects.get(group, 0 * baseline) for group in sorted(groups))])
        parts = np.split(table, np.cumsum([len(own) for own in whole.values()])[:-1])
        names = [BASELINE, HOLIDAYS, *(f"{name} (X)" if name in (BASELINE, HOLIDAYS) else name for name in columns)]
        frame = self._fitted.make_frame(requests, dict(zip(whole, parts, strict=True)), names)
        return frame if self._fitted.layout.by_column else frame.droplevel(0, axis=1)


def shapley_values(groups: list[int], forecast: Callable[[Groups], Floats]) -> dict[int, Floats]:
    """What taking each group out changes, on average over the orders in which they can all be taken out."""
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


def typical_values(history: History) -> list[Hashable]:
    """For each column of X; NaN for one that has no values."""
    if (X := history.X) is None:
        return []
    step = history.axis.step_days()
    recent = slice(-max(round(YEAR / step), _FEWEST_RECENT) if step else 0, None)
    labelled, blanks, found = dict(X.labelled), dict(X.blanks), []
    for place, column in enumerate(X.rows.values.T):
        known = column[recent][~pd.isna(column[recent])]
        found.append(blanks[place] if place in blanks else _typical(known, place in labelled) if len(known) else np.nan)
    return found


def _typical(values: Cells, is_text: bool) -> Hashable:
    if is_text:
        return pd.Series(values).value_counts().index[0]
    return 0.0 if set(np.unique(values.astype(float))) == {0, 1} else float(np.median(values.astype(float)))


def _without(groups: Groups, requests: Requests, typical: dict[Key, list[Hashable]]) -> Requests:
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
