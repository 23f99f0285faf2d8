import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import forecast_table

from skcombine import weighting as w

REGRET_RULES = [w.MLPolyWeights, w.BOAWeights, w.FixedShareWeights]


def fuzzy_by_plain_loop(F, y, recent, window, alpha, freshness):
    errors, path = np.abs(F - y[:, None]), [np.full(F.shape[1], 1 / F.shape[1])]
    for t in range(1, len(y) + 1):
        last = errors[max(t - recent, 0) : t]
        a = np.average(last, axis=0, weights=[freshness(place) for place in range(window - len(last) + 1, window + 1)])
        s = errors[max(t - window, 0) : t].sum(axis=0)
        k = 1 - (alpha * a / a.max() + (1 - alpha) * s / s.max())
        path.append(k / k.sum())
    return np.array(path)


@pytest.mark.parametrize("seed", range(6))
def test_fuzzy_kernel_equals_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    F, y = forecast_table(50, int(rng.integers(2, 7)), seed)
    recent = int(rng.integers(1, 6))
    settings = (recent, recent + int(rng.integers(1, 6)), rng.random(), [np.sqrt, np.exp, lambda t: 1.0][seed % 3])
    rule = w.FuzzyWeights(*settings).fit(F, y)
    assert_allclose(np.vstack([rule.weight_path_, rule.weights_]), fuzzy_by_plain_loop(F, y, *settings), atol=1e-12)


def test_fuzzy_ties_floor_and_newcomers():
    assert_allclose(w.FuzzyWeights().fit([[9, 11]] * 6, [10] * 6).weight_path_, 0.5)
    assert_allclose(w.FuzzyWeights().fit([[9, 15]], [10]).weights_, [1, 0])
    assert_allclose(w.FuzzyWeights(floor=0.1).fit([[9, 15]], [10]).weights_, [0.9, 0.1])
    assert_allclose(w.FuzzyWeights().fit([[9, 15, np.nan]], [10]).weights_, [2 / 3, 0, 1 / 3])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"recent": 5}, r"window must be more than recent \(5\)"),
        ({"alpha": 2}, "alpha must be a number"),
        ({"floor": 0.3}, "too high for 4 members. Use at most 0.25"),
        ({"freshness": "cubic"}, "freshness must be one of"),
        ({"freshness": lambda t: 1 / t}, "non-decreasing"),
    ],
)
def test_bad_fuzzy_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        w.FuzzyWeights(**params).fit(*forecast_table())


@pytest.mark.parametrize("kind", REGRET_RULES)
def test_kernels_equal_the_formulas_in_the_datas_units(kind):
    F, y = forecast_table(80)
    count = F.shape[1]
    weights, totals, squares, bound, variance, old_rate, path = np.full(count, 1 / count), 0.0, 0.0, 0.0, 0.0, None, []
    for t, (row, actual) in enumerate(zip(F, y, strict=True), 1):
        path.append(weights)
        regrets = 2 * (weights @ row - actual) * (weights @ row - row)
        bound, squares = max(bound, np.abs(regrets).max()), squares + regrets**2
        if kind is w.MLPolyWeights:
            totals = totals + regrets
            weights = np.maximum(totals, 0) / (bound**2 + squares)
        elif kind is w.BOAWeights:
            rates = np.minimum(1 / (2 * bound), np.sqrt(np.log(count) / squares))
            totals = totals + regrets - rates * regrets**2
            weights = rates * np.exp(rates * totals)
        else:
            variance += weights @ regrets**2
            rate = np.sqrt(np.log(count * (t + 1)) / (bound**2 + variance))
            moved = weights ** min(rate / (old_rate or rate), 1) * np.exp(rate * regrets)
            weights, old_rate = t * moved / moved.sum() + 1 / count, rate
        weights = weights / weights.sum()
    assert_allclose(kind().fit(F, y).weight_path_, path, atol=1e-9)


@pytest.mark.parametrize("kind", REGRET_RULES)
def test_mean_regret_against_the_best_blend_vanishes(kind):
    F, y = forecast_table(200_000)
    F += [2, -1, 4, 0]
    loss = np.mean(((kind().fit(F, y).weight_path_ * F).sum(axis=1) - y) ** 2)
    assert loss < 1.03 * np.mean((w.LeastSquaresWeights().fit(F, y).predict(F) - y) ** 2)


def test_fixed_share_follows_members_that_take_turns():
    F, y = forecast_table(3000, 2)
    F[np.arange(3000), np.arange(3000) // 500 % 2] += 10
    loss = np.mean(((w.FixedShareWeights().fit(F, y).weight_path_ * F).sum(axis=1) - y) ** 2)
    assert loss < 0.35 * np.mean((w.LeastSquaresWeights().fit(F, y).predict(F) - y) ** 2)
