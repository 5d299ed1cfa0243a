"""Fitting a model that has a spline: its likelihood, its penalty and its effective size."""
