"""Joint futures: a Gaussian copula, learned from the backtest, over the forecast's own quantiles."""
