"""Grey forecasting: GM(1,1), its unbiased form, and GM(1,N)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, future_numbers
from skcombine._core.model.capabilities import MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.exceptions import ModelFitWarning, SkcombineWarning
from skcombine.forecasters.grey import _maths as grey

_TYPICAL_LENGTH = 10


@saved("grey")
@dataclass(frozen=True)
class GreyModel(Model):
    unbiased: bool
    window: int | None
    shift_rule: bool | float
    shift: float = 0.0
    a: float = 0.0
    u: float = 0.0
    c: float = 0.0
    b: Any = None  # These are the covariates' coefficients in GM(1,N). GM(1,1) has None.
    begin: int = 0  # This is the first row of the data that the equation was fitted on.
    seen: int = 0
    totals: Any = None  # These are the sums of y and of each covariate over the rows from ``begin`` to ``seen``.
    misfit: str = ""
    is_floored: bool = False  # The curve of GM(1,1) is negative throughout, so the forecasts are zero instead.

    def solved(self, history: History) -> GreyModel:
        """Return the model fitted on the last ``window`` rows, or on all the rows if there is no window."""
        begin = max(len(history) - self.window, 0) if self.window else 0
        x = history.y[begin:]
        shift = float(self.shift_rule)
        if self.shift_rule is True:
            # The shift raises the minimum to max - min, so the shift scales with the units of the series.
            shift = float((np.ptp(x) or -x.min()) - x.min()) if x.min() < 0 else 0.0
        x = x + shift
        if x.min() < 0:
            row = begin + int(np.argmax(x < 0))
            raise ValueError(
                f"Grey models need non-negative data, but y is negative ({history.y[row]:g}) at "
                f"{history.label(row)}. Set shift=True to lift the series before fitting."
            )
        if history.X is not None:
            covariates = history.X.numbers(slice(begin, None))
            a, u, c, b = grey.fit_gm1n(x, covariates)
            totals = np.append(x.sum(), covariates.sum(axis=0))
        else:
            (a, u), c, b, totals = grey.fit_gm11(x), 0.0, None, None
        if (self.unbiased and abs(a) > 2 - 1e-9) or (b is not None and abs(a + 2) < 1e-9):
            raise ValueError(
                f"The grey equation has no solution for the data ending at {history.label(len(history) - 1)}: "
                f"it needs |a| < 2, but a is {a:.4g}. The series is too abrupt; use another model."
            )
        return GreyModel(
            self.unbiased, self.window, self.shift_rule, shift, a, u, c, b, begin, len(history), totals
        ).checked(history)

    def warnings(self) -> list[SkcombineWarning]:
        return [ModelFitWarning(self.misfit)] if self.misfit else []

    def checked(self, history: History) -> GreyModel:
        """Return the model with a warning text in ``misfit`` if GM(1,1) does not suit the data.

        GM(1,1) does not suit data that fail Deng's level-ratio test, that give a forecast which doubles in under three
        steps, or that give a negative fitted curve. In the last case, ``is_floored`` is set too.
        """
        x = history.y[self.begin :] + self.shift
        if self.b is not None or not x.any():
            return self
        # The band narrows as the series grows, until any real series fails the test. The test is meant for about ten
        # observations, so a longer series gets the band for that length.
        lower, upper = grey.level_ratio_band(min(len(x), _TYPICAL_LENGTH))
        with np.errstate(divide="ignore", invalid="ignore"):
            outside = (x[:-1] / x[1:] <= lower) | (x[:-1] / x[1:] >= upper)
        faults = ["The data fail the grey model's level-ratio test; see level_ratio_."] * bool(outside.any())
        faults += ["The grey forecast explodes, doubling in under three steps."] * bool(self.a < -np.log(2) / 3)
        is_floored = bool(grey.curve(self.a, self.u, x[0], np.zeros(1, dtype=np.int64), self.unbiased)[0] < 0)
        faults += ["The fitted curve is negative, so the forecasts stop at zero."] * is_floored
        misfit = " ".join([*faults, "It suits smooth growth only; use another model."]) if faults else ""
        return replace(self, misfit=misfit, is_floored=is_floored)

    def advance(self, history: History) -> GreyModel:
        if self.window:
            return self.solved(history)
        if history.X is None:
            return self
        rows = slice(self.seen, None)
        added = np.append((history.y[rows] + self.shift).sum(), history.X.numbers(rows).sum(axis=0))
        return replace(self, seen=len(history), totals=self.totals + added)

    def replay(self, history: History) -> GreyModel:
        return (self if self.b is None else replace(self, seen=0, totals=0.0)).advance(history)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        last = len(history) - 1 - self.begin
        if self.is_floored:
            return np.zeros(len(steps)) - self.shift
        if self.b is None:
            first = history.y[self.begin] + self.shift
            return grey.curve(self.a, self.u, first, last + steps, self.unbiased) - self.shift
        rows = np.arange(steps[-1])
        accumulated = self.totals[1:] + np.cumsum(future_numbers(future, rows), axis=0)
        forcing = self.u + self.c * (last + 1 + rows) + accumulated @ self.b
        return grey.solve_gm1n(self.a, forcing, self.totals[0])[steps - 1] - self.shift

    def own_fit(self, history: History) -> Floats:
        """Return the fitted values from the row ``begin`` on. The first row anchors the curve, and gets NaN."""
        x = history.y[self.begin :] + self.shift
        offsets = np.arange(len(x))
        if history.X is None:
            values = grey.curve(self.a, self.u, x[0], offsets, self.unbiased)
        else:
            accumulated = np.cumsum(history.X.numbers(slice(self.begin, None)), axis=0)
            forcing = self.u + self.c * offsets + accumulated @ self.b
            values = (forcing - self.a * (np.cumsum(x) - x)) / (1 + self.a / 2)
        values[0] = np.nan
        return values - self.shift

    def fitted(self, history: History) -> Floats:
        if not self.window or len(history) <= self.window:
            return self.own_fit(history)
        first, step = history.head(self.window), np.array([1])
        values = [self.solved(first).own_fit(first)]
        for end in range(self.window, len(history)):
            past = history.head(end)
            values.append(self.solved(past).forecast(past, step, history.covariates_after(end, 1)))
        return np.concatenate(values)


class GreyForecaster(Forecaster):
    """Deng's grey model: GM(1,1) for short, smoothly growing series, or GM(1,N) when X is given.

    GM(1,N) is ``x(k) + a z(k) = u + c (k - 1) + sum(b_i X_i(k))``, where the X_i are the accumulated covariates and
    z(k) is the mean of the accumulated series at k - 1 and k. The equation is solved exactly, row by row, and needs X
    over the horizon. With m covariates, c is fixed at zero if there are fewer than m + 6 observations.

    Parameters
    ----------
    unbiased : bool, default=False
        Whether to use the unbiased GM(1,1), which is exact on geometric series. GM(1,N) is already unbiased.
    window : int, optional
        If given, the model is fitted on the last ``window`` observations only. The window is the model's state, so
        every update moves the window forward and fits the model again, whatever the value of ``update_params``.
    shift : bool or float, default=False
        A shift to add to the series before fitting, since negative data are refused. True shifts the series as far as
        is needed, and a number is the amount to add. The shift is subtracted from the forecasts.
    use_X : bool, optional
        False ignores X and fits GM(1,1). None uses X, except in a combiner that also has a ``VARForecaster``. In such a
        combiner, X holds series that are forecast along with y, so their future values are not known.

    Attributes
    ----------
    a_, u_ : float
        The development coefficient and the grey input.
    b_ : ndarray or None
        The covariates' coefficients.
    shift_ : float
    level_ratio_ : DataFrame
        Each ratio x(k-1) / x(k), the band exp(+-2 / (n + 1)), and whether it is ``inside``.
    variance_ratio_, small_error_probability_ : float
        The variance ratio C and the small-error probability P of the posterior check. C < 0.35 with P > 0.95 counts as
        a good fit.

    References
    ----------
    Deng (1982); Xu Gang and Wang Weiguo (2010) for the unbiased form's use.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import GreyForecaster
    >>> y = pd.Series([2.874, 3.278, 3.337, 3.390, 3.679])
    >>> GreyForecaster().fit(y).predict(fh=[1, 2, 3]).round(4).tolist()
    [3.7507, 3.8928, 4.0404]
    """

    _tags = {"capability:exogenous": True, "capability:non_contiguous_X": False}

    a_ = fitted_attribute("a")
    u_ = fitted_attribute("u")
    b_ = fitted_attribute("b")
    shift_ = fitted_attribute("shift")

    def __init__(
        self, unbiased: bool = False, window: int | None = None, shift: bool | float = False, use_X: bool | None = None
    ) -> None:
        self.unbiased = unbiased
        self.window = window
        self.shift = shift
        self.use_X = use_X
        super().__init__()

    def __dynamic_tags__(self) -> None:
        self.set_tags(**{"capability:exogenous": self.use_X is not False})

    @property
    def _as_member(self) -> MemberCapabilities:  # type: ignore[override]
        return MemberCapabilities(can_spare_X=self.use_X is None)

    def _check_params(self) -> None:
        check_choice("unbiased", self.unbiased, (False, True))
        check_choice("use_X", self.use_X, (None, False, True))
        check_integer("window", self.window, 4, optional=True)
        if not isinstance(self.shift, bool):
            check_number("shift", self.shift)

    def _min_points(self, history: History, steps: Ints) -> int:
        return 4 if history.X is None else max(4, len(history.X.columns) + 3)

    def _estimate(self, history: History, steps: Ints) -> GreyModel:
        needed = self._min_points(history, steps)
        if self.window and self.window < needed:
            raise ValueError(f"With this many covariates window needs at least {needed} points, but is {self.window}.")
        return GreyModel(bool(self.unbiased) and history.X is None, self.window, self.shift).solved(history)

    @property
    def level_ratio_(self) -> pd.DataFrame:
        model = self._model
        x = self._shown().y[model.begin :] + model.shift
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(x[:-1] == x[1:], 1.0, x[:-1] / x[1:])
        lower, upper = grey.level_ratio_band(len(x))
        table = {"ratio": ratio, "lower": lower, "upper": upper, "inside": (lower < ratio) & (ratio < upper)}
        return pd.DataFrame(table, index=self._shown().index()[model.begin + 1 :])

    def _posterior_check(self) -> tuple[float, float]:
        model = self._model
        x = self._shown().y[model.begin :]
        # By convention, the first observation is included in the check, with a residual of zero.
        return grey.posterior_check(x, np.nan_to_num(x - model.own_fit(self._shown())))

    @property
    def variance_ratio_(self) -> float:
        return self._posterior_check()[0]

    @property
    def small_error_probability_(self) -> float:
        return self._posterior_check()[1]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"shift": True}, {"unbiased": True, "window": 12, "shift": True}]
