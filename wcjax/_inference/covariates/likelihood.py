"""The log-likelihood when each row has its own parameters, K and margins."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..._numerics.lookups import QUANTILE_HALF_WIDTH, place, stencil_at
from ..._numerics.quantiles import knot_count
from ..._runtime.lanes import device_width, read
from ..._runtime.programs import compiled
from ..data.interval_rules import FINEST, as_points
from ..data.samples import Rows, Sample, as_rows, distinct_columns, middles, spans_of, weights_of
from ..likelihood import kernels
from ..likelihood.constant import GRIDS, Evaluate, Resolution, Step, grid_tolerance, margins_on
from ..likelihood.launches import Jet, Sums, Trial, trial_at
from ..likelihood.parameter_vector import Layout, Structure
from .margin_nodes import MOST_NODES, NODE_COUNTS, Nodes, is_exact, place_nodes
from .predictors import Design, Vector

_ROWS = 1024
_RIVAL = 1.0
_INTERPOLATION_ERROR = 2e-5  # In the log-density of the worst row.
_GRID_CHANGE = 1e-4  # In that of an average row. The finer grid is far better than that.

_blend_jet = compiled(kernels.blend_jet)


class CovariateLikelihood:
    """The `Likelihood` of one data set, in the links at the anchors.

    The nodes at which a blend's margins are worked out are lanes. The host shares their tables
    among the rows, a block at a time.
    """

    def __init__(self, layout: Layout, design: Design, uv: Sample) -> None:
        self.layout, self.design, self.uv, self.width = layout, design, uv, device_width()
        self.sizes = [len(uv)]
        # Rows in the order of their covariates. Those that share a rectangle too are merged.
        if (spans := spans_of(uv)) is not None:
            keys = np.vstack([spans.reshape(4, -1), design.group])
            first, self._kind, _ = distinct_columns(keys)
            weights = np.bincount(self._kind, weights_of(uv))
            rows = Rows(as_rows(middles(uv)[first]).logits, weights, spans[..., first])
        else:
            first = np.argsort(design.group, kind="stable")
            rows, self._kind = as_rows(uv[first]), np.argsort(first)
        self._rows, self._groups = as_rows(rows, layout.signs), design.group[first]

    def bind(self, lanes: Sequence[int], resolution: Resolution) -> Evaluate:
        size = len(self.design.owner)

        def evaluate(trial: Trial) -> Sums:
            links, active = read(trial)
            sums: Any = np.zeros((len(links), 1 + size, 1 + size))
            # The optimiser steps back from a trial that overflows.
            with np.errstate(all="ignore"):
                for lane in np.flatnonzero(active):
                    sums[lane] = self.sums(links[lane, :size], resolution)
            return sums

        return evaluate

    def first(self, dataset: int, starts: int) -> Step:
        return Step(Resolution(0 if self.layout.is_blend else 1), _RIVAL)

    def shapes(self) -> list[Resolution]:
        return []

    def is_costly(self, dataset: int, resolution: Resolution) -> bool:
        return True

    def after(
        self, dataset: int, resolution: Resolution, last: Resolution, links: Vector, gain: float
    ) -> Step:
        """Refine the grid and the interpolation until every row's log-density has settled."""
        grid, _, nodes = resolution
        if not self.layout.is_blend:
            return Step(Resolution(2) if grid == 1 and self._rows.spans is not None else None)
        if grid == 0:
            return Step(Resolution(1), _RIVAL)
        current = rows = self.rows(links, resolution)
        while not is_exact(self.design, NODE_COUNTS[nodes]):
            closer = self.rows(links, Resolution(grid, nodes=nodes + 1))
            if np.abs(closer - current).max() <= _INTERPOLATION_ERROR:
                break
            current, nodes = closer, nodes + 1
        doubt = 0.0
        if grid == 1:
            grid += 1
        else:
            changes = rows - self.rows(links, resolution._replace(grid=grid - 1))
            if np.abs(changes).mean() > _GRID_CHANGE:
                doubt, grid = abs(float(changes.sum())), min(grid + 1, len(GRIDS) - 1)
        if (finer := Resolution(grid, nodes=nodes)) != resolution:
            return Step(finer)
        return Step(None, doubt=doubt if doubt > grid_tolerance(len(rows)) else 0.0)

    def settled_rows(self, anchors: Vector) -> tuple[Float[np.ndarray, " n"], float]:
        """Each row's log-density, as exact as in a fit, and the doubt left."""
        step = Step(Resolution(1))
        while step.resolution:
            resolution = step.resolution
            step = self.after(0, resolution, resolution, anchors, 0.0)
        return self.rows(anchors, resolution), step.doubt

    def rows(self, anchors: Vector, resolution: Resolution) -> Float[np.ndarray, " n"]:
        """The log-density of each row."""
        return self._jets(anchors, resolution)[0, self._kind]

    def scores(self, anchors: Vector) -> Float[np.ndarray, "parameters n"]:
        """The slope of each row's log-density in its own links."""
        return self._jets(anchors, Resolution(1))[1:, self._kind]

    def sums(self, anchors: Vector, resolution: Resolution) -> Float[np.ndarray, "jet jet"]:
        """One lane's `Sums`. The chain rule to the anchors is linear, so it is done here."""
        jet, weights = self._jets(anchors, resolution), self._rows.weights
        scores = jet[1 + self.design.owner] * self.design.weights[self._groups].T
        return np.vstack([jet[0], scores]) @ np.vstack([weights, weights * scores]).T

    def _jets(self, anchors: Vector, resolution: Resolution) -> Float[np.ndarray, "jet rows"]:
        """Each row's log-density, as a jet in its own links."""
        points = as_points(self._rows, min(resolution.grid, FINEST))
        groups = self._groups if points.groups is None else self._groups[points.groups]
        jet = np.hstack(list(self._blocks(anchors, resolution, points.logits, groups)))
        if points.groups is None:
            return jet
        values, first, shares = points.pooled(jet[0])
        return np.vstack([values, np.add.reduceat(jet[1:] * shares, first, axis=1)])

    def _blocks(
        self, anchors: Vector, resolution: Resolution, logits: np.ndarray, every_group: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The jets of these points, a block at a time."""
        layout, design = self.layout, self.design
        links = design.links(anchors)
        if layout.is_blend:
            nodes = place_nodes(design, links, NODE_COUNTS[resolution.nodes])
            tables, knots = self._tables(nodes, resolution), knot_count(GRIDS[resolution.grid])
        for rows in np.split(np.arange(len(every_group)), range(_ROWS, len(every_group), _ROWS)):
            filled = np.concatenate([rows, rows[:1].repeat(_ROWS - len(rows))])
            groups, points = every_group[filled], logits[:, filled]
            own = [links[groups if varies else 0, i] for i, varies in enumerate(design.varies)]
            if layout.is_blend:
                positions: Any = place(logits[:, rows], QUANTILE_HALF_WIDTH, np) * (knots - 1)
                margins = _at_rows(nodes, tables, groups[: len(rows)], positions, knots)
                points = points + margins[:, 0, 0]
            jets = [
                _part_jet(part, own[layout.span(i)], points) for i, part in enumerate(layout.parts)
            ]
            if layout.is_blend:
                jet = read(_blend_jet(*jets, *margins))
            else:
                jet = np.delete(read(jets[0]), [1, 2], axis=0)
            yield jet[:, : len(rows)]

    def _tables(self, nodes: Nodes, resolution: Resolution) -> Callable[[int], np.ndarray]:
        """A function that gives a node's tables, of shape (margins, knots, functions)."""
        lanes = self.width.lanes
        margins = margins_on(self.layout, GRIDS[resolution.grid], self.width.abreast)

        # Without interpolation the rows come in the order of their nodes, so one launch is enough.
        @functools.lru_cache(maxsize=MOST_NODES if nodes.per_side else 1)
        def launch(number: int) -> np.ndarray:
            own = nodes.links[number * lanes :][:lanes]
            tables = read(margins(trial_at(own, lanes))[1])[: len(own)]
            return tables.reshape(*tables.shape[:2], -1, tables.shape[-1]).swapaxes(2, 3).copy()

        return lambda node: launch(node // lanes)[node % lanes]


def _at_rows(
    nodes: Nodes, tables: Any, groups: np.ndarray, positions: np.ndarray, knots: int
) -> Float[np.ndarray, "margins 2 jet rows"]:
    """Each row's own quantile tables, read at the row."""
    stencil = stencil_at(positions, knots - 1, np)
    near, cubics = stencil.first[..., None] + np.arange(4), np.stack(stencil.weights, axis=-1)
    found = np.zeros((2, _ROWS, 2 + 2 * nodes.links.shape[1]))
    for node, rows, share in nodes.shares(groups):
        for axis in (0, 1):
            values = cubics[axis, rows, None] @ tables(node)[-axis].take(near[axis, rows], axis=0)
            found[axis, : len(groups)][rows] += share * values[:, 0]
    return found.swapaxes(1, 2).reshape(2, 2, -1, _ROWS)


@compiled
def _part_jet(structure: Structure, links: list[Any], points: Any) -> Jet:
    """`links` holds a number for each constant parameter, and a column for each varying one."""
    jet = functools.partial(kernels.point_jet, structure)
    axes = [0 if link.ndim else None for link in links]
    return (jax.vmap(jet, (axes, 0, 0), 1) if 0 in axes else jet)(links, *points)
