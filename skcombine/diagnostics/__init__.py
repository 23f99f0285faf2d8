"""Statistical tests on series and on forecasts, which return their results as tidy tables."""

from skcombine.diagnostics._comparison import diebold_mariano, encompassing, model_confidence_set
from skcombine.diagnostics._series import Johansen, integration_order, johansen, lag_selection, ljung_box, unit_root

__all__ = [
    "Johansen",
    "diebold_mariano",
    "encompassing",
    "integration_order",
    "johansen",
    "lag_selection",
    "ljung_box",
    "model_confidence_set",
    "unit_root",
]
