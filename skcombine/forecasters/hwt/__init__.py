"""Holt-Winters-Taylor smoothing, with up to four seasonal cycles."""
