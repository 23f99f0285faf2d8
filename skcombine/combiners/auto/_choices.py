"""The table of ``AutoCombiner.choices_``."""

from __future__ import annotations

import pandas as pd

from skcombine._core.data.history import Key
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine.combiners._reports import index_by_member, iterate_blocks
from skcombine.combiners.auto._panel_candidates import ROLES

_IDLE = "Not asked for forecasts: the backtest leaves it next to no weight."


def tabulate_choices(fitted: FittedPanel) -> pd.DataFrame:
    rows: dict[Key, dict[str, tuple[float, bool, str]]] = {}
    for block in iterate_blocks(fitted):
        names, means, in_use = block.names, block.fitted_weights.mean, block.fitted_weights.flag_members_in_use()
        for place, (key, state) in enumerate(zip(block.keys, block.series, strict=True)):
            weights, reasons = (
                dict(zip(names, means[place].tolist(), strict=True)),
                dict(state.choices.reasons if state.choices else {}),
            )
            idle = {name: _IDLE for name, is_used in zip(names, in_use[place], strict=True) if not is_used}
            reasons |= {name: ROLES[name] for name in names if name not in reasons} | idle | state.dropped
            rows[key] = {
                name: (weights.get(name, 0.0), name in weights and name not in idle and name not in state.dropped, why)
                for name, why in reasons.items()
            }
    index = index_by_member(fitted.layout, {key: list(rows[key]) for key in fitted.histories})
    return pd.DataFrame(
        [row for key in fitted.histories for row in rows[key].values()], index, ["weight", "used", "why"]
    )
