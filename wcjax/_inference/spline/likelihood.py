"""The `Likelihood` of a model that has a spline.

A spline can give c* almost uniform margins by itself, so c* is fitted to the rows as they stand.
No step then inverts a margin, and for a spline alone the objective is concave.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._copulas.blend import WeightedCopula
from ..._copulas.normalised import GRID, log_densities
from ..._numerics.quantiles import even_rule
from ..._runtime.devices import resident
from ..._runtime.lanes import NARROW
from ..._runtime.programs import to_device
from ..kernels import Sums, Trial
from ..likelihood import GRIDS, ConstantLikelihood, Evaluate, Resolution, Step, condensed, no_sums
from ..links import Layout, from_links
from ..pages import Rows
from ..uniform import Uniform
from . import kernels
from .kernels import CHUNK, TILE

_FIRST_GRID = [grid.size for grid in GRIDS].index(TILE)


class SplineLikelihood(ConstantLikelihood):
    """If `rough`, a search stops at the first grid, and must be judged on a finer one."""

    def __init__(
        self,
        layout: Layout,
        datasets: Sequence[Uniform | Rows],
        merged: bool = False,
        rough: bool = False,
    ) -> None:
        super().__init__(layout, datasets, merged)
        # A lane holds matrices as large as a whole launch of other models.
        self.width = self.width._replace(lanes=self.width.lanes // NARROW.lanes)
        self._rough, self._size = rough, math.isqrt(layout.sizes[layout.is_blend])

    def bind(self, lanes: Sequence[int], resolution: Resolution) -> Evaluate:
        filled = [*lanes, *[lanes[0]] * (self.width.lanes - len(lanes))]
        rows = [condensed(self._rows[i]) if resolution.cells else self._rows[i] for i in filled]
        chunks = [
            (to_device(own), kernels.bases(own[:, :2].copy(), self._size)) for own in _chunks(rows)
        ]
        counts: Any = np.array([own.weights.sum() for own in rows])
        tiles, links = _tiles(resolution.grid, self._size), sum(self.layout.sizes)
        nothing = np.zeros((len(filled), 1 + links))

        def evaluate(trial: Trial) -> Sums:
            of_rows: Any = nothing
            for chunk in chunks:
                of_rows = kernels.add_rows(self.layout, trial, *chunk, of_rows)
            totals = no_sums(len(filled), links)
            for tile in tiles:
                totals = kernels.add_tile(self.layout, trial, *tile, counts, of_rows, totals)
                of_rows = nothing
            return totals

        return evaluate

    def first(self, dataset: int, starts: int) -> Step:
        return Step(self._opening(dataset))

    def shapes(self) -> list[Resolution]:
        return [self._opening(0)]

    def after(
        self, dataset: int, resolution: Resolution, last: Resolution, links: np.ndarray, gain: float
    ) -> Step:
        return Step(None) if self._rough else super().after(dataset, resolution, last, links, gain)

    def log_likelihoods(self, points: Sequence[np.ndarray], grid: int) -> np.ndarray:
        """The copula's, on its own grid or, for the finest of `GRIDS`, on one twice as fine."""
        own_grid = GRID._replace(size=2 * GRID.size) if grid == len(GRIDS) - 1 else GRID
        found = []
        for links, rows in zip(points, self._rows, strict=True):
            layout = self.layout
            parts = [
                from_links(own, links[layout.span(i)], np) for i, own in enumerate(layout.parts)
            ]
            copula = WeightedCopula(*parts) if layout.is_blend else parts[0]
            found.append(np.sum(rows.weights * log_densities(copula, rows.logits.T, own_grid)))
        return np.array(found)

    def _opening(self, dataset: int) -> Resolution:
        return Resolution(_FIRST_GRID, self._cells(dataset))


def _chunks(datasets: list[Rows]) -> np.ndarray:
    """Of shape (chunks, lanes, 3, rows). What fills a chunk has no weight."""
    longest = max(len(rows.weights) for rows in datasets)
    table = np.zeros((len(datasets), 3, longest + -longest % CHUNK))
    for own, rows in zip(table, datasets, strict=True):
        own[:, : len(rows.weights)] = np.vstack(rows)
    return table.reshape(len(datasets), 3, -1, CHUNK).transpose(2, 0, 1, 3).copy()


def _tiles(grid: int, size: int) -> list[tuple[Any, Any]]:
    return [(nodes, kernels.bases(logits, size)) for nodes, logits in _squares(grid)]


@resident
def _squares(grid: int) -> list[tuple[Any, Any]]:
    """For each square of a grid, the rules on its two sides, and their logits alone."""
    rule = even_rule(GRIDS[grid])[:, : GRIDS[grid].size]
    sides = itertools.product(np.split(rule, rule.shape[1] // TILE, axis=1), repeat=2)
    return [(own, own[:, 0].copy()) for own in map(np.stack, sides)]
