import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import ndtri, softmax

from skcombine.combiners.engine._calibration import learn_interval_scales
from skcombine.weighting import QuantileLossWeights
from skcombine.weighting._quantile_loss import learn_panel_log_odds
from skcombine.weighting._quantile_sample import QuantileSample
from skcombine.weighting._stacking import stacked_log_odds

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def sample(errors, claims, rows, seed=0):
    """Members that miss an actual of 100 by these standard deviations, and claim those."""
    points = 100 + np.random.default_rng(seed).normal(size=(rows, len(errors))) * errors
    quantiles, ones = points[None, :, None] + np.outer(ndtri(LEVELS), claims), np.ones((1, rows), int)
    return QuantileSample(quantiles, LEVELS, 100.0 * ones, np.arange(rows)[None], ones, ones > 0)


def test_weights_by_hand():
    # Losses of 0.5 and 1, beside a floor of 2% of the median's 0.75. After 15 errors the power of 6 is halved.
    odds = ((1 + 0.015) / (0.5 + 0.015)) ** 3
    rule = QuantileLossWeights().fit([[11, 12]] * 15, [10] * 15)
    assert_allclose(rule.weights_, [odds / (1 + odds), 1 / (1 + odds)])


def test_a_longer_backtest_is_trusted_more():
    weights = [QuantileLossWeights().fit([[11, 11.5]] * rows, [10] * rows).weights_[0] for rows in (1, 10, 1000)]
    assert weights[0] < 0.55 < weights[1] < 0.9 < weights[2]


def test_like_members_do_not_win_by_their_number():
    rule = QuantileLossWeights(dict.fromkeys(range(5), "twins")).fit([[9] * 5 + [11]], [10])
    assert_allclose(rule.weights_, [0.1] * 5 + [0.5])


def test_a_member_that_skipped_the_hard_rows_gains_nothing_by_it():
    F = np.array([[11, 11]] * 20 + [[30, np.nan]] * 20)
    assert_allclose(QuantileLossWeights().fit(F, [10] * 40).weights_, 0.5)


def test_stacking_finds_the_minimum_that_scipy_does():
    misses, prior = (
        sample([1, 1.5, 3], [1, 1.5, 3], 200).quantiles[0].transpose(0, 2, 1) - 100,
        np.array([0.25, 0.25, 0.5]),
    )

    def objective(log_odds):
        weights = softmax(np.log(prior) + log_odds)
        errors = -np.einsum("m,rml->rl", weights, misses)
        loss = np.mean((LEVELS - 0.5) * errors + np.sqrt(errors**2 + 0.01) / 2)
        return 8 * np.log(loss) + weights @ np.log(weights / prior)

    found = stacked_log_odds(misses, LEVELS, np.tile(prior, (200, 1)), np.full(200, 1 / 200), 8.0)
    expected = minimize(objective, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}).x
    assert_allclose(softmax(np.log(prior) + found), softmax(np.log(prior) + expected), atol=0.01)


def test_a_panel_tells_what_one_short_backtest_cannot():
    rule = QuantileLossWeights()._for_members(["good", "bad"], ["good", "bad"])
    samples = [sample([1, 3], [1, 3], 2, seed) for seed in range(200)]
    log_odds = learn_panel_log_odds([(rule, one) for one in samples], 200)
    assert np.mean([rule._weigh_block(one, None)[0, 0] for one in samples]) < 0.7
    assert np.mean([rule._weigh_block(one, log_odds)[0, 0] for one in samples]) > 0.9


@pytest.mark.parametrize(
    ("claim", "rows", "low", "high"), [(1, 500, 0.95, 1.05), (0.1, 500, 7, 11), (0.7, 3, 0.97, 1.03)]
)
def test_calibration_corrects_what_is_plain_and_leaves_what_is_chance(claim, rows, low, high):
    below, above = learn_interval_scales(sample([1], [claim], rows), np.ones((1, rows, 1)), None)[0]
    assert low < below < high
    assert low < above < high
