"""Histories, panels, the time axis, calendars and covariates."""
