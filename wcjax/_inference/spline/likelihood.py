"""The `Likelihood` of a model that has a spline.

A spline can give c* almost uniform margins by itself, so c* is fitted to the rows as they stand.
No step then inverts a margin, and for a spline alone the objective is concave.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._copulas.blend.copula import WeightedCopula
from ..._copulas.evaluation.star_margins import GRID
from ..._copulas.evaluation.star_scale import log_density_at
from ..._numerics.quantiles import even_rule
from ..._runtime.devices import resident
from ..._runtime.lanes import NARROW, read
from ..._runtime.programs import to_device
from ..data.interval_rules import Points, as_points
from ..data.samples import Rows, joined_rows, remembered
from ..likelihood.constant import GRIDS, ConstantLikelihood, Evaluate, Resolution, Step, no_sums
from ..likelihood.launches import Sums, Trial
from ..likelihood.parameter_vector import from_links
from . import kernels
from .kernels import CHUNK, TILE

_LARGE = 0.1  # An atom's share of the rows.


class SplineLikelihood(ConstantLikelihood):
    """If `rough`, a search stops at the first grid, and must be judged on a finer one."""

    _FIRST_GRID = [grid.size for grid in GRIDS].index(TILE)
    _LANES_EACH = NARROW.lanes  # A lane holds matrices as large as a whole launch of other models.

    def bind(self, lanes: Sequence[int], resolution: Resolution) -> Evaluate:
        layout, filled = self.layout, [*lanes, *[lanes[0]] * (self.width.lanes - len(lanes))]
        points = [
            as_points(_with_even_atoms(self._rows_at(i, resolution)), self._level(i, resolution))
            for i in filled
        ]
        size = math.isqrt(layout.sizes[layout.is_blend])
        logits = _in_chunks([own.logits for own in points])
        chunks = [(to_device(chunk), kernels.bases(chunk, size)) for chunk in logits]
        weights = _in_chunks([own.weights for own in points])
        is_grouped = any(own.groups is not None for own in points)
        counts: Any = np.array([self._rows[i].weights.sum() for i in filled])
        tiles, links = _tiles(resolution.grid, size), sum(layout.sizes)
        nothing = np.zeros((len(filled), 1 + links))

        def evaluate(trial: Trial) -> Sums:
            mixtures = [kernels.at_rows(layout, trial, *chunk) for chunk in chunks]
            shares, of_rows = (
                _pooled(points, mixtures, nothing) if is_grouped else (weights, nothing)
            )
            for mixture, (_, functions), own in zip(mixtures, chunks, shares, strict=True):
                of_rows = kernels.add_rows(layout, mixture, functions, own, of_rows)
            totals = no_sums(len(filled), links)
            for tile in tiles:
                totals = kernels.add_tile(layout, trial, *tile, counts, of_rows, totals)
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
        for dataset, links in enumerate(points):
            layout = self.layout
            parts = [
                from_links(own, links[layout.span(i)], np) for i, own in enumerate(layout.parts)
            ]
            copula = WeightedCopula(*parts) if layout.is_blend else parts[0]
            own = self._points(dataset, Resolution(self._FIRST_GRID + 1))
            values, first, _ = own.pooled(log_density_at(copula, own.logits.T, own_grid))
            found.append(np.sum(own.weights[first] * values))
        return np.array(found)

    def _opening(self, dataset: int) -> Resolution:
        return Resolution(self._FIRST_GRID, self._cells(dataset))


def _in_chunks(lanes: list[np.ndarray]) -> np.ndarray:
    """Each lane's array, cut along its last axis and filled with zeros. Chunks come first."""
    longest = max(own.shape[-1] for own in lanes)
    table = np.zeros((len(lanes), *lanes[0].shape[:-1], longest + -longest % CHUNK))
    for row, own in zip(table, lanes, strict=True):
        row[..., : own.shape[-1]] = own
    return np.moveaxis(table.reshape(*table.shape[:-1], -1, CHUNK), -2, 0).copy()


def _pooled(points: list[Points], mixtures: list[Any], nothing: np.ndarray) -> tuple[Any, Any]:
    """Weights that make the points' gradient the rectangles', and what the value then lacks."""
    log_densities = np.hstack(read([mixture.log_density for mixture in mixtures]))
    weights, lacking = [], nothing.copy()
    with np.errstate(all="ignore"):  # The optimiser steps back from a trial that overflows.
        for lane, own in enumerate(points):
            at_points = log_densities[lane, : len(own.weights)]
            values, first, shares = own.pooled(at_points)
            weights.append(own.weights * shares)
            lacking[lane, 0] = np.sum(own.weights[first] * values) - np.sum(weights[-1] * at_points)
    return _in_chunks(weights), lacking


@remembered
def _with_even_atoms(rows: Rows) -> Rows:
    """The rows, and others that keep each margin uniform inside a large atom at one end.

    The data say nothing of that, but a copula does. Whole lines through the atom are added, and the
    atom's whole strip is taken away, which costs the divergence of its margin from uniform.
    """
    if rows.spans is None:
        return rows
    parts, whole = [rows], np.array([[-np.inf], [np.inf]])
    for axis, side in itertools.product((0, 1), (0, 1)):
        spans = rows.spans[axis]
        is_atom = np.isinf(spans[side]) & np.isfinite(spans[1 - side])
        if (count := rows.weights[is_atom].sum()) > _LARGE * rows.weights.sum():
            ends, order = whole.copy(), slice(None, None, -1 if axis else 1)
            # Under a margin that varies, each row has an edge of its own.
            ends[1 - side] = np.average(spans[1 - side, is_atom], weights=rows.weights[is_atom])
            middle = np.array([[ends[1 - side, 0] + 2 * side - 1], [0.0]])
            nodes: Any = as_points(
                Rows(middle, np.array([count]), np.stack([ends, np.zeros((2, 1))])), 1
            )
            z = nodes.logits[0]
            lines = np.stack([np.stack([z, z]), whole.repeat(len(z), axis=1)])
            parts += [
                Rows(nodes.logits[order], count * np.exp(nodes.log_shares), lines[order]),
                Rows(middle[order], np.array([-count]), np.stack([ends, whole])[order]),
            ]
    return joined_rows(parts)


def _tiles(grid: int, size: int) -> list[tuple[Any, Any]]:
    return [(nodes, kernels.bases(logits, size)) for nodes, logits in _squares(grid)]


@resident
def _squares(grid: int) -> list[tuple[Any, Any]]:
    """For each square of a grid, the rules on its two sides, and their logits alone."""
    rule = even_rule(GRIDS[grid])[:, : GRIDS[grid].size]
    sides = itertools.product(np.split(rule, rule.shape[1] // TILE, axis=1), repeat=2)
    return [(own, own[:, 0].copy()) for own in map(np.stack, sides)]
