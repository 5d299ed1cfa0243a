"""Copula families, rotations, weights and the blend, in pure JAX."""

# Defining a class registers its name, and these must come before any of a user's.
from . import families  # noqa: F401
from .blend import weights  # noqa: F401
