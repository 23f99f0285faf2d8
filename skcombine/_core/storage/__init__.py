"""Saving, and one module for each older format."""
