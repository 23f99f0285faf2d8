"""The training of DemandNet. Run ``python -m skcombine._training --help``. Only this package needs torch."""
