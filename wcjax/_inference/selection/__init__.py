"""Fitting many models, and ranking them."""
