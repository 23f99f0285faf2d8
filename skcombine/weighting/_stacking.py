"""The convex combination of quantile forecasts with the least pinball loss, shrunk towards prior weights."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats

_ITERATIONS = 12  # The count is fixed, so that rounding cannot change when the solver stops.
_LARGEST_STEP = 2.0  # in log-odds
_LOWEST = -30.0  # The lowest log-odds against the leading member, which is in effect zero weight.
_SMOOTHING = 0.1  # The width over which the kink of the pinball loss is smoothed, in units of a typical loss.


def stacked_log_odds(misses: Floats, levels: Floats, priors: Floats, shares: Floats, evidence: float) -> Floats:
    """Return the shifts of the members' log-odds that minimise ``evidence * log(loss) + KL(weights, prior)``.

    ``misses`` holds the quantile forecasts minus the actual, with the shape (rows, members, levels), in units of a
    typical loss. ``priors`` holds the prior weights, with the shape (rows, members). A prior weight is zero where the
    member is absent, and the other members then share its weight. ``shares`` holds the row weights, which sum to one.
    The solver takes Gauss-Newton steps.
    """
    count = priors.shape[1]
    log_odds, prior = np.zeros(count), shares @ (priors / priors.sum(axis=1, keepdims=True))
    # The rows are moved to the last axis, along which NumPy is fastest.
    by_member, by_prior, sides = misses.transpose(1, 2, 0).copy(), priors.T.copy(), levels[:, None] - 0.5
    for _ in range(_ITERATIONS):
        odds = np.exp(log_odds)
        weights, by_row = prior * odds / (prior @ odds), by_prior * odds[:, None] / (priors @ odds)
        mixed = np.einsum("mr,mlr->lr", by_row, by_member)
        errors = -mixed
        sizes = np.sqrt(errors**2 + _SMOOTHING**2)
        loss = shares @ (sides * errors + sizes / 2).sum(axis=0)
        responses = by_member - mixed
        responses *= by_row[:, None, :]
        flat = responses.reshape(count, -1)
        gradient = -flat @ (shares * (sides + errors / sizes / 2)).ravel()
        responses *= np.sqrt(shares / sizes / 2)
        curvature = flat @ flat.T
        # The gradient and the curvature are divided by the weights, so that a member with little weight moves as
        # readily as any other.
        factors = evidence / (loss * weights)
        residuals = log_odds - weights @ log_odds + factors * gradient
        step = np.linalg.solve(np.eye(count) + factors[:, None] * curvature, residuals)
        log_odds = log_odds - np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        log_odds = np.maximum(log_odds - log_odds.max(), _LOWEST)
    return log_odds
