"""Combining, on arrays: members -> origins -> backtest -> record -> weights -> forecasts -> intervals -> updates."""
