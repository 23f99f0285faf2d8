"""The ridge regression whose residuals the forest learns, and the choice between y and its logarithm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import History
from skcombine.forecasters.trees._examples import Examples
from skcombine.forecasters.trees._inputs import Inputs

# These ridge penalties are measured in rows. The first applies to the common coefficients, and the second to the
# departure of one group of steps from the common coefficients.
_RIDGE, _STEP_RIDGE = 30.0, 300.0
_SMALL_ERROR = 0.5  # The loss is quadratic for errors of up to this many scales, and linear beyond.
# Each group of steps has its own regression. These are the last steps of the groups, and the final group has no end.
_STEP_GROUPS = np.array([1, 2, 4, 7, 11, 15, 19, 24])
# Logarithms are tried on this share of the usual maximum of pairs, and on at most this many series.
_TRIAL_SHARE, _TRIAL_SERIES = 0.2, 200
# Logarithms are chosen only if their error is below this share of the error without them. In a near tie, y itself is
# safer, because logarithms can give an extreme tail.
_CLEARLY = 0.98
# Logarithms are not tried if more than this share of the rows are zero, because they would distort the mean, on which
# intermittent demand is planned.
_MOST_ZEROS = 0.02


def regressions(examples: Examples) -> Floats:
    """Return the coefficients of each group of steps, as (groups, inputs + 1).

    Each group's coefficients are shrunk towards the coefficients of one regression on all the steps.
    """
    groups = np.searchsorted(_STEP_GROUPS, examples.steps)
    rows = [np.flatnonzero(groups == group) for group in range(len(_STEP_GROUPS) + 1)]
    parts = [(np.column_stack([examples.table[own], np.ones(len(own))]), examples.actual[own]) for own in rows]
    identity = np.eye(examples.table.shape[1] + 1)
    common = np.zeros(len(identity))
    for _ in range(2):  # Iteratively reweighted least squares makes large errors count as if the loss were absolute.
        grams, sides = [], []
        for design, actual in parts:
            roots = np.maximum(np.abs(actual - design @ common), _SMALL_ERROR) ** -0.5
            weighted = design * roots[:, None]
            grams.append(weighted.T @ weighted)
            sides.append(weighted.T @ (actual * roots))
        common = np.linalg.solve(np.sum(grams, axis=0) + _RIDGE * identity, np.sum(sides, axis=0))
    pairs = zip(grams, sides, strict=True)
    return common + np.array(
        [np.linalg.solve(gram + _STEP_RIDGE * identity, side - gram @ common) for gram, side in pairs]
    )


def with_regression(table: Floats, steps: Ints, coefficients: Floats) -> Floats:
    """Return the table of inputs with the regression's forecast as an extra last column."""
    own = coefficients[np.searchsorted(_STEP_GROUPS, steps)]
    return np.column_stack([table, (np.einsum("ri,ri->r", table, own[:, :-1]) + own[:, -1]).astype(np.float32)])


def on_best_scale(inputs: Inputs, histories: Sequence[History], horizon: int, seed: int) -> Inputs:
    """Return ``inputs``, with ``in_logs`` set if logarithms clearly lower the regression's error.

    Logarithms help where effects multiply, or where peaks are far above the usual value.
    """
    histories = histories[:_TRIAL_SERIES]
    if np.mean([np.mean(history.y == 0) for history in histories]) > _MOST_ZEROS:
        return inputs
    forms = (inputs, replace(inputs, in_logs=True))
    plain, logged = (
        Examples.drawn(form, histories, horizon, np.random.default_rng(seed), _TRIAL_SHARE) for form in forms
    )
    if plain is None or logged is None or len(plain.actual) != len(logged.actual):
        return inputs
    actual, losses = plain.restored(inputs, plain.actual), []
    for form, examples in zip(forms, (plain, logged), strict=True):
        made = examples.restored(form, with_regression(examples.table, examples.steps, regressions(examples))[:, -1])
        losses.append(np.mean(np.abs(made - actual) / (plain.units * plain.scales)))
    return forms[int(losses[1] < _CLEARLY * losses[0])]
