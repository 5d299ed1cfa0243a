"""Refits to resampled records, and the intervals that they give."""
