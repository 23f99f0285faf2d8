"""Forecasts of totals and of their parts that add up."""
