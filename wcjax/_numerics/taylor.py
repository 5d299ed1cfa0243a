"""Pass derivatives between separately compiled programs.

A program returns its Taylor coefficients in a few directions, stacked on a leading axis: the
value, the first derivatives and, at order 2, the second. The next program differentiates
through that polynomial, so the chain rule is still autodiff's work and the result is exact.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Jet = Float[Array, "coefficients ..."]


def expand(function: Callable[[Array], Any], directions: int, order: int) -> Any:
    """The `Jet` at 0 of each result of a function of a vector, to order 1 or 2."""
    origin, basis = jnp.zeros(directions), jnp.eye(directions)

    def along(step: Array, direction: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (step,), (direction,))

    if order == 1:
        value, first = jax.vmap(along, (None, 0), (None, 0))(origin, basis)
        return jax.tree.map(lambda v, f: jnp.concatenate([v[None], f]), value, first)

    def along_both(one: Array, other: Array) -> tuple[Array, Array, Array]:
        (value, first), (_, second) = jax.jvp(lambda step: along(step, one), (origin,), (other,))
        return value, first, second

    rows, columns = np.triu_indices(directions)
    value, first, second = jax.vmap(along_both, out_axes=(None, 0, 0))(basis[rows], basis[columns])
    diagonal = np.flatnonzero(rows == columns)
    return jax.tree.map(
        lambda v, f, s: jnp.concatenate([v[None], f[diagonal], s]), value, first, second
    )


def polynomial(jet: Jet, steps: Sequence[Any] | Array) -> Array:
    """The Taylor polynomial, given a step in each direction."""
    count = len(steps)
    value = jet[0]
    for i in range(count):
        slope = jet[1 + i]
        if len(jet) > 1 + count:
            row = 1 + count + i * count - i * (i + 1) // 2
            for j in range(i, count):
                slope = slope + jet[row + j] * (steps[j] / 2 if i == j else steps[j])
        value = value + slope * steps[i]
    return value


def second_derivatives(jet: Float[Array, " coefficients"], directions: int) -> Array:
    """The Hessian matrix in a scalar's jet of order 2."""
    rows, columns = np.triu_indices(directions)
    index = np.zeros((directions, directions), int)
    index[rows, columns] = index[columns, rows] = 1 + directions + np.arange(len(rows))
    return jet[index]
