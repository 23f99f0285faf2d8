"""Tests that compare forecasts."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr

from skcombine._core.data.arrays import Floats, Ints, magnitude
from skcombine._core.runtime.checks import (
    RandomState,
    check_choice,
    check_integer,
    check_number,
    generator,
    import_extra,
)
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import UsageWarning
from skcombine.weighting import EqualWeights
from skcombine.weighting._losses import ROUNDING, check_no_zeros, errors_of

_FEWEST_ORIGINS = 3


def _often_scored(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Return one series' backtest forecasts, without the members that have too few origins to be tested.

    A costly member may have been backtested at only a few origins. If no member has enough origins, all are kept.
    """
    if forecasts.index.nlevels > 2:
        raise AttributeError("The combiner was fitted on several series. Test one series' own model in forecasters_.")
    origins = forecasts.notna().groupby(level="origin").any().sum()
    if origins.max() < _FEWEST_ORIGINS or not len(rare := origins.index[origins < _FEWEST_ORIGINS]):
        return forecasts
    notify(UsageWarning(f"The test leaves out {list(rare)}, with under {_FEWEST_ORIGINS} origins in the backtest."))
    return forecasts.drop(columns=rare)


@dataclass(frozen=True)
class Errors:
    """The members' forecast errors, on the rows that have an actual and a forecast from every member.

    ``values`` holds the errors divided by ``unit``, which is the largest absolute error.
    """

    names: list[Hashable]
    values: Floats
    unit: float
    actual: Floats
    origins: Ints  # Each row's origin is numbered from 0.
    overlap: int  # This many consecutive origins forecast the same actual.

    @classmethod
    def read(cls, forecasts: Any, y: Any, horizon: int | None) -> Errors:
        check_integer("horizon", horizon, optional=True)
        if hasattr(forecasts, "check_is_fitted"):
            forecasts.check_is_fitted()
            forecasts = forecasts.backtest_
        backtest = forecasts if hasattr(forecasts, "in_sample") else None
        if backtest is not None:
            forecasts, y = _often_scored(backtest.forecasts), backtest.actual
        elif y is None:
            raise ValueError("A table of forecasts needs the actuals. Pass y, or pass a fitted combiner.")
        F, y = EqualWeights()._read(forecasts, y, reset=True)
        names = list(forecasts.columns) if isinstance(forecasts, pd.DataFrame) else list(range(F.shape[1]))
        origins, overlap = np.arange(len(F)), horizon or 1
        if backtest is not None:
            origins = pd.factorize(forecasts.index.get_level_values("origin"), sort=True)[0]
            overlap = horizon or backtest.overlap
        complete = ~np.isnan(F).any(axis=1) & ~np.isnan(y)
        origins = np.unique(origins[complete], return_inverse=True)[1]
        if (count := len(set(origins))) < _FEWEST_ORIGINS or (horizon and count <= horizon):
            raise ValueError(
                f"The test needs at least {max(_FEWEST_ORIGINS, (horizon or 0) + 1)} origins with an actual and every "
                f"member's forecast, but there are {count}. Use a longer backtest."
            )
        errors = errors_of(F[complete], y[complete])
        unit = magnitude(errors)
        return cls(names, errors / unit, unit, y[complete], origins, min(overlap, count - 1))

    def by_origin(self, values: Floats) -> Floats:
        return np.bincount(self.origins, values) / np.bincount(self.origins)

    def losses(self, loss: str) -> tuple[Floats, float]:
        """Return the mean losses as (origins, members), and the factor that converts them back to the data's units."""
        check_choice("loss", loss, ("mse", "mae", "mape"))
        check_no_zeros(loss, self.actual, lambda row: f"row {row}")
        values = np.abs(self.values) ** (2 if loss == "mse" else 1)
        if loss == "mape":
            values = values * self.unit / np.abs(self.actual)[:, None]
        factor = {"mse": self.unit**2, "mae": self.unit, "mape": 1.0}[loss]
        return np.column_stack([self.by_origin(column) for column in values.T]), factor


def mean_test(differences: Floats, overlap: int, size: float) -> tuple[float, float]:
    """Return Harvey, Leybourne and Newbold's t statistic for a mean of zero, and its degrees of freedom.

    For n differences and an overlap of h, the statistic is ``mean * sqrt((n + 1 - 2 h + h (h - 1) / n) / V)``. V is the
    long-run variance, which is the sum of the autocovariances at the lags from 1 - h to h - 1. ``size`` is the
    magnitude of the losses, and variation that is only rounding error at that magnitude counts as zero.
    """
    n, mean = len(differences), differences.mean()
    centred = differences - mean
    if np.abs(centred).max() <= ROUNDING * size:
        return (0.0 if abs(mean) <= ROUNDING * size else float(np.copysign(np.inf, mean))), n - 1
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(overlap)]) / n
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= ROUNDING * covariances[0]:
        # The unweighted sum of autocovariances can be negative in a small sample. Bartlett's weights keep the variance
        # positive.
        variance = 2 * covariances @ (1 - np.arange(overlap) / overlap) - covariances[0]
    correction = (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
    return float(mean * np.sqrt(correction * n / variance)), n - 1


def _pair_table(errors: Errors, pairs: Callable[..., Any], columns: list[str], test: Any) -> pd.DataFrame:
    rows = [(errors.names[a], errors.names[b], *test(a, b)) for a, b in pairs(range(len(errors.names)), 2)]
    return pd.DataFrame(rows, columns=columns)


def diebold_mariano(
    forecasts: Any, y: ArrayLike | None = None, loss: str = "mse", horizon: int | None = None
) -> pd.DataFrame:
    """Test each pair of members for equal accuracy.

    The test is Diebold and Mariano's, with the small-sample correction of Harvey, Leybourne and Newbold.

    Parameters
    ----------
    forecasts : fitted combiner, Backtest, or table with a column per member
        A backtest's losses are averaged over each origin's steps.
    y : array, optional
        The actual values, which are needed if ``forecasts`` is a table.
    loss : {"mse", "mae", "mape"}, default="mse"
    horizon : int, optional
        How many steps ahead a table's forecasts were made, which is 1 by default. For a backtest, the default comes
        from the backtest itself.

    Returns
    -------
    DataFrame
        A row for each pair of members, with the columns ``first``, ``second``, their mean loss ``difference`` (negative
        if the first member is more accurate), ``statistic`` and the two-sided ``p_value``.

    Examples
    --------
    >>> from skcombine.datasets import load_gas_forecasts
    >>> from skcombine.diagnostics import diebold_mariano
    >>> gas = load_gas_forecasts()
    >>> bool(diebold_mariano(gas[["differential", "bp"]], gas["actual"])["p_value"][0] > 0.05)
    True
    """
    errors = Errors.read(forecasts, y, horizon)
    losses, factor = errors.losses(loss)

    def test(a: int, b: int) -> tuple[float, float, float]:
        differences = losses[:, a] - losses[:, b]
        statistic, freedom = mean_test(differences, errors.overlap, losses[:, [a, b]].max())
        return factor * differences.mean(), statistic, 2 * stdtr(freedom, -abs(statistic))

    return _pair_table(errors, combinations, ["first", "second", "difference", "statistic", "p_value"], test)


def encompassing(forecasts: Any, y: ArrayLike | None = None, horizon: int | None = None) -> pd.DataFrame:
    """Test whether each member's forecast encompasses each rival's (Harvey, Leybourne and Newbold).

    A member encompasses a rival if the rival's forecast adds no information, so that the rival's weight in the best
    blend of the two forecasts is zero.

    Parameters
    ----------
    forecasts, y, horizon : as in ``diebold_mariano``

    Returns
    -------
    DataFrame
        A row for each ordered pair of members, with the columns ``member``, ``rival``, the least-squares
        ``rival_weight`` in a blend of the two, ``statistic`` and the one-sided ``p_value``. A small p-value means that
        the rival adds information.

    Examples
    --------
    >>> from skcombine.datasets import load_gas_forecasts
    >>> from skcombine.diagnostics import encompassing
    >>> gas = load_gas_forecasts()
    >>> encompassing(gas[["differential", "bp"]], gas["actual"])["rival_weight"].round(1).tolist()
    [0.5, 0.5]
    """
    errors = Errors.read(forecasts, y, horizon)

    def test(a: int, b: int) -> tuple[float, float, float]:
        own, gap = errors.values[:, a], errors.values[:, a] - errors.values[:, b]
        size = np.max(errors.values[:, [a, b]] ** 2)
        if np.max(gap**2) <= ROUNDING**2 * size:
            return 0.0, 0.0, 1.0
        statistic, freedom = mean_test(errors.by_origin(own * gap), errors.overlap, size)
        return own @ gap / (gap @ gap), statistic, stdtr(freedom, -statistic)

    return _pair_table(errors, permutations, ["member", "rival", "rival_weight", "statistic", "p_value"], test)


def model_confidence_set(
    forecasts: Any,
    y: ArrayLike | None = None,
    loss: str = "mse",
    horizon: int | None = None,
    level: float = 0.05,
    n_resamples: int = 1000,
    random_state: RandomState = 0,
) -> pd.DataFrame:
    """Find the model confidence set (Hansen, Lunde and Nason): the members not significantly worse than the best.

    This function needs the ``arch`` package.

    Parameters
    ----------
    forecasts, y, loss, horizon : as in ``diebold_mariano``
    level : float, default=0.05
        The set holds the best member with probability ``1 - level``.
    n_resamples : int, default=1000
        The number of resamples in the stationary bootstrap.
    random_state : int, generator or None, default=0

    Returns
    -------
    DataFrame
        A row for each ``member``, with its mean ``loss``, its ``p_value`` and whether it is ``included`` in the set.

    Examples
    --------
    >>> from skcombine.datasets import load_gas_forecasts
    >>> from skcombine.diagnostics import model_confidence_set
    >>> gas = load_gas_forecasts()
    >>> model_confidence_set(gas[["differential", "bp"]], gas["actual"])["included"].tolist()
    [True, True]
    """
    check_number("level", level, 0, 1, ends="()")
    check_integer("n_resamples", n_resamples, 100, 1_000_000)
    bootstrap = import_extra("arch.bootstrap", "diagnostics", "The model confidence set")
    errors = Errors.read(forecasts, y, horizon)
    losses, factor = errors.losses(loss)
    # arch divides by the variance of the loss differences, which is zero for members whose losses differ by a constant.
    # Only the best member of each such group is therefore passed to arch. np.unique also sorts the groups, which makes
    # the result independent of the members' order.
    means = losses.mean(axis=0)
    shapes = np.round((losses - means) / magnitude(losses), 11)
    twins = np.unique(shapes + 0.0, axis=1, return_inverse=True)[1].ravel()
    leaders = np.array([min(np.flatnonzero(twins == group), key=lambda j: means[j]) for group in np.unique(twins)])
    p_values = np.ones(len(leaders))
    if len(leaders) > 1:
        block = max(errors.overlap, round(len(losses) ** (1 / 3) / 2), 1)
        test = bootstrap.MCS(losses[:, leaders], level, n_resamples, block, seed=generator(random_state))
        test.compute()
        p_values = test.pvalues.iloc[:, 0].sort_index().to_numpy()
    p_values = np.where(means > means[leaders][twins] + 1e-10 * magnitude(losses), 0.0, p_values[twins])
    table = {"member": errors.names, "loss": factor * means, "p_value": p_values, "included": p_values > level}
    return pd.DataFrame(table)
