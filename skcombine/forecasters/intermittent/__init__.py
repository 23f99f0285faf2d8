"""Intermittent demand."""
