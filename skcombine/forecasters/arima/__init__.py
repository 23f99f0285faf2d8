"""ARIMA models."""
