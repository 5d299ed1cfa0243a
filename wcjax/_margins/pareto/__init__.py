"""Generalised Pareto tails."""
