"""From a user's table to a regular series or panel."""
