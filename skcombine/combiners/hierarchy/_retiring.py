"""Taking bottom series out of a fitted hierarchy.

A total whose history still held a retired series would go on forecasting that series' demand, and reconciliation would
hand that demand to the other parts. So each such total is dropped too, and is added again as the sum of what remains.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skcombine._core.data.history import ALL, Covariates, History, Key
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.absorbing import absorb_rows
from skcombine._sktime.fitted_panel import FittedPanel, Job
from skcombine._sktime.layout import label
from skcombine.combiners.hierarchy._structure import Name, Structure, grouping_of, is_total, key_of, name_of, total_over
from skcombine.combiners.hierarchy._totals import add_total_covariates, sum_parts


def retire_series(fitted: FittedPanel, job: Job, keys: Collection[Key], sizes: Mapping[Name, float]) -> FittedPanel:
    if named := [key for key in keys if is_total(key)]:
        raise ValueError(f"{label(named[0])!r} is a total, which goes when its last part goes. Name its parts instead.")
    if all(is_total(key) or key in keys for key in fitted.histories):
        raise ValueError("That would retire every series. Keep at least one, or discard the model.")
    histories = fitted.waiting | fitted.histories
    groupings = {grouping_of(name_of(key)) for key in histories if is_total(key)}
    totals = {key_of(total_over(name_of(key), one), key[1]) for key in keys for one in groupings} & histories.keys()
    after = fitted.drop_series({*keys, *totals})
    for column in dict.fromkeys(key[1] for key in totals):
        before = [key for key in histories if key[1] == column and (key in totals or not is_total(key))]
        structure = Structure.of(key for key in before if key not in keys)
        if not structure.totals:
            continue
        with collecting():  # The fit and the updates have already warned of these rows.
            season = job.learner._season(histories[structure.bottom[0]])
            y = sum_parts(structure, histories, dict.fromkeys(structure.bottom, 0), season)
            y = y.rename_axis(fitted.layout.levels).to_frame(fitted.layout.columns[0] if column == ALL else column)
            X = _restate_covariates(Structure.of(before), structure, histories, sizes)
            after = absorb_rows(after, job, y, X, estimate=False)
        if failed := [key for key in structure.totals if key not in after.histories and key in fitted.histories]:
            raise ValueError(
                f"Without these series, the total {label(failed[0])!r} cannot be fitted. {after.failures[failed[0]]} "
                "Retire its other parts too, or keep the series for now."
            )
    # A total that was added again has a time axis of its own, on which its overrides have other positions.
    overrides = {}
    for key, own in (fitted.overrides or {}).items():
        if key in after.histories:
            timestamps = fitted.histories[key].axis.timestamps(np.array(sorted(own)))
            positions = after.histories[key].axis.locate(timestamps, "An override").tolist()
            overrides[key] = dict(zip(positions, map(own.__getitem__, sorted(own)), strict=True))
    in_order = {key: after.histories[key] for key in histories if key in after.histories}
    return replace(
        after, histories=in_order, overrides=overrides or None, left_behind=fitted.left_behind & set(in_order)
    )


def _restate_covariates(
    before: Structure, after: Structure, histories: Mapping[Key, History], sizes: Mapping[Name, float]
) -> pd.DataFrame | None:
    """Return the X of the remaining totals. A total whose X was not made from its parts keeps the X that it has."""
    if (given := _stack_covariates(after.totals, histories)) is None:
        return None
    groupings = sorted({grouping_of(name_of(key)) for key in after.totals})
    old, new = (
        add_total_covariates(_stack_covariates(one.bottom, histories), groupings, sizes) for one in (before, after)
    )
    if old is None or new is None:
        return given
    numbers = given.select_dtypes("number").columns
    is_made = np.isclose(old.reindex(given.index)[numbers], given[numbers], atol=0, equal_nan=True).all(axis=1)
    names = given.index.droplevel(-1)
    own = names[~is_made].unique()
    # The parts' rows stay in the table, because the whole of a column decides whether its blanks mean no event.
    return pd.concat([given[names.isin(own)], new[~new.index.droplevel(-1).isin(own)]])


def _stack_covariates(keys: Sequence[Key], histories: Mapping[Key, History]) -> pd.DataFrame | None:
    parts = {
        key[0]: [_restore_blanks(X) for X in (histories[key].X, histories[key].past_X) if X is not None] for key in keys
    }
    frames = {name: pd.concat(own, axis=1) for name, own in parts.items() if own}
    return pd.concat(frames) if frames else None


def _restore_blanks(X: Covariates) -> pd.DataFrame:
    """Return X as the user gave it, with blanks where a column that marks events has none."""
    frame = X.frame()
    for place, no_event in X.blanks:
        frame[X.columns[place]] = frame.iloc[:, place].mask(frame.iloc[:, place] == no_event)
    return frame
