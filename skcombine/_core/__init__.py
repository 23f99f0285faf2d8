"""Private foundations: input handling, the sktime base class, and small shared tools."""
