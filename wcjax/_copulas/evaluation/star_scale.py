"""A copula's density at many points, by way of the scale on which its ridges are diagonal.

A blend's margins take most of the time to run and to compile. They are worked out once for each
set of parameters, and apart, so that a model's own programs hold only its families' formulas.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats
from ..._numerics.lookups import QUANTILE_HALF_WIDTH, place, stencil_at
from ..._numerics.quadrature import Grid
from ..._runtime.batches import waiting
from ..._runtime.devices import chosen_device, is_under_mesh
from ..._runtime.lanes import read
from ..._runtime.programs import compiled
from ..._runtime.rowwise import map_rows
from ..formulas import Formulas
from .star_margins import GRID, star_margins

T = TypeVar("T")

TILE = 128
# Grids for the margins that give about four digits: near the centre, and far from it too.
ROUGH_GRID, FAR_ROUGH_GRID = Grid(64, 16), Grid(96, 30)


class Scale(NamedTuple):
    """The way from a copula's logits to those of c*."""

    tables: Float[np.ndarray, "2 2 knots"]  # For U and for V: what to add, and log f there.
    log_constant: float

    def moved(self, axis: int, logits: Floats) -> tuple[Floats, Floats]:
        """The logits for c*, and this axis's part of log K c* − log c."""
        intervals = self.tables.shape[-1] - 1
        places = place(logits, QUANTILE_HALF_WIDTH, np) * intervals
        first, weights = stencil_at(places, intervals, np)
        shift, log_f = sum(
            self.tables[axis].take(first + i, axis=1) * own for i, own in enumerate(weights)
        )  # type: ignore[misc]
        return logits + shift, log_f + self.log_constant / 2


def kept_by_value(function: Callable[..., T], most: int) -> Callable[..., T]:
    """Remember a function's latest results, by its copula's parameters and its other arguments."""

    @functools.lru_cache(most)
    def kept(structure: Any, values: tuple, device: Any, *options: Hashable) -> T:
        leaves = [np.frombuffer(data).reshape(shape) for shape, data in values]
        return function(structure.unflatten(leaves), *options)

    def call(copula: Formulas, *options: Hashable) -> T:
        if is_under_mesh():  # Arrays made now would belong to the mesh, and outlive it.
            return function(copula, *options)
        leaves, structure = jax.tree.flatten(copula)
        values = tuple((np.shape(leaf), np.asarray(leaf, float).tobytes()) for leaf in leaves)
        return kept(structure, values, chosen_device(), *options)

    return call


def scale_of(copula: Formulas, grid: Grid = GRID) -> Scale:
    return _kept_scale(copula, grid) if copula._has_own_scale else Scale(np.zeros((2, 2, 4)), 0.0)


@compiled
def _line_masses(copula: Any, grid: Grid) -> list[Array]:
    return copula._line_masses(grid)


@compiled
def _inverted(line_masses: list[Array], grid: Grid) -> tuple[Array, Array]:
    margins = star_margins(line_masses, grid)
    return jnp.stack(margins.inverses()), margins.log_constant


def _scale(copula: Formulas, grid: Grid) -> Scale:
    with waiting():
        return Scale(*read(_inverted(_line_masses(copula, grid), grid)))


_kept_scale = kept_by_value(_scale, 512)


def log_density_on(copula: Formulas, x: Floats, y: Floats, grid: Grid = GRID) -> Floats:
    """At every pair of these logits, in tiles of one size so that one program serves."""
    (s, of_x), (t, of_y) = map(scale_of(copula, grid).moved, (0, 1), (x, y))
    xs, ys = (np.pad(z, (0, -len(z) % TILE)).reshape(-1, TILE) for z in (s, t))
    with waiting():
        tiles = read([[_star_on_tile(copula, one, other) for other in ys] for one in xs])
    return np.block(tiles)[: len(x), : len(y)] - of_x[:, None] - of_y


@compiled
def _star_on_tile(copula: Formulas, x: Any, y: Any) -> Float[Array, "tile tile"]:
    return jnp.broadcast_to(copula._log_star(x[:, None], y[None, :]), (TILE, TILE))


def log_density_at(copula: Formulas, logits: Float[np.ndarray, "n 2"], grid: Grid = GRID) -> Floats:
    """At each row of logits, by one program whatever their number."""
    (s, of_x), (t, of_y) = map(scale_of(copula, grid).moved, (0, 1), logits.T)
    return map_rows(_star_at_rows, copula, np.column_stack([s, t]), (1024,)) - of_x - of_y


@compiled
def _star_at_rows(copula: Formulas, rows: Float[Array, "rows 2"]) -> Float[Array, " rows"]:
    return copula._log_star(*rows.T)
