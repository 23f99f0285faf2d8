"""Dynamic regression on the calendar and covariates."""
