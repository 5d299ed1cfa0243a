"""Vines: copulas of many variables, built from pairs."""
