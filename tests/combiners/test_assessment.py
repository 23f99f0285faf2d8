"""What reports say of a fitted combiner, and the short report of a notebook."""

import numpy as np
import pandas as pd
import pytest

import skcombine as sk
from skcombine.combiners._assessment import assess
from skcombine.combiners._notebook import WithNotebookReport
from skcombine.weighting import EqualWeights

DAYS = pd.date_range("2024-01-01", periods=70)
LAST_VALUE = [("a", sk.RandomWalkForecaster(sp=1)), ("b", sk.RandomWalkForecaster(sp=1))]


def fit(columns, kind=sk.Combiner):
    y = pd.DataFrame(columns, DAYS).rename_axis(index="day", columns="item").T.stack().dropna().to_frame("units")
    return kind(LAST_VALUE, EqualWeights()).fit(y, fh=9)


def test_errors_are_those_of_the_last_value_and_of_the_last_week():
    values = np.random.default_rng(0).uniform(50, 150, 70)
    model = sk.Combiner(LAST_VALUE, EqualWeights()).fit(pd.Series(values, DAYS), fh=9)
    origins, steps = map(np.array, zip(*model.backtest_.actual.index, strict=True))
    origins = DAYS.get_indexer(origins)
    actual, week_before = values[origins + steps], values[origins + steps - np.where(steps > 7, 14, 7)]
    errors = assess(model).errors
    for forecast, wape, bias in (
        (values[origins], errors.wape, errors.bias),
        (week_before, errors.naive_wape, errors.naive_bias),
    ):
        assert wape == pytest.approx(abs(forecast - actual).sum() / actual.sum())
        assert bias == pytest.approx((forecast - actual).sum() / actual.sum())


def test_each_fault_is_pointed_out_and_noise_is_not():
    rng, day = np.random.default_rng(0), np.arange(70)
    columns = {f"noise {j}": rng.poisson(30, 70) for j in range(30)}
    columns |= {"slow": 1.0 * (day % 9 == 0), "weekly": 100 + 50 * (day % 7 == 5), "growing": 1.1**day}
    columns |= {"sold out": np.where(day < 66, 40, 0), "ended": np.where(day < 60, 40, np.nan)}
    found = {one.name: [concern.kind for concern in one.concerns] for one in assess(fit(columns)).series}
    assert (found["weekly"], found["growing"], found["ended"]) == (["Worse than naive"], ["Biased"], ["Ends early"])
    assert "Ends in zeros" in found["sold out"] and "Ends in zeros" not in found["slow"]
    assert not any(found[f"noise {j}"] for j in range(30))


def test_the_short_report_follows_the_fit_and_the_display_setting():
    is_built_in = issubclass(sk.Combiner, WithNotebookReport)
    kind = sk.Combiner if is_built_in else type("Combiner", (WithNotebookReport, sk.Combiner), {})
    assert kind.get_class_tag("capability:pred_int") and not kind.get_class_tag("requires-fh-in-fit")
    assert "WAPE" not in kind(LAST_VALUE)._repr_html_()
    model = fit({"<img src=x>": 1.1 ** np.arange(70), "flat": 5.0}, kind)
    page = model._repr_mimebundle_(include=None, exclude=None)["text/html"]
    assert "fitted on 2 series" in page and "Seasonal naive" in page and "<summary>Parameters" in page
    assert "&lt;img src=x&gt;" in page and "<img" not in page
    assert "fitted on 1 series" in model.drop_series("flat")._repr_html_()
    model.set_config(display="text")
    assert list(model._repr_mimebundle_()) == ["text/plain"] and not hasattr(model, "_repr_html_")
