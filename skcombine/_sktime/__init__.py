"""The bridge to sktime: our base forecaster, and other libraries' forecasters as members."""
