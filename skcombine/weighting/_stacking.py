"""The convex combination of quantile forecasts with the least pinball loss, shrunk towards prior weights."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats

_ITERATIONS = 12  # a fixed number, so that rounding cannot change when it stops
_LARGEST_STEP = 2.0  # in log-odds
_LOWEST = -30.0  # log-odds against the favourite, which is as good as no weight
_SMOOTHING = 0.1  # of a usual loss: the kink of the pinball loss is rounded over this much


def stacked_log_odds(misses: Floats, levels: Floats, priors: Floats, shares: Floats, evidence: float) -> Floats:
    """By how much to raise each member's log-odds, to minimise ``evidence * log(loss) + KL(weights, prior)``.

    ``misses`` is the quantiles less the actual, as (rows, members, levels), in units of a usual loss. ``priors`` is
    (rows, members), and zero where a member is absent: its weight then goes to the others. ``shares`` is how much
    each row counts, and sums to one. The steps are Gauss-Newton's.
    """
    count = priors.shape[1]
    log_odds, prior = np.zeros(count), shares @ (priors / priors.sum(axis=1, keepdims=True))
    # With the rows on the last axis, where NumPy is quick.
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
        # Over the weights, so that a member with little weight moves as readily as any.
        factors = evidence / (loss * weights)
        residuals = log_odds - weights @ log_odds + factors * gradient
        step = np.linalg.solve(np.eye(count) + factors[:, None] * curvature, residuals)
        log_odds = log_odds - np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        log_odds = np.maximum(log_odds - log_odds.max(), _LOWEST)
    return log_odds
