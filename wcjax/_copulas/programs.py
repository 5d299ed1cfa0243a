"""The compiled programs behind a copula's public methods: uniform scale in and out."""

import functools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._limits import MAX_DRAWS, checked_count
from .._numerics.elementary import TINY, Real, logit, sigmoid
from .._numerics.roots import with_slope
from .._runtime.blocks import block_size
from .._runtime.lanes import stored
from .._runtime.programs import compiled, is_traced
from . import integrals
from .inputs import as_key

if TYPE_CHECKING:
    from .base import Copula

Rows = Float[Array, "rows 2"]

CHEAP_BLOCKS = (256, 4096, 65536)
_DRAW_BLOCKS = (1024, 8192, 65536)


def inside_unit(u: Real) -> Real:
    """Keep a probability that has rounded to 0 or 1 just inside."""
    top = 1 - 2.0**-53
    return jnp.where(u < TINY, TINY, jnp.where(u > top, top, u))


@compiled
def density(copula: "Copula", rows: Rows, log: bool) -> Float[Array, " rows"]:
    value = copula._log_density(*logit(rows).T)
    return value if log else jnp.exp(value)


@compiled
def log_orthant(copula: "Copula", logits: Rows, sides: Float[Array, "2"]) -> Float[Array, " rows"]:
    return copula._log_orthant(logits[:, 0], logits[:, 1], sides)


@compiled
def conditional(copula: "Copula", rows: Rows, inverse: bool) -> Float[Array, " rows"]:
    given, free = rows.T
    on_edge = (free == 0) | (free == 1)
    formula = copula._conditional_inverse if inverse else copula._conditional
    value = sigmoid(formula(logit(given), logit(jnp.where(on_edge, 0.5, free))))
    return jnp.where(on_edge, free, value)


@compiled
def cdf_lattice(copula: "Copula") -> Float[Array, "knots knots"]:
    return integrals.cdf_lattice(copula._for_grid()._log_density)


@compiled
def read_lattice(lattice: Array, rows: Rows) -> Float[Array, " rows"]:
    return integrals.read_lattice(lattice, *stored(logit(rows).T))


@compiled
def correlations(copula: "Copula") -> Float[Array, "2"]:
    return copula._correlations()


@compiled
def limits(copula: "Copula") -> Float[Array, "2"]:
    return jnp.array(copula._corner_limits(1, 1), float)


def sample(
    copula: "Copula", seed_or_key: Any, n: int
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
def _draw_block(copula: "Copula", key: PRNGKeyArray, index: Any, size: int) -> tuple[Rows, Array]:
    logits, labels = _reparameterised_draw(copula, jax.random.fold_in(key, index), size)
    return inside_unit(sigmoid(logits)).T, labels


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _reparameterised_draw(copula: "Copula", key: PRNGKeyArray, n: int) -> tuple[Array, Array]:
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
