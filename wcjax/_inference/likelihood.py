"""The log-likelihood and its derivatives, composed from `kernels`.

Called with values, this runs one small program after another, so a new pair of families, grid or
sample size compiles little or nothing. Traced, the same code becomes one program for the device.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._copulas.base import Copula
from .._copulas.blend import WeightedCopula
from .._copulas.rotations import SIGNS, Rotated
from .._numerics.blocks import block_size
from .._numerics.programs import is_traced
from .._numerics.quadrature import Grid, grid_rule
from .._numerics.tables import QUANTILE_HALF_WIDTH, Stencil, stencil
from .._numerics.taylor import Jet
from . import kernels
from .kernels import Evaluation, Links, Logits, Sizes, Structure

# A fit searches on the first grid, and moves on until two in a row agree.
GRIDS = (Grid(48, 16), Grid(96, 26), Grid(192, 36), Grid(384, 36))
BLOCKS = (1024, 16384)
_TILE = GRIDS[0].size


class Block(NamedTuple):
    """Rows as logits, padded with rows that count for nothing, and their places in a table."""

    logits: Logits
    counts: Any
    stencils: tuple[Stencil, Stencil]


class Layout(NamedTuple):
    """The families in a model: one copula, or a tail, a body and a weight."""

    parts: tuple[Structure, ...]
    exchangeable: tuple[bool, ...]
    signs: tuple[int, int]  # A rotated blend is fitted as the blend, with its rows reflected.

    @property
    def is_blend(self) -> bool:
        return len(self.parts) == 3

    @property
    def sizes(self) -> Sizes:
        return (*(part.num_leaves for part in self.parts), 0, 0)[:3]  # type: ignore[return-value]


def layout_of(copula: Copula) -> Layout:
    parts: Any = (copula,)
    signs = (1, 1)
    if isinstance(copula, Rotated) and isinstance(copula.copula, WeightedCopula):
        signs, copula = SIGNS[copula.degrees], copula.copula
    if isinstance(copula, WeightedCopula):
        parts = copula.tail, copula.body, copula.weight
    exchangeable = tuple(part._transposed() is part for part in parts)
    return Layout(tuple(map(jax.tree.structure, parts)), exchangeable, signs)


def padded(uv: Float[np.ndarray, "n 2"], size: int, signs: tuple[int, int] = (1, 1)) -> Block:
    logits, counts = np.empty((2, size)), np.zeros(size)
    logits[:, : len(uv)], counts[: len(uv)] = (signs * (np.log(uv) - np.log1p(-uv))).T, 1.0
    # Copies of a real row cannot be NaN unless the likelihood is.
    logits[:, len(uv) :] = logits[:, :1]
    u, v = (stencil(z, QUANTILE_HALF_WIDTH, kernels.INTERVALS, np) for z in logits)
    return Block(logits, counts, (u, v))


def in_blocks(uv: Float[np.ndarray, "n 2"], signs: tuple[int, int] = (1, 1)) -> list[Block]:
    size = block_size(len(uv), BLOCKS)
    return [padded(uv[i : i + size], size, signs) for i in range(0, len(uv), size)]


def evaluate(
    layout: Layout, links: Links, blocks: list[Block], grid: Grid, order: int
) -> Evaluation:
    """The log-likelihood with its gradient and curvature, as `Evaluation` defines them."""
    sizes = layout.sizes
    own = kernels.split(links, sizes)

    def at_points(part: int, logits: Logits) -> Jet:
        return kernels.copula_at_points(layout.parts[part], own[part], logits, order)

    def on_block(block: Block) -> Evaluation:
        if not layout.is_blend:
            return kernels.single_sums(at_points(0, block.logits), block.counts, sizes[0], order)
        star = kernels.star_points(tables, block.logits, block.stencils)
        components = at_points(0, star[0]), at_points(1, star[0])
        return kernels.blend_sums(
            layout.parts[2], own[2], components, star, block.counts, sizes, order
        )

    if layout.is_blend:
        tables = quantile_tables(layout, links, grid, order)
    if len(blocks) == 1:
        return on_block(blocks[0])
    # Fetching each block's sums before the next starts keeps one block in memory at a time.
    sums = [jax.device_get(on_block(block)) for block in blocks]
    return Evaluation(*map(sum, zip(*sums, strict=True)))  # type: ignore[arg-type]


def quantile_tables(layout: Layout, links: Links, grid: Grid, order: int) -> tuple[Jet, Jet]:
    """`kernels.margin_quantiles` for U and for V."""
    sizes = layout.sizes
    own = kernels.split(links, sizes)
    tiles = [grid_rule(grid)] if is_traced(links) else _tiles(grid)
    for_u: list[kernels.Tiles] = [[[] for _ in tiles] for _ in range(2)]
    for_v: list[kernels.Tiles] = [[[] for _ in tiles] for _ in range(2)]
    for (i, u), (j, v) in itertools.product(enumerate(tiles), repeat=2):
        shares = kernels.weight_on_grid(layout.parts[2], own[2], u, v, order)
        for part, share in enumerate(shares):
            symmetric = layout.exchangeable[part] and layout.exchangeable[2]
            sums = kernels.copula_on_grid(
                layout.parts[part], own[part], share, sizes[2], u, v, symmetric, order
            )
            for_u[part][i].append(sums[0])
            for_v[part][i if symmetric else j].append(sums[-1])

    def table(tail: kernels.Tiles, body: kernels.Tiles) -> Jet:
        integrals = kernels.margin_integrals(tail, body, sizes, grid, order)
        return kernels.margin_quantiles(integrals, grid.half_width, sum(sizes), order)

    of_u = table(*for_u)
    return of_u, of_u if all(layout.exchangeable) else table(*for_v)


@functools.cache
def _tiles(grid: Grid) -> list[Any]:
    return jax.device_put(np.split(grid_rule(grid), grid.size // _TILE, axis=1))
