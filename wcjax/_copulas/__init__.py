"""Copula families, rotations, weights and the blend, in pure JAX."""
