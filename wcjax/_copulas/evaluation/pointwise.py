"""The compiled programs behind a copula's public methods: uniform scale in and out."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats
from ..._numerics.elementary import logit, sigmoid
from ..._numerics.quadrature import Grid, grid_rule, integrator
from ..._runtime.lanes import stored
from ..._runtime.programs import compiled, is_traced
from ..._runtime.rowwise import map_rows
from .. import integrals
from ..formulas import Formulas
from .star_margins import GRID
from .star_scale import FAR_ROUGH_GRID, TILE, log_density_on

Rows = Float[Array, "rows 2"]

CHEAP_BLOCKS = (256, 4096, 65536)
_CELL_GRID, _ROUGH_CDF_GRID = Grid(256, 20), Grid(TILE, 14)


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


def rough_cells(copula: Formulas, x: Floats, y: Floats) -> Floats:
    """The mass of each cell between these ascending logits, to about three digits.

    Its one program is small, so it adds little to the time of a first fit.
    """
    weights = grid_rule(_CELL_GRID)[1]
    masses = np.asarray(_star_on_grid(copula)) * np.outer(weights, weights)
    masses /= masses.sum()
    places, readers = np.linspace(-1, 1, 4 * _CELL_GRID.size), []
    for margin, cuts in zip((masses.sum(axis=1), masses.sum(axis=0)), (x, y), strict=True):
        below = np.clip(_fine_integrator() @ margin, 1e-15, 1 - 1e-15)
        found = np.interp(cuts, np.maximum.accumulate(np.log(below / (1 - below))), places)
        readers.append(np.diff(integrator(_CELL_GRID, np.concatenate([[-1], found, [1]])), axis=0))
    return np.maximum(readers[0] @ masses @ readers[1].T, 0.0)


@functools.cache
def _fine_integrator() -> Floats:
    return integrator(_CELL_GRID, np.linspace(-1, 1, 4 * _CELL_GRID.size))


@compiled
def _star_on_grid(copula: Formulas) -> Float[Array, "nodes nodes"]:
    z = jnp.asarray(grid_rule(_CELL_GRID)[0])
    return jnp.exp(copula._for_grid()._log_star(z[:, None], z[None, :]))


def grid_cdf(copula: Formulas, uv: Floats, rough: bool = False) -> Floats:
    """The cdf at many points: quick, but accurate in absolute terms only."""
    grid, margins = (_ROUGH_CDF_GRID, FAR_ROUGH_GRID) if rough else (_CELL_GRID, GRID)
    z = grid_rule(grid)[0]
    lattice = _cdf_lattice(log_density_on(copula._for_grid(), z, z, margins), grid)
    return map_rows(_read_lattice, lattice, uv, (1024, 16384), grid)


@compiled
def _cdf_lattice(log_density: Any, grid: Grid) -> Float[Array, "knots knots"]:
    return integrals.cdf_lattice(log_density, grid)


@compiled
def _read_lattice(lattice: Array, rows: Rows, grid: Grid) -> Float[Array, " rows"]:
    return integrals.read_lattice(lattice, grid, *stored(logit(rows).T))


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
