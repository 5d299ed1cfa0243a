"""Linear equations by Gauss–Jordan elimination, without pivoting.

A call to LAPACK could not be loaded from the disk cache, and its last digits depend on its threads.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.programs import compiled

Matrix = Float[Array, "size size"]

_BLOCK = 16


def solve(matrix: Matrix, columns: Float[Array, "size columns"]) -> Float[Array, "size columns"]:
    """matrix⁻¹ columns. A large matrix is eliminated a block at a time, by matrix products."""
    size = len(matrix)
    if size <= _BLOCK:

        def eliminate(i: Array, rows: Array) -> Array:
            pivot = rows[i] / rows[i, i]
            is_pivot = (jnp.arange(size) == i)[:, None]
            return jnp.where(is_pivot, pivot[None], rows - rows[:, i, None] * pivot[None])

        return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, columns]))[:, size:]

    def eliminate_block(i: Array, rows: Array) -> Array:
        column = jax.lax.dynamic_slice_in_dim(rows, i * _BLOCK, _BLOCK, axis=1)
        own, corner = (jax.lax.dynamic_slice_in_dim(a, i * _BLOCK, _BLOCK) for a in (rows, column))
        pivot = solve(corner, own)
        return jax.lax.dynamic_update_slice_in_dim(rows - column @ pivot, pivot, i * _BLOCK, 0)

    extra = -size % _BLOCK
    square = jnp.pad(matrix, (0, extra)) + np.diag(np.arange(size + extra) >= size)
    rows = jnp.hstack([square, jnp.pad(columns, ((0, extra), (0, 0)))])
    return jax.lax.fori_loop(0, len(rows) // _BLOCK, eliminate_block, rows)[:size, len(rows) :]


def solve_free(matrix: Matrix, columns: Array, is_free: Array) -> Float[Array, "size columns"]:
    """`solve` for a curvature, with 0 for what is not free. A trace of ridge keeps it definite."""
    identity = jnp.eye(len(matrix))
    definite = matrix * (1 + 1e-11 * identity) + 1e-30 * identity
    square = jnp.where(is_free[:, None] & is_free, definite, identity)
    return solve(square, jnp.where(is_free[:, None], columns, 0.0))


@compiled
def inverse(matrix: Any, is_free: Any) -> Matrix:
    return solve_free(matrix, jnp.eye(len(matrix)), is_free)
