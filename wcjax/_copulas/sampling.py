"""Draws from a copula, and their derivatives."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._limits import MAX_DRAWS, checked_count
from .._numerics.elementary import inside_unit, sigmoid
from .._numerics.roots import with_slope
from .._runtime.programs import compiled, is_traced
from .._runtime.rowwise import block_size
from .formulas import Formulas, Proposer
from .inputs import as_key

_DRAW_BLOCKS = (1024, 8192, 65536)
_MAX_ROUNDS = 10_000  # Ends the loop if a faulty component is never accepted.


def draw(
    copula: Formulas, seed_or_key: Any, n: int
) -> tuple[Float[Array, "n 2"], Bool[Array, " n"]]:
    """Draws and their labels, made in blocks so that a new n seldom compiles."""
    n = checked_count(n, "n", MAX_DRAWS, minimum=0)
    key, size = as_key(seed_or_key), block_size(4 * n, _DRAW_BLOCKS)
    indices = np.arange(max(1, -(-n // size)))
    if is_traced((copula, key)):
        stacked = jax.lax.map(lambda index: _draw_block(copula, key, index, size), indices)
        points, labels = map(jnp.concatenate, stacked)
    else:
        blocks = [_draw_block(copula, key, index, size) for index in indices]
        points, labels = map(np.concatenate, zip(*blocks, strict=True))  # type: ignore[assignment]
    return points[:n], labels[:n]


@compiled
def uniform_logits(key: PRNGKeyArray, block: Any, column: Any, size: int) -> Float[Array, " size"]:
    """One block of one column of a table of independent draws."""
    return jax.random.logistic(jax.random.fold_in(jax.random.fold_in(key, block), column), (size,))


def by_rejection(propose: Proposer, key: PRNGKeyArray, wanted: Any, n: int) -> Float[Array, "2 n"]:
    """n slots, of which the first `wanted` hold proposals that were kept."""

    def add_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, count, round_ = state
        points, keep = propose(jax.random.fold_in(key, round_), min(n, 8192))
        slots = jnp.where(keep, count + jnp.cumsum(keep) - 1, n)
        return kept.at[:, slots].set(points, mode="drop"), count + keep.sum(), round_ + 1

    state = jnp.full((2, n), jnp.nan), jnp.asarray(0), jnp.asarray(0)
    return jax.lax.while_loop(
        lambda state: (state[1] < wanted) & (state[2] < _MAX_ROUNDS), add_round, state
    )[0]


@compiled
def _draw_block(copula: Formulas, key: PRNGKeyArray, index: Any, size: int) -> tuple[Array, Array]:
    logits, labels = _reparameterised_draw(copula, jax.random.fold_in(key, index), size)
    return inside_unit(sigmoid(logits)).T, labels


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _reparameterised_draw(copula: Formulas, key: PRNGKeyArray, n: int) -> tuple[Array, Array]:
    return copula._draw_labelled(key, n)


@_reparameterised_draw.defjvp
def _(n: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    # Rejection sampling has no derivative. Moving v so that its conditional probability stays
    # the same gives unbiased derivatives of expectations, however the draw was made.
    copula = primals[0]
    logits, labels = _reparameterised_draw(*primals, n)
    x, y = logits
    _, drift = jax.jvp(lambda moved: moved._conditional(x, y), (copula,), tangents[:1])
    _, slope = with_slope(lambda moved: copula._conditional(x, moved), y)
    tangent = jnp.stack([jnp.zeros_like(x), -drift / slope])
    return (logits, labels), (tangent, np.zeros(n, jax.dtypes.float0))
