"""Diagnostics and the test of fit."""
