"""The log-likelihood when each row has its own parameters, K and margins."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._copulas.blend_margins import log_mixture
from ..._numerics.programs import compiled
from ..._numerics.taylor import Jet, expand, polynomial, second_derivatives
from ..data import Uniform
from ..kernels import Evaluation, Logits, from_links, split
from ..likelihood import BLOCKS, GRIDS, Block, Layout, padded, quantile_tables
from .design import Design, Vector
from .nodes import MOST_NODES, NODE_COUNTS, Nodes, place_nodes

_ROWS = BLOCKS[0]


class Resolution(NamedTuple):
    """Places in `GRIDS` and in `NODE_COUNTS`."""

    grid: int = 0
    nodes: int = 0


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """A function of the links at the anchors. It holds one block of rows in memory at a time."""

    layout: Layout
    design: Design
    uv: Uniform

    @functools.cached_property
    def _blocks(self) -> list[tuple[np.ndarray, Block]]:
        order = np.argsort(self.design.group, kind="stable")
        chunks = np.split(order, range(_ROWS, len(order), _ROWS))
        return [(rows, padded(self.uv[rows], _ROWS, self.layout.signs)) for rows in chunks]

    def rows(self, anchors: Vector, resolution: Resolution) -> Float[np.ndarray, " n"]:
        """The log-density of each row."""
        values = np.empty(len(self.uv))
        for rows, jet in self._jets(anchors, resolution, 1):
            values[rows] = jet[0]
        return values

    def evaluate(self, anchors: Vector, resolution: Resolution, order: int = 1) -> Evaluation:
        """Sums over rows. The chain rule to the anchors is linear, so it is done here."""
        owner, size = self.design.owner, len(self.design.varies)
        value, gradient, curvature = (
            np.float64(0),
            np.zeros(len(owner)),
            np.zeros((len(owner),) * 2),
        )
        for rows, jet in self._jets(anchors, resolution, order):
            weights = self.design.weights[self.design.group[rows]].T
            scores = jet[1 + owner] * weights
            value, gradient = value + jet[0].sum(), gradient + scores.sum(axis=1)
            if order == 1:
                curvature += scores @ scores.T
            else:
                second = second_derivatives(jet, size)
                for i, parameter in enumerate(owner):
                    curvature[i] -= (second[parameter, owner] * weights) @ weights[i]
        return Evaluation(value, gradient, curvature)  # type: ignore[arg-type]

    def _jets(
        self, anchors: Vector, resolution: Resolution, order: int
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Blocks of rows, and each row's log-density as a jet in its own links."""
        layout, design = self.layout, self.design
        links = design.links(anchors)
        nodes = place_nodes(design, links, NODE_COUNTS[resolution.nodes])

        # Without interpolation the rows come in the order of their nodes, so one table is enough.
        @functools.lru_cache(maxsize=MOST_NODES if nodes.per_side else 1)
        def tables(node: int) -> list[np.ndarray]:
            both = quantile_tables(layout, nodes.links[node], GRIDS[resolution.grid], order)
            return [np.asarray(t).reshape(-1, t.shape[-1]).T.copy() for t in both]

        for rows, block in self._blocks:
            # As in the block itself, the padding repeats the first row.
            groups = design.group[np.concatenate([rows, rows[:1].repeat(_ROWS - len(rows))])]
            own = [
                links[groups, i] if varies else links[0, i]
                for i, varies in enumerate(design.varies)
            ]
            margins = _read(nodes, tables, groups[: len(rows)], block) if layout.is_blend else None
            jet = _row_jets(layout.parts, layout.sizes, own, block.logits, margins, order)
            yield rows, np.asarray(jet)[:, : len(rows)]


def _read(
    nodes: Nodes, tables: Any, groups: np.ndarray, block: Block
) -> Float[np.ndarray, "margins coefficients 2 rows"]:
    """Each row's own quantile tables, read at the row."""
    count = len(groups)
    knots = [stencil.first[:count, None] + np.arange(4) for stencil in block.stencils]
    cubics = [np.stack(stencil.weights, axis=1)[:count, None] for stencil in block.stencils]
    found = None
    for node, rows, share in nodes.shares(groups):
        for axis, table in enumerate(tables(node)):
            if found is None:
                found = np.zeros((2, _ROWS, table.shape[1]))
            read = cubics[axis][rows] @ table.take(knots[axis][rows], axis=0)
            found[axis, :count][rows] += share * read[:, 0]
    assert found is not None
    return found.transpose(0, 2, 1).reshape(2, -1, 2, _ROWS)


@compiled
def _row_jets(
    parts: tuple[Any, ...],
    sizes: tuple[int, int, int],
    links: list[Any],
    logits: Logits,
    margins: Any,
    order: int,
) -> Jet:
    """`links` holds a number for each constant parameter, and a column for each varying one."""

    def at_rows(part: int, formula: str, step: Array, x: Array, y: Array) -> Array:
        own = split([link + step[i] for i, link in enumerate(links)], sizes)[part]

        def one(own: Any, x: Array, y: Array) -> Array:
            return getattr(from_links(parts[part], own), formula)(x, y)

        axes = [0 if jnp.ndim(link) else None for link in own]
        return jax.vmap(one, (axes, 0, 0))(own, x, y) if 0 in axes else one(own, x, y)

    def log_density(step: Array) -> Array:
        if margins is None:
            return at_rows(0, "_log_density", step, *logits)
        u, v = (polynomial(margin, step) for margin in margins)
        star = step, logits[0] + u[0], logits[1] + v[0]
        tail, body = (at_rows(part, "_log_density", *star) for part in (0, 1))
        return log_mixture(at_rows(2, "_log_weight", *star), tail, body) - u[1] - v[1]

    return expand(log_density, len(links), order)
