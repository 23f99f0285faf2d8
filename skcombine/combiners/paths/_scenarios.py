"""Equally likely versions of the future covariates. Path j follows scenario j modulo their number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import pandas as pd

from skcombine._core.runtime.warnings import notify
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine._sktime.layout import Data
from skcombine.exceptions import UsageWarning

Scenarios: TypeAlias = Data | Sequence[Data] | None


def list_scenarios(X: Scenarios, fitted: FittedPanel) -> list[Data | None]:
    """Return each scenario's X. A single X, or None, is one scenario."""
    if not isinstance(X, list | tuple) or _is_sktime_panel(X, fitted):
        return [X]
    if not X:
        raise ValueError("X is an empty list. Pass one X for each scenario, or leave X out.")
    return list(X)


def check_enough_paths(n_paths: int, n_scenarios: int) -> None:
    if n_paths < n_scenarios:
        raise ValueError(
            f"X has {n_scenarios} scenarios, but n_paths is {n_paths}, so some would have no path. Raise n_paths, "
            f"ideally to a multiple of {n_scenarios}."
        )


def _is_sktime_panel(X: Sequence[object], fitted: FittedPanel) -> bool:
    """Tell whether X is a panel in sktime's format "df-list", which has a frame for each of the series 0, 1, 2..."""
    if not isinstance(X, list) or not all(isinstance(one, pd.DataFrame) and one.index.nlevels == 1 for one in X):
        return False
    if {key[0] for key in fitted.histories} != set(range(len(X))):
        return False
    if fitted.layout.mtype != "df-list":
        notify(
            UsageWarning(
                f"X is a list of {len(X)} frames and the series are numbered 0 to {len(X) - 1}, so each frame is read "
                "as one series' X. If the frames are scenarios, pass them as a tuple."
            )
        )
    return True
