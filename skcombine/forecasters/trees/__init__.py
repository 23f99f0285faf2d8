"""A quantile regression forest over a panel."""
