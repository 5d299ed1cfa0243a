"""The margins of c*, step by step.

A grid holds v along its first axis and u along its second.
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


def _pairs(u: Rule, v: Rule) -> tuple[Real, Real]:
    return jnp.asarray(u[0])[None, :], jnp.asarray(v[0])[:, None]


def shares_on_grid(weight: Weight, u: Rule, v: Rule) -> tuple[Real, Real]:
    """π and 1 − π at every pair of nodes."""
    log_weight = weight._log_weight(*_pairs(u, v))
    return jnp.exp(log_weight), -expm1(log_weight)


def line_sums(copula: Copula, share: Real, u: Rule, v: Rule, symmetric: bool) -> list[Sums]:
    """∫ share × c and ∫ c over v at each u; then, unless `symmetric`, over u at each v."""
    density = jnp.exp(copula._for_grid()._log_density(*_pairs(u, v)))
    masses = [v[1][:, None] * density, u[1][None, :] * density][: 1 if symmetric else 2]
    return [((share * mass).sum(axis), mass.sum(axis)) for axis, mass in enumerate(masses)]


def mean_share(sums: Sums) -> Float[Array, " nodes"]:
    """A component's part of K f, from its `line_sums`.

    ∫ c is 1 along every line. Dividing by its computed value cancels most of the error where a
    ridge falls between nodes.
    """
    return sums[0] / sums[1]
