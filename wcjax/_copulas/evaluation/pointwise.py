"""The compiled programs behind a copula's public methods: uniform scale in and out."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats
from ..._numerics.elementary import logit, sigmoid
from ..._numerics.lookups import place, stencil_at
from ..._numerics.quadrature import STRETCH, grid_rule
from ..._numerics.spans import from_logit, log_odds
from ..._runtime.lanes import stored
from ..._runtime.programs import compiled, is_traced
from ..._runtime.rowwise import map_rows
from .. import integrals
from ..formulas import Formulas
from .masses import cdf_on, tabulated_conditionals
from .star_scale import log_density_on

Rows = Float[Array, "rows 2"]

CHEAP_BLOCKS = (256, 4096, 65536)
_CDF_HALF_WIDTH = math.asinh(16 / STRETCH)


@compiled
def density(copula: Formulas, rows: Rows, log: bool) -> Float[Array, " rows"]:
    value = copula._log_density(*logit(rows).T)
    return value if log else jnp.exp(value)


def conditional(copula: Formulas, rows: Any, inverse: bool) -> Any:
    """For rows of a given value and a free one: the conditional cdf, or its inverse."""
    blocks = copula._conditional_blocks
    if is_traced((copula, rows)) or not copula._unrotated()[0]._is_tabulated:
        return map_rows(_conditional, copula, rows, blocks, inverse)
    found, is_inner = np.full(rows.shape[:-1], np.nan), (rows[..., 1] > 0) & (rows[..., 1] < 1)
    given, free = log_odds(rows[is_inner], 1 - rows[is_inner]).T
    found[is_inner] = from_logit(tabulated_conditionals(copula, given, free, inverse))
    if (is_left := np.isnan(found)).any():
        found[is_left] = map_rows(_conditional, copula, rows[is_left], blocks, inverse)
    return found


@compiled
def _conditional(copula: Formulas, rows: Rows, inverse: bool) -> Float[Array, " rows"]:
    given, free = rows.T
    on_edge = (free == 0) | (free == 1)
    formula = copula._conditional_inverse if inverse else copula._conditional
    value = sigmoid(formula(logit(given), logit(jnp.where(on_edge, 0.5, free))))
    return jnp.where(on_edge, free, value)


def grid_cdf(copula: Formulas, uv: Floats, rough: bool = False) -> Floats:
    """The cdf at many points: quick, but accurate in absolute terms only."""
    knots = STRETCH * np.sinh(_CDF_HALF_WIDTH * np.linspace(-1, 1, 129 if rough else 257))
    return map_rows(
        _read_cdf, cdf_on(copula, knots, knots, 1e-4 if rough else 1e-6), uv, (1024, 16384)
    )


@compiled
def _read_cdf(cdf: Float[Array, "knots knots"], rows: Rows) -> Float[Array, " rows"]:
    size = len(cdf)
    u, v = (
        stencil_at(place(z, _CDF_HALF_WIDTH) * (size - 1), size - 1) for z in stored(logit(rows).T)
    )
    lines = (v._replace(first=(u.first + i) * size + v.first).read(cdf.ravel()) for i in range(4))
    return sum(map(jnp.multiply, u.weights, lines))  # type: ignore[return-value]


def correlations(copula: Formulas) -> Float[Array, "2"]:
    """Kendall's τ and Spearman's ρ."""
    if is_traced(copula) or not copula._has_own_scale:
        return _correlations(copula)
    z = grid_rule(integrals.CORRELATION_GRID)[0]
    return _correlations_of_table(log_density_on(copula._for_grid(), z, z))


_correlations_of_table: Any = compiled(integrals.correlations_from_density)


@compiled
def _correlations(copula: Formulas) -> Float[Array, "2"]:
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
