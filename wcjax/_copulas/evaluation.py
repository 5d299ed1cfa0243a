"""The compiled programs behind a copula's public methods: uniform scale in and out."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Floats
from .._numerics.elementary import logit, sigmoid
from .._runtime.lanes import stored
from .._runtime.programs import compiled, is_traced
from .._runtime.rowwise import map_rows
from . import integrals
from .formulas import Formulas

Rows = Float[Array, "rows 2"]

CHEAP_BLOCKS = (256, 4096, 65536)


@compiled
def density(copula: Formulas, rows: Rows, log: bool) -> Float[Array, " rows"]:
    value = copula._log_density(*logit(rows).T)
    return value if log else jnp.exp(value)


@compiled
def conditional(copula: Formulas, rows: Rows, inverse: bool) -> Float[Array, " rows"]:
    given, free = rows.T
    on_edge = (free == 0) | (free == 1)
    formula = copula._conditional_inverse if inverse else copula._conditional
    value = sigmoid(formula(logit(given), logit(jnp.where(on_edge, 0.5, free))))
    return jnp.where(on_edge, free, value)


def grid_cdf(copula: Formulas, uv: Floats) -> Floats:
    """The cdf at many points: quick, but accurate in absolute terms only."""
    return map_rows(_read_lattice, _cdf_lattice(copula), uv, (1024, 16384))


@compiled
def _cdf_lattice(copula: Formulas) -> Float[Array, "knots knots"]:
    return integrals.cdf_lattice(copula._for_grid()._log_density)


@compiled
def _read_lattice(lattice: Array, rows: Rows) -> Float[Array, " rows"]:
    return integrals.read_lattice(lattice, *stored(logit(rows).T))


@compiled
def correlations(copula: Formulas) -> Float[Array, "2"]:
    return copula._correlations()


def limits(copula: Formulas) -> Float[Array, "2"]:
    """The limits of χ and η in the upper corner."""
    found = _limits(copula)
    if not is_traced(found) and np.isnan(found).any():
        raise copula._unknown_limit()
    return found


@compiled
def _limits(copula: Formulas) -> Float[Array, "2"]:
    return jnp.array(copula._corner_limits(1, 1), float)
