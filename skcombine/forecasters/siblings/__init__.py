"""Forecasts for a new series, which borrow the season and the error distribution of the others in its panel."""
