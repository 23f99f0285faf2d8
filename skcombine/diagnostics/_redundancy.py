"""Which members a combiner can do without."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import stdtr

from skcombine._core.data.arrays import Floats, Ints
from skcombine.diagnostics._comparison import diebold_mariano, encompassing, mean_test, model_confidence_set
from skcombine.weighting._losses import errors_of

SCREENS = ("encompassing", "diebold_mariano", "confidence_set")
FAR_WORSE = "far_worse"  # AutoCombiner's screen
_FAR = 2.0


def redundant_members(backtest: Any, screen: str, level: float) -> dict[str, str]:
    """The members that a test screens out, each with the reason. The most accurate always stays."""
    errors = backtest.errors.dropna()
    losses = ((errors / (errors.abs().to_numpy().max(initial=0) or 1)) ** 2).mean().round(12)
    ranked = sorted(errors.columns, key=lambda name: (losses[name], name))
    if len(ranked) == 1:
        return {}
    if screen == "confidence_set":
        table = model_confidence_set(backtest, level=level)
        outside = table[~table["included"] & (table["member"] != ranked[0])]
        return {
            row.member: f"Outside the model confidence set (p = {row.p_value:.3f})." for row in outside.itertuples()
        }
    if screen == "diebold_mariano":
        return {
            row.first if row.second == ranked[0] else row.second: (
                f"Less accurate than {ranked[0]!r} by the Diebold-Mariano test (p = {row.p_value:.3f})."
            )
            for row in diebold_mariano(backtest).itertuples()
            if ranked[0] in (row.first, row.second) and row.p_value < level
        }
    p_values = encompassing(backtest).set_index(["member", "rival"])["p_value"].to_dict()
    kept, dropped = ranked[:1], {}
    for rival in ranked[1:]:
        p_value, member = max((p_values[member, rival], member) for member in kept)
        if p_value < level:
            kept.append(rival)
        else:
            dropped[rival] = f"Encompassed by {member!r}: no sign that it adds anything (p = {p_value:.3f})."
    return dropped


def far_worse_members(F: Floats, y: Floats, origins: Ints, overlap: int, names: list[str]) -> dict[str, str]:
    """Members with over twice the best one's absolute error, where Diebold and Mariano's test agrees at 1%.

    A gentler screen than the tests alone, since a mediocre member usually still helps a combination.
    """
    known = ~np.isnan(y)
    if len(set(origins[known].tolist())) < 2 * overlap + 2:
        return {}
    origins = np.unique(origins[known], return_inverse=True)[1]
    counts = np.bincount(origins)
    losses = np.array([np.bincount(origins, column) / counts for column in np.abs(errors_of(F[known], y[known])).T])
    means = losses.mean(axis=1)
    best, dropped = int(np.argmin(means)), {}
    for j in np.flatnonzero(means > _FAR * means[best]):
        statistic, freedom = mean_test((losses[j] - losses[best]) / means[j], overlap, 1.0)
        if (p_value := stdtr(freedom, -statistic)) < 0.01:
            dropped[names[j]] = f"Screened out: over twice the backtest error of {names[best]!r} (p = {p_value:.3f})."
    return dropped
