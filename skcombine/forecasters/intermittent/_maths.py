"""Demand rates and quantiles for intermittent series.

The smoothing functions return, for every row, the demand rate as estimated after that row. They skip rows of NaN.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

from skcombine._core.data.arrays import Flags, Floats, Ints, counting_unit
from skcombine._core.runtime.jit import kernel


@kernel()
def smooth_totals(y: Floats, size: int, alpha: float, from_mean: bool) -> Floats:
    """Return, for each row, the exponentially smoothed mean of the blocks of ``size`` rows that lead up to that row.

    The blocks do not overlap, and the last block ends at the row. ADIDA makes this calculation for the last row only.

    The level starts at the mean of the first block. If ``from_mean``, block n is smoothed with the constant
    ``max(alpha, 1 / n)``, so the level is the running mean of the blocks until 1 / n falls below alpha.
    """
    rates, levels, blocks = np.empty(len(y)), np.zeros(size), np.zeros(size)
    for t in range(len(y)):
        total = known = 0.0
        for row in range(max(t + 1 - size, 0), t + 1):
            if not np.isnan(y[row]):
                total, known = total + y[row], known + 1
        phase = t % size
        if known and t + 1 >= size:
            blocks[phase] += 1
            rate = max(alpha, 1 / blocks[phase]) if from_mean or blocks[phase] == 1 else alpha
            levels[phase] += rate * (total / known - levels[phase])
        rates[t] = levels[phase] if blocks[phase] else total / max(known, 1.0)
    return rates


@kernel()
def blend(y: Floats, sizes: Ints, alphas: Floats, from_mean: Flags, weights: Floats) -> Floats:
    """Return the weighted mean of the rates of several smoothers. The weights must sum to one."""
    rates = np.zeros(len(y))
    for k in range(len(sizes)):
        own = smooth_totals(y, sizes[k], alphas[k], from_mean[k])
        for t in range(len(y)):
            rates[t] += weights[k] * own[t]
    return rates


@kernel()
def block_losses(y: Floats, size: int, alphas: Floats) -> Floats:
    """Return, for each alpha, the sum of squared one-step errors in smoothing the means of blocks of ``size`` rows.

    The blocks do not overlap, and the last block ends at the last row.
    """
    means, losses = smooth_totals(y, size, 1.0, False), np.zeros(len(alphas))
    first = size - 1 + len(y) % size
    for k in range(len(alphas)):
        rates = smooth_totals(y, size, alphas[k], False)
        for t in range(first + size, len(y), size):
            losses[k] += (means[t] - rates[t - size]) ** 2
    return losses


@kernel()
def croston(y: Floats, alpha: float, beta: float, by_probability: bool) -> Floats:
    """Return Croston's demand rate, which is the smoothed order size divided by the smoothed interval between orders.

    If ``by_probability``, the rate is that of Teunter, Syntetos and Babai (TSB): the smoothed order size times the
    smoothed probability of an order. ``alpha`` smooths the sizes, and ``beta`` the intervals or the probability.
    """
    rates, size, other, waited, seen = np.empty(len(y)), np.nan, np.nan, 0.0, False
    for t in range(len(y)):
        if not np.isnan(y[t]):
            waited += 1
            if by_probability:
                other = other + beta * ((y[t] != 0) - other) if seen else 1.0 * (y[t] != 0)
            if y[t] != 0:
                if not by_probability:
                    other = waited if np.isnan(size) else other + beta * (waited - other)
                size, waited = y[t] if np.isnan(size) else size + alpha * (y[t] - size), 0.0
            seen = True
        rates[t] = 0.0 if np.isnan(size) else size * other if by_probability else size / other
    return rates


def order_quantiles(rates: Floats, y: Floats, levels: Floats) -> Floats:
    """Return quantiles of demand as (rates, levels), for periods whose mean demands are ``rates``.

    A period has either no order, or one order of a gamma-distributed size. The gamma distribution is fitted to the
    orders in ``y``, with more weight on recent orders.
    """
    sizes = y[y > 0]
    if not len(sizes):
        return np.zeros((len(rates), len(levels)))
    weights = 0.9 ** np.arange(len(sizes))[::-1]
    mean = float(weights @ sizes / weights.sum())
    # ``spread`` is the squared coefficient of variation of the order sizes. If the series has zeros, a prior term keeps
    # a few orders of equal size from giving a variance of zero.
    spread = (weights @ (sizes / mean - 1) ** 2 + 0.6 * (y == 0).any()) / (weights.sum() + 1) + 1e-12
    chance = np.clip(rates / mean, 1e-12, max(1 - 0.5 * np.mean(y[~np.isnan(y)][-100:] == 0), 1e-12))[:, None]
    within = np.clip((levels - (1 - chance)) / chance, 0, 1 - 1e-12)
    quantiles = gammaincinv(1 / spread, within) * spread * rates[:, None] / chance
    if unit := counting_unit(sizes):
        quantiles = np.where(within > 0, unit * np.maximum(np.round(quantiles / unit), 1), 0.0)
    return quantiles
