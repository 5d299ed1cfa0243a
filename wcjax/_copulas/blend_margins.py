"""The margins of c*, step by step. The fit compiles these steps separately.

A grid holds the margin's own variable along its last axis and the other along its first. `axis`
is 0 for the margin of U and 1 for that of V.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics.elementary import Real, expm1, log_add, log_complement
from .base import Copula
from .weights import Weight

Rule = Float[Array | np.ndarray, "2 nodes"]
Sums = tuple[Float[Array, " nodes"], Float[Array, " nodes"]]


def log_mixture(log_weight: Real, log_tail: Real, log_body: Real) -> Real:
    """log(π c_t + (1 − π) c_b), which is log K c*."""
    return log_add(log_weight + log_tail, log_complement(log_weight) + log_body)


def _pairs(own: Rule, other: Rule, axis: int) -> tuple[Real, Real]:
    x, y = jnp.asarray(own[0])[None, :], jnp.asarray(other[0])[:, None]
    return (y, x) if axis else (x, y)


def shares_on_grid(weight: Weight, own: Rule, other: Rule, axis: int) -> tuple[Real, Real]:
    """π and 1 − π at every pair of nodes."""
    log_weight = weight._log_weight(*_pairs(own, other, axis))
    return jnp.exp(log_weight), -expm1(log_weight)


def line_sums(copula: Copula, share: Real, own: Rule, other: Rule, axis: int) -> Sums:
    """∫ share × c and ∫ c over the other variable, at each node."""
    density = jnp.exp(copula._for_grid()._log_density(*_pairs(own, other, axis)))
    masses = other[1][:, None] * density
    return (share * masses).sum(axis=0), masses.sum(axis=0)


def mean_share(sums: Sums) -> Float[Array, " nodes"]:
    """A component's part of K f, from its `line_sums`.

    ∫ c is 1 along every line. Dividing by its computed value cancels most of the error where a
    ridge falls between nodes.
    """
    return sums[0] / sums[1]
