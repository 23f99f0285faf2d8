import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import SingleWindowSplitter

from skcombine import RandomWalkForecaster
from skcombine.metrics import MeanWorstPercentageError, TheilInequalityCoefficient


def test_as_scoring_by_hand():
    scoring = [TheilInequalityCoefficient(), MeanWorstPercentageError(k=2)]
    row = evaluate(
        RandomWalkForecaster(), SingleWindowSplitter([1, 2, 3]), pd.Series([1.0, 2, 1, 4, 2]), scoring=scoring
    ).iloc[0]
    assert row["test_TheilInequalityCoefficient"] == pytest.approx(np.sqrt(5 / 3) / (np.sqrt(7) + 2))
    assert row["test_MeanWorstPercentageError"] == pytest.approx(0.75)


def test_columns_and_limits():
    actual, forecast = pd.DataFrame({"a": [1.0, 2], "b": [0.0, 0]}), pd.DataFrame({"a": [-1.0, -2], "b": [0.0, 0]})
    assert_allclose(TheilInequalityCoefficient(multioutput="raw_values")(actual, forecast), [1, 0])
    assert MeanWorstPercentageError()(actual[["a"]], forecast[["a"]]) == 2
    with pytest.raises(ValueError, match="zero at 0"):
        MeanWorstPercentageError()(actual, forecast)
