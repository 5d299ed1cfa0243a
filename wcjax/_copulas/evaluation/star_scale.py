"""A copula's density at many points, by way of the scale of c*, on which its ridges are diagonal.

A blend's margins take most of the time to run and to compile. They are worked out once for each
set of parameters, and apart, so that a model's own programs hold only its families' formulas.

`copulas` means one copula whose parameters have a leading axis. Its points have that axis too.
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
from ..._numerics.roots import root_between
from ..._numerics.spans import Span, log_or_minus_infinity
from ..._numerics.stacked import aligned, take
from ..._runtime.devices import chosen_device, is_under_mesh
from ..._runtime.programs import compiled, is_traced
from ..._runtime.pytrees import namespace, select
from ..._runtime.rowwise import in_lanes, map_rows
from ..formulas import Formulas
from .star_margins import GRID, star_margins

T = TypeVar("T")

TILE = 64
ROUGH_GRID = Grid(80, 22)  # It gives the margins about four digits.


class Scale(NamedTuple):
    """The way from copulas' logits to those of c*. Without tables, the two are the same."""

    # For U and for V: what to add, and this axis's part of log K c* − log c.
    tables: Float[np.ndarray, "copulas 2 knots 2"] | None = None
    log_constant: Any = 0.0

    def moved(self, axis: int, logits: Any) -> tuple[Any, Any]:
        """The logits for c*, and this axis's part of log K c* − log c."""
        if self.tables is None:
            return logits, 0 * logits.clip(-1, 1)
        xp, table = namespace(self, logits), self.tables[:, axis]
        intervals = table.shape[1] - 1
        first, weights = stencil_at(
            place(logits, QUANTILE_HALF_WIDTH, xp) * intervals, intervals, xp
        )
        found: Any = sum(
            take(table, first + i, 2) * weight[..., None] for i, weight in enumerate(weights)
        )
        return logits + found[..., 0], found[..., 1] + aligned(self.log_constant, logits) / 2

    def moved_span(self, axis: int, span: Span) -> Span:
        return Span(self.moved(axis, span.low)[0], self.moved(axis, span.high)[0])

    def moved_back(self, axis: int, logits: Floats) -> Floats:
        """The copulas' own logits, from those of c*."""
        if self.tables is None:
            return logits
        reach = np.abs(self.tables[:, axis, :, 0]).max() + 1
        return root_between(
            lambda z: self.moved(axis, z)[0] - logits, logits - reach, logits + reach
        )


def kept_by_value(function: Callable[..., T], most: int) -> Callable[..., T]:
    """Remember a function's latest results, by its copulas' parameters and its other arguments."""

    @functools.lru_cache(most)
    def kept(structure: Any, values: tuple, device: Any, *options: Hashable) -> T:
        leaves = [np.frombuffer(data).reshape(shape) for shape, data in values]
        return function(structure.unflatten(leaves), *options)

    def call(copulas: Formulas, *options: Hashable) -> T:
        # Arrays made under a mesh would belong to it, and outlive it.
        if is_traced(copulas) or is_under_mesh():
            return function(copulas, *options)
        leaves, structure = jax.tree.flatten(copulas)
        values = tuple((np.shape(leaf), np.asarray(leaf, float).tobytes()) for leaf in leaves)
        return kept(structure, values, chosen_device(), *options)

    return call


def scale_of(copulas: Formulas, grid: Grid = GRID) -> Scale:
    return _kept_scale(copulas, grid) if copulas._has_own_scale else Scale()


@in_lanes
def _line_masses(copula: Any, grid: Grid) -> list[Array]:
    return copula._line_masses(grid)


@in_lanes
def _inverted(line_masses: list[Array], grid: Grid) -> Scale:
    margins = star_margins(line_masses, grid)
    return Scale(jnp.stack(margins.inverses()).swapaxes(1, 2), margins.log_constant)  # type: ignore[arg-type]


def _scale(copulas: Formulas, grid: Grid) -> Scale:
    return _inverted((_line_masses((copulas,), grid),), grid)


# A root search asks about one model many times, and questions come back to a bootstrap's stacks.
_kept_scale = kept_by_value(_scale, 64)


def star_density_on(copulas: Formulas, s: Floats, t: Floats) -> Float[np.ndarray, "copulas s t"]:
    """K c* at every pair of its own logits, in tiles of one size so that one program serves."""
    xp = namespace(s, t)
    across, down = (
        xp.pad(z, [(0, 0), (0, -z.shape[1] % TILE)]).reshape(len(z), -1, TILE) for z in (s, t)
    )
    shape = len(s), across.shape[1], down.shape[1]
    copula, i, j = np.indices(shape).reshape(3, -1)
    tiles = _star_on_tile((select(copulas, copula), across[copula, i], down[copula, j]))
    joined = tiles.reshape(*shape, TILE, TILE).swapaxes(2, 3).reshape(len(s), shape[1] * TILE, -1)
    return joined[:, : s.shape[1], : t.shape[1]]


@in_lanes
def _star_on_tile(copula: Formulas, s: Array, t: Array) -> Float[Array, "tile tile"]:
    return jnp.broadcast_to(copula._star_density(s[:, None], t[None, :]), (TILE, TILE))


def density_factors(
    copulas: Formulas, x: Floats, y: Floats, grid: Grid = GRID
) -> tuple[Float[np.ndarray, "copulas x y"], Floats, Floats]:
    """c at every pair of these logits: K c*, and what to multiply its rows and its columns by."""
    copulas, x_sign, y_sign = copulas._unrotated()
    (s, of_x), (t, of_y) = map(scale_of(copulas, grid).moved, (0, 1), (x_sign * x, y_sign * y))
    xp = namespace(of_x, of_y)
    return star_density_on(copulas, s, t), xp.exp(-of_x), xp.exp(-of_y)


def log_density_on(copula: Formulas, x: Floats, y: Floats, grid: Grid = GRID) -> Floats:
    """One copula's log c at every pair of these logits."""
    star, by_x, by_y = density_factors(select(copula, None), x[None], y[None], grid)
    return log_or_minus_infinity(star[0] * by_x.T * by_y)


def log_density_at(copula: Formulas, logits: Any, grid: Grid = GRID) -> Any:
    """One copula's log c at each pair of logits on the last axis. Either may be traced."""
    scale = scale_of(select(copula, None), grid)
    (s, of_x), (t, of_y) = (scale.moved(axis, logits[None, ..., axis]) for axis in (0, 1))
    rows = namespace(s, t).stack([s, t], axis=-1)
    return (map_rows(_star_at_rows, copula, rows, (1024, 65536)) - of_x - of_y)[0]


@compiled
def _star_at_rows(copula: Formulas, rows: Float[Array, "rows 2"]) -> Float[Array, " rows"]:
    return copula._log_star(*rows.T)
