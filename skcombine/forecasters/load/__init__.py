"""Regressions of load on the calendar, the weather and recent load."""
