"""Members' mean errors."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.axis import timestamp_text

Loss = str | Callable[[Floats, Floats], float]

# Relative differences below this are treated as rounding errors. Counting them would make weights depend on units.
ROUNDING = 1e-12

_NAMES = ("mae", "mape", "mse", "rmse")


def check_loss(loss: object) -> None:
    if not (callable(loss) or (isinstance(loss, str) and loss in _NAMES)):
        raise ValueError(f"loss must be one of {_NAMES} or a function of (actual, forecast), but is {loss!r}.")


def check_no_zeros(loss: Loss | None, y: Floats, label: Callable[[int], object]) -> None:
    if isinstance(loss, str) and loss == "mape" and (y == 0).any():
        raise ValueError(
            f'loss="mape" divides by the actual, which is zero at {timestamp_text(label(int(np.argmax(y == 0))))}. '
            'Use loss="mae" or "mse".'
        )


def errors_of(F: Floats, y: Floats) -> Floats:
    errors = F - y[:, None]
    return np.where(np.abs(errors) <= ROUNDING * np.abs(y[:, None]), 0.0, errors)


def _mean(values: Floats, shares: Floats | None) -> Floats:
    return values.mean(axis=0) if shares is None else shares @ values


def mean_losses(loss: Loss, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
    """Return the mean loss of each column of ``F``. ``shares`` are row weights that sum to one, or None if equal."""
    with np.errstate(over="ignore"):
        if callable(loss):
            if shares is not None and not {"sample_weight", "kwargs"} & set(signature(loss).parameters):
                raise TypeError("sample_weight was given, but the loss function has no such argument. Give it one.")
            options = {} if shares is None else {"sample_weight": shares}
            losses = np.array([float(loss(y.copy(), column.copy(), **options)) for column in F.T])
        elif loss in ("mse", "rmse"):
            losses = _mean(errors_of(F, y) ** 2, shares) ** (1.0 if loss == "mse" else 0.5)
        else:
            losses = _mean(np.abs(errors_of(F, y) / (y[:, None] if loss == "mape" else 1.0)), shares)
    invalid = ~(np.isfinite(losses) & (losses >= 0))
    if invalid.any():
        raise ValueError(
            f"The loss of a forecast is {losses[invalid][0]}, but must be finite and not negative. "
            "Use a loss for which lower is better, and rescale data whose squares overflow."
        )
    return losses


def ranks(losses: Floats) -> tuple[Floats, Floats]:
    """Count, for each member, the members that are better, and those that are better or tied (itself included)."""
    better = losses[None, :] < losses[:, None] * (1 - 1e3 * ROUNDING)
    return better.sum(axis=1), len(losses) - better.sum(axis=0)
