"""Kernels, threads, progress bars, warnings and checks of parameters."""
