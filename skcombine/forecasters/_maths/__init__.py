"""The models' arithmetic, on plain arrays."""
