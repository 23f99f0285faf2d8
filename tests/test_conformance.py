"""sktime's and scikit-learn's own suites, whole. The one setting that is left out has its reason below."""

import pytest
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import parametrize_with_checks
from sktime.forecasting.compose import make_reduction
from sktime.utils.estimator_checks import check_estimator
from support import RULES, needs_torch

import skcombine
from skcombine import metrics

SKTIME_CLASSES = [
    pytest.param(getattr(module, name), marks=[needs_torch] * (name == "PretrainedForecaster"))
    for module in (skcombine, metrics)
    for name in module.__all__
    if name[0].isupper()
]
# A member that needs the horizon at fit changes the combiner's tags, and so the checks that apply.
FIXED_HORIZON = skcombine.Combiner([("direct", make_reduction(LinearRegression(), "direct", window_length=2))])


@pytest.mark.conformance
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [*SKTIME_CLASSES, FIXED_HORIZON], ids=lambda kind: getattr(kind, "__name__", "fixed"))
def test_sktime_suite(kind):
    results = check_estimator(kind, verbose=False)
    assert len(results) > 50
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@parametrize_with_checks([rule for rule in RULES if getattr(rule, "loss", None) != "mape"])
def test_scikit_learn_suite(estimator, check):
    # Percentage losses are left out only because these checks use targets that contain zeros.
    check(estimator)
