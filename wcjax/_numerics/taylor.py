"""Taylor coefficients on a leading axis: the value, the first derivatives and the second."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Jet = Float[Array, "coefficients ..."]


def expand(function: Callable[[Array], Any], directions: int) -> Any:
    """The `Jet` at 0 of each result of a function of a vector."""
    origin, basis = jnp.zeros(directions), jnp.eye(directions)

    def along(step: Array, direction: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (step,), (direction,))

    def along_both(one: Array, other: Array) -> tuple[Array, Array, Array]:
        (value, first), (_, second) = jax.jvp(lambda step: along(step, one), (origin,), (other,))
        return value, first, second

    rows, columns = np.triu_indices(directions)
    value, first, second = jax.vmap(along_both, out_axes=(None, 0, 0))(basis[rows], basis[columns])
    diagonal = np.flatnonzero(rows == columns)
    return jax.tree.map(
        lambda v, f, s: jnp.concatenate([v[None], f[diagonal], s]), value, first, second
    )
