"""Warnings that compare a joint model with its record."""
