"""Sales as they are recorded: calendars of trade, awkward covariates, returns, closures and new products."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose, assert_array_equal

import skcombine as sk

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
DAYS = pd.date_range("2024-01-01", periods=294)
WEEK = np.array([1, 1, 1, 1, 1.2, 1.4, 0.8])


def noisy(truth, size=0.04, seed=0):
    return truth * np.random.default_rng(seed).lognormal(0, size, len(truth))


def errors(truth, horizon, model=None, X=None, size=0.04):
    model = (model or sk.AutoCombiner()).fit(noisy(truth, size)[:-horizon], X, fh=horizon)
    return (model.predict(X=X) / truth[-horizon:] - 1).abs()


def paid_by(days, due):
    """The last weekday up to that day of each month."""
    return days.isin([pd.offsets.BDay().rollback(day) for day in days[days.day == due]])


@pytest.mark.parametrize(
    ("count", "is_peak"),
    [
        (300, lambda days: days.day == 10),
        (300, lambda days: days.is_month_end),
        (700, lambda days: paid_by(days, 25)),
        (700, lambda days: days.isin(pd.date_range(days[0], days[-1], freq="BMS"))),
        (1200, lambda days: (days.month == 11) & (days.day == 11)),
    ],
    ids=["the 10th", "the last day", "payday", "the first working day", "a date each year"],
)
def test_peaks_on_recurring_days_are_forecast(count, is_peak):
    days = pd.date_range(end="2024-12-05", periods=count)
    found = errors(pd.Series(200 * WEEK[days.day_of_week] * (1 + is_peak(days)), days), 45)
    peaks = is_peak(days)[-45:]
    assert found[peaks].mean() < 0.15
    assert found[~peaks].mean() < 0.04


def test_noise_shows_no_recurring_days():
    days = pd.date_range("2021-01-01", periods=900)
    for seed in range(5):
        y = noisy(pd.Series(100 * WEEK[days.day_of_week], days), 0.2, seed)
        assert not sk.RegressionForecaster().fit(y)._model.terms.recurring


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_a_months_trading_days_are_used(freq):
    months = pd.date_range("2018-01-01", periods=84, freq=freq)
    starts = months.to_period("M").to_timestamp().to_numpy("datetime64[D]")
    truth = pd.Series(
        50.0 * np.busday_count(starts, (starts.astype("datetime64[M]") + 1).astype("datetime64[D]")), months
    )
    assert errors(truth, 12, size=0.01).mean() < 0.012  # repeating last year errs by 0.04


@pytest.mark.parametrize(
    ("freq", "is_end"), [("W-MON", False), ("W-SUN", True), ("W-FRI", True), ("MS", False), ("ME", True)]
)
def test_easter_moves_whichever_end_of_its_period_a_date_marks(freq, is_end):
    days = pd.date_range("2013-01-01", "2024-06-30")
    feasts = {easter(year) - pd.Timedelta(days=2): "Good Friday" for year in range(2013, 2026)}
    daily = pd.Series(10.0 + 100 * days.isin(pd.to_datetime(list(feasts))), days)
    side = "right" if is_end else "left"
    truth = daily.resample(freq, closed=side, label=side).sum()[1:-1]
    horizon = int((truth.index >= "2024-02").sum())
    assert errors(truth, horizon, sk.AutoCombiner(holidays=feasts), size=0.02).max() < 0.15


@pytest.mark.parametrize(("first", "cutoff", "horizon"), [("2020", "2024-08-31", 91), ("2022", "2024-09-24", 14)])
def test_a_season_of_five_weeks_comes_again(first, cutoff, horizon):
    days = pd.date_range(first, "2024-12-31")
    since = np.asarray((days - pd.to_datetime(days.year.astype(str) + "-09-27")).days)
    mean = pd.Series(np.where((since >= 0) & (since < 35), 40 + 120 * np.sin(np.pi * since / 35), 0), days)
    y = pd.Series(np.random.default_rng(0).poisson(mean), days)[:cutoff]
    forecast = sk.AutoCombiner().fit(y, fh=horizon).predict()
    assert (forecast - mean[forecast.index]).abs().sum() < 0.35 * mean[forecast.index].sum()


def promoted():
    is_on = pd.Series(np.random.default_rng(1).random(len(DAYS)) < 0.12, DAYS)
    is_on.iloc[[282, 289]] = True
    return is_on, 100 * WEEK[DAYS.day_of_week] * (1 + 0.8 * is_on)


@pytest.mark.parametrize("mark", [1.0, True, "yes", 0.25])
def test_blanks_beside_a_promotion_mean_none(mark):
    is_on, truth = promoted()
    with pytest.warns(UserWarning, match="'promotion' seems to mark events"):
        assert errors(truth, 14, X=is_on.map({True: mark}).to_frame("promotion")).max() < 0.1


def test_gaps_in_a_measured_covariate_stay_gaps():
    heat = pd.Series(np.random.default_rng(0).normal(20, 4, len(DAYS)), DAYS)
    X = heat.where((np.arange(len(DAYS)) % 3 == 0) | (DAYS[-15] < DAYS)).to_frame("heat")
    assert np.isnan(sk.RegressionForecaster().fit(5 * heat[:-14], X)._history.X.rows.values).sum() == 186


def with_footfall():
    is_on, truth = promoted()
    return truth, pd.DataFrame({"promotion": is_on * 1.0, "footfall": noisy(truth, 0.03)})


@pytest.mark.parametrize(
    "kind", [sk.AutoCombiner, lambda **own: sk.Combiner([("r", sk.RegressionForecaster())], **own)]
)
def test_a_past_only_column_reaches_neither_the_backtest_nor_the_forecast(kind):
    truth, X = with_footfall()
    y = noisy(truth)[:280]
    plain = kind().fit(y[:270], X[["promotion"]], fh=14).update(y[270:], X[["promotion"]], update_params=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "X ")
        model = kind(past_only=["footfall"]).fit(y[:270], X, fh=14).update(y[270:], X, update_params=False)
        for ahead in (X, X[["promotion"]], X.assign(footfall=np.nan)):
            assert_array_equal(model.predict(X=ahead), plain.predict(X=X[["promotion"]]))
    assert_array_equal(model.backtest_.forecasts, plain.backtest_.forecasts)


@pytest.mark.parametrize(
    ("past_only", "error", "message"),
    [(["fotfall"], ValueError, "names 'fotfall', but X has"), ("footfall", TypeError, "must be a list of columns")],
)
def test_a_wrong_past_only_is_refused(past_only, error, message):
    truth, X = with_footfall()
    with pytest.raises(error, match=message):
        sk.AutoCombiner(past_only=past_only).fit(truth, X)


def test_an_undeclared_column_that_is_missing_ahead_is_estimated_from_the_rest():
    truth, X = with_footfall()
    model = sk.AutoCombiner().fit(noisy(truth)[:280], X, fh=14)
    with pytest.warns(UserWarning, match="no value of 'footfall'.*past_only"):
        assert (model.predict(X=X[["promotion"]]) / truth[280:] - 1).abs().mean() < 0.07


def test_a_new_label_is_named():
    is_on, truth = promoted()
    X = is_on.map({True: "leaflet", False: "none"}).to_frame("promotion")
    X.iloc[285] = "leaflett"
    with pytest.warns(UserWarning, match="never had, 'leaflett'"):
        assert errors(truth, 14, X=X).drop(DAYS[285]).max() < 0.1


def test_a_price_that_moved_by_cents_says_little_of_a_large_move():
    weeks = pd.date_range("2022-01-03", periods=108, freq="W-MON")
    X = pd.DataFrame({"price": np.select([np.arange(108) < 60, np.arange(108) < 104], [9.99, 9.97], 8.49)}, weeks)
    y = noisy(pd.Series(np.where(np.arange(104) < 60, 50.0, 52), weeks[:104]), 0.02)
    # A line through those two levels would give 200.
    with pytest.warns(UserWarning, match="'price' is 8.49 at 2024-01-01, but has only been from 9.97 to 9.99"):
        assert_allclose(sk.RegressionForecaster().fit(y, X).predict(4, X), 56, rtol=0.04)


@pytest.mark.parametrize(("share", "available"), [(0.0, None), (0.2, "open")])
def test_a_flagged_closure_is_left_out_and_forecast_when_it_comes_again(share, available):
    months, t = pd.period_range("2018-01", periods=72, freq="M"), np.arange(72)
    X = pd.DataFrame({"open": np.where(np.isin(t, [51, 52, 53, 66]), share, 1)}, months)
    usual = pd.Series((500 + 5 * t) * (1 + 0.2 * np.sin(t * np.pi / 6)), months)
    model = sk.AutoCombiner(available=available).fit(noisy(usual * X["open"], 0.02)[:60], X, fh=12)
    ratios = model.predict(X=X) / usual[60:]
    assert_allclose(ratios.drop(months[66]), 1, atol=0.05)
    assert ratios[months[66]] == pytest.approx(share, abs=0.06)
    assert ("(available)" if available else "(closure)") in model.choices_.index


def slow_demand():
    rng = np.random.default_rng(0)
    return pd.Series(
        (rng.random(120) < 0.3) * (1.0 + rng.poisson(3, 120)), pd.period_range("2022", periods=120, freq="W")
    )


def both(model):
    return np.column_stack([model.predict(), model.predict_quantiles(alpha=[0.05, 0.95])])


@pytest.mark.parametrize("update_params", [False, True])
def test_a_return_is_no_demand_in_a_fit_or_in_an_update(update_params):
    clean = slow_demand().mask(lambda y: np.isin(np.arange(120), [30, 117]), 0)
    results = [both(sk.AutoCombiner().fit(clean[:115], fh=4).update(clean[115:], update_params=update_params))]
    for rows in ([30], [117]):
        y = clean.mask(np.isin(np.arange(120), rows), -2)
        with pytest.warns(UserWarning, match="read as returns"):
            results.append(both(sk.AutoCombiner().fit(y[:115], fh=4).update(y[115:], update_params=update_params)))
    assert_array_equal(results[1:], [results[0]] * 2)


def test_a_net_figure_keeps_its_negative_values():
    y = slow_demand() * np.where(np.arange(120) % 2, -1, 1)
    assert sk.AutoCombiner().fit(y, fh=4).predict_quantiles(alpha=[0.05]).max().item() < -1


@pytest.mark.parametrize("tiny", [0.01, 1e-9])
def test_a_tiny_value_stands_for_zero(tiny):
    y = slow_demand()
    assert_array_equal(both(sk.AutoCombiner().fit(y.replace(0, tiny), fh=4)), both(sk.AutoCombiner().fit(y, fh=4)))


MONTHS = pd.period_range("2020-01", periods=64, freq="M")
SEASON = pd.Series(1 + 0.6 * np.sin(2 * np.pi * (MONTHS.month - 4) / 12), MONTHS)
OLD = {f"old {n}": noisy(50 * (n + 1) * SEASON[n:52], 0.05, n) for n in range(8)}


@pytest.mark.parametrize("rows", [1, 2, 4, 7])
@pytest.mark.parametrize("route", ["fit", "update", "update without estimating"])
def test_a_new_product_borrows_its_siblings_season_and_spread(rows, route):
    new = {"new": 120 * SEASON[52 - rows : 52]}
    if route == "fit":
        model = sk.AutoCombiner().fit(pd.concat(OLD | new).to_frame("y"), fh=12)
    else:
        model = sk.AutoCombiner().fit(pd.concat(OLD).to_frame("y"), fh=12)
        model.update(pd.concat(new).to_frame("y"), update_params=route == "update")
    truth = 120 * SEASON[52:].to_numpy()
    assert np.abs(model.predict().loc["new", "y"] / truth - 1).mean() < 0.1
    assert np.mean(model.predict_interval(coverage=0.9).loc["new"].iloc[:, 1] / truth) == pytest.approx(1.2, abs=0.17)
    assert model.weights_.loc["new", "siblings"] > 0.7
    assert model.weights_.drop("new")["siblings"].eq(0).all()
    for report in (model.summary(), model.summary(by_series=False), model.choices_, model.backtest_.errors):
        assert len(report)


@pytest.mark.parametrize("update_params", [False, True])
def test_a_new_product_grows_up_row_by_row(update_params):
    model = sk.AutoCombiner().fit(pd.concat(OLD | {"new": 120 * SEASON[51:52]}).to_frame("y"), fh=3)
    for row in range(52, 58):
        model.update(pd.concat({"new": 150 * SEASON[row : row + 1]}).to_frame("y"), update_params=update_params)
    assert_allclose(model.predict().loc["new", "y"], 150 * SEASON[58:61], rtol=0.15)


def test_a_stub_without_siblings_is_still_refused():
    with pytest.raises(ValueError, match="'new'.*at least 4 points"):
        sk.AutoCombiner(pooling="local").fit(pd.concat(OLD | {"new": SEASON[50:52]}).to_frame("y"))


def steady_demand(kind, rng):
    freq, count, horizon = [("h", 24 * 50, 48), ("D", 200, 28), ("W", 130, 13), ("MS", 60, 12)][rng.integers(4)]
    t, period = np.arange(count), {"h": 24, "D": 7, "W": 52, "MS": 12}[freq]
    wave = np.sin(2 * np.pi * t / period)
    values = {
        "smooth": lambda: (10 + 4 * wave) * rng.lognormal(0, 0.05, count),
        "skewed": lambda: rng.lognormal(wave / 2, 0.9, count),
        "spiky": lambda: (
            rng.lognormal(-2, 0.3, count) + (rng.random(count) < 0.2 + 0.15 * wave) * rng.uniform(1, 4, count)
        ),
        "counts": lambda: rng.poisson(2 + 1.5 * wave, count),
        "lumpy": lambda: (rng.random(count) < 0.15) * rng.gamma(1, 20, count).round(),
        "solar": lambda: np.maximum(wave, 0).round(6) * rng.uniform(2, 20, count),
        "net": lambda: 1 + 5 * wave * rng.uniform(0, 1, count) + rng.normal(0, 0.5, count),
        "saturated": lambda: np.clip(8 + 6 * wave + rng.normal(0, 3, count), 0, 10),
        "near zero": lambda: rng.lognormal(-4, 1, count) + (wave > 0.3) * rng.uniform(5, 9, count),
    }[kind]()
    y = pd.Series(values * 10.0 ** rng.integers(-2, 5), pd.date_range("2021-01-01", periods=count, freq=freq))
    return y.mask(rng.random(count) < rng.choice([0, 0.1])), horizon


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "kind", ["smooth", "skewed", "spiky", "counts", "lumpy", "solar", "net", "saturated", "near zero"]
)
def test_a_steady_series_is_forecast_near_its_recorded_range(kind):
    for seed in range(10):
        y, horizon = steady_demand(kind, np.random.default_rng([seed, len(kind)]))
        model = sk.AutoCombiner().fit(y, fh=horizon)
        low, high, span = y.min(), y.max(), y.max() - y.min()
        forecast, quantiles = model.predict(), model.predict_quantiles(alpha=[0.025, 0.975]).to_numpy()
        assert forecast.between(low - 0.2 * span, high + 0.2 * span).all(), seed
        assert quantiles.min() >= (0 if low >= 0 else low - span), seed
        assert quantiles.max() <= high + span, seed


@pytest.mark.parametrize("factor", [0.3, 2.0])
@pytest.mark.parametrize("seen", [290, 300])
def test_the_forest_follows_a_level_shift_like_none_that_it_has_seen(factor, seen):
    days = pd.date_range("2023-01-01", periods=314)
    truth = pd.DataFrame(dict.fromkeys(range(5), 100 * WEEK[days.day_of_week]), days)
    truth.iloc[293:, 0] *= factor
    y = truth * np.random.default_rng(0).lognormal(0, 0.04, truth.shape)
    model = sk.AutoCombiner().fit(y[:seen], fh=14).update(y[280:300], update_params=False)
    assert (model.predict_members().loc[0, "trees"] / truth[0][300:] - 1).abs().mean() < 0.06
