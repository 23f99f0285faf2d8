"""Plots of forecasts, weights and errors. Each draws on the axes that it is given, and returns them."""

from skcombine.plotting._errors import plot_error_by_horizon, plot_member_errors
from skcombine.plotting._evaluation import plot_error_by_series, plot_error_by_step, plot_past_forecasts
from skcombine.plotting._forecast import plot_components, plot_forecast, plot_response
from skcombine.plotting._weights import plot_shapley, plot_weight_path, plot_weights

__all__ = [
    "plot_components",
    "plot_error_by_horizon",
    "plot_error_by_series",
    "plot_error_by_step",
    "plot_forecast",
    "plot_member_errors",
    "plot_past_forecasts",
    "plot_response",
    "plot_shapley",
    "plot_weight_path",
    "plot_weights",
]
