"""Margins that move with a season, a trend or covariates."""
