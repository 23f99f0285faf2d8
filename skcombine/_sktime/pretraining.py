"""Pretraining of a member, which may be a pipeline around the forecaster that supports ``pretrain``."""

from __future__ import annotations

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcombine._core.runtime.warnings import notify
from skcombine._sktime.horizon import HorizonLike
from skcombine.exceptions import UsageWarning


def _can_pretrain(forecaster: BaseForecaster) -> bool:
    return bool(forecaster.get_tag("capability:pretrain", False, raise_error=False))


def pretrained(
    name: str, forecaster: BaseForecaster, y: pd.DataFrame, X: pd.DataFrame | None, fh: HorizonLike
) -> BaseForecaster | None:
    """Return a pretrained copy of the forecaster, or None if the forecaster cannot be pretrained."""
    if _can_pretrain(forecaster):
        return forecaster.clone().pretrain(y, X=X, fh=fh)
    parts = [part for part in forecaster.get_params().values() if isinstance(part, BaseForecaster)]
    if able := [part for part in parts if _can_pretrain(part)]:
        notify(
            UsageWarning(
                f"Member {name!r} is not pretrained: its {type(able[0]).__name__} could be, but sktime's "
                f"{type(forecaster).__name__} does not pass pretrain on. Make that forecaster the member itself, or "
                "pretrain it on transformed data before you wrap it.",
                member=name,
            )
        )
    return None
