"""The rule of a combiner, whether it is one of ours or any scikit-learn regressor."""

from __future__ import annotations

import copy

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Floats, magnitude, root_mean_square
from skcombine._core.storage.saving import saved
from skcombine.weighting._base import Regressor, Rule, fill_missing, with_actuals


@saved("regressor_rule")
class RegressorRule:
    """Gives any scikit-learn regressor the array-level methods of ``Rule``."""

    _learns = True
    weights_: Floats

    def __init__(self, regressor: Regressor, names: list[str]) -> None:
        self.regressor, self.names = regressor, names

    def _table(self, F: Floats) -> pd.DataFrame:
        # The columns are sorted by name, because trees and the like depend on the order of their features.
        return pd.DataFrame(fill_missing(F, np.ones(F.shape[1])), columns=self.names)[sorted(self.names)]

    def _learn(self, F: Floats, y: Floats) -> None:
        F, y = with_actuals(F, np.where(np.isnan(F).all(axis=1), np.nan, y))
        self.regressor = clone(self.regressor).fit(self._table(F), y)
        # A weight is the mean response to a typical error in a member. For a linear model, that is its coefficient.
        nudge, rows = root_mean_square(F - y[:, None]) or magnitude(y), fill_missing(F[-200:], np.ones(F.shape[1]))
        responses = [self._combine(rows + step) - self._combine(rows - step) for step in nudge * np.eye(F.shape[1])]
        self.weights_ = np.mean(responses, axis=1) / (2 * nudge)

    def _combine(self, F: Floats) -> Floats:
        return np.asarray(self.regressor.predict(self._table(F)), dtype=float).ravel()


FittedRule = Rule | RegressorRule


def prepare_rule(weighting: Regressor, names: list[str], kept: list[str]) -> FittedRule:
    """Return an unfitted copy of ``weighting`` for the ``kept`` members."""
    if isinstance(weighting, Rule) and weighting._is_driven_by_hooks():
        weighting._check_params()
        # To clone takes as long as to fit a quick member, and is needless for an unfitted rule of plain settings.
        is_plain = all(isinstance(value, str | float | int | dict | None) for value in vars(weighting).values())
        return (copy.copy if is_plain else clone)(weighting)._for_members(names, kept)
    return RegressorRule(clone(weighting), kept)
