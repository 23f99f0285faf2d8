import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcombine import plotting

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.period_range("2024-01-01", periods=6, freq="D", name="day")
SALES = {"a": [8.0, 9, 10, 10, 20, 20], "b": [1.0, 3, 2, 2, 4, 4]}
Y = pd.concat({item: pd.Series(values, DAYS) for item, values in SALES.items()}, names=["item"])
TABLE = pd.DataFrame(
    {"item": [*"aaaabbbb"], "day": [*DAYS[2:]] * 2, "step": [1, 2] * 4, "forecast": [11.0, 12, 21, 22, 3, 4, 5, 6]}
).assign(**{"model": "plan", "0.1": 0.0, "0.9": 30.0})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_past_forecasts_have_a_line_and_a_band_for_each_cutoff():
    ax = plotting.plot_past_forecasts(TABLE, Y, series="b", last=2)
    assert_allclose(ax.lines[0].get_ydata(), SALES["b"])
    assert [list(line.get_ydata()) for line in ax.lines[-2:]] == [[3, 4], [5, 6]]
    assert len(ax.collections) == 2
    assert [text.get_text() for text in ax.get_legend().texts] == ["actual", "plan", "80% interval"]
    with pytest.raises(ValueError, match="series='a'"):
        plotting.plot_past_forecasts(TABLE, Y)


def test_error_by_step():
    line = plotting.plot_error_by_step(TABLE, Y, sp=1).lines[0]
    assert_allclose(line.get_xydata(), [[1, 4 / 36], [2, 8 / 36]])
    with pytest.raises(ValueError, match="coverage is undefined"):
        plotting.plot_error_by_step(TABLE.drop(columns="0.1"), Y, "coverage", sp=1)


def test_error_by_series_puts_the_worst_first():
    ax = plotting.plot_error_by_series(TABLE, Y, sp=1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    assert_allclose(ax.lines[0].get_xdata(), [6 / 12, 6 / 60])
    assert "worst 1 of 2" in plotting.plot_error_by_series(TABLE, Y, sp=1, worst=1).get_title("left")
