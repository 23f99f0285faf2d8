"""Grey models."""
