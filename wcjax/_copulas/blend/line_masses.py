"""The margins of c*, step by step.

A grid holds v along its first axis and u along its second.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics.elementary import Real, expm1, log_add, log_complement
from ..base import Copula
from ..formulas import Formulas
from .weights import Weight

Rule = Float[Array, "2 nodes"]


def log_mixture(log_weight: Real, log_tail: Real, log_body: Real) -> Real:
    """log(π c_t + (1 − π) c_b), which is log K c*."""
    return log_add(log_weight + log_tail, log_complement(log_weight) + log_body)


def _pairs(rule: Rule) -> tuple[Real, Real]:
    return rule[0][None, :], rule[0][:, None]


def shares_on_grid(weight: Weight, rule: Rule) -> tuple[Real, Real]:
    """π and 1 − π at every pair of nodes."""
    log_weight = weight._log_weight(*_pairs(rule))
    return jnp.exp(log_weight), -expm1(log_weight)


def line_masses(part: Formulas, share: Any, rule: Rule, symmetric: bool) -> list[Real]:
    """∫ share × c over v at each u; then, unless `symmetric`, over u at each v.

    For a copula ∫ c is 1 along every line. Dividing by its computed value cancels most of the error
    where a ridge falls between nodes.
    """
    density = jnp.exp(part._for_grid()._log_density(*_pairs(rule)))
    masses = [rule[1][:, None] * density, rule[1][None, :] * density][: 1 if symmetric else 2]
    return [
        (share * mass).sum(axis) / (mass.sum(axis) if isinstance(part, Copula) else 1.0)
        for axis, mass in enumerate(masses)
    ]
