"""Statistical screens that find the redundant members of a combiner."""

from __future__ import annotations

from typing import Any

from skcombine.diagnostics._comparison import diebold_mariano, encompassing, model_confidence_set

SCREENS = ("encompassing", "diebold_mariano", "confidence_set")


def redundant_members(backtest: Any, screen: str, level: float) -> dict[str, str]:
    """Return the members that the test named by ``screen`` finds redundant, each with the reason.

    The member with the least mean squared error is never screened out.
    """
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
