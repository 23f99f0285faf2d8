"""Random walks and straight lines."""
