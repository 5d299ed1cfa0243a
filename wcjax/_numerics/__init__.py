"""Grids, special functions, roots and compilation. Knows no copula."""

import jax

jax.config.update("jax_enable_x64", True)
