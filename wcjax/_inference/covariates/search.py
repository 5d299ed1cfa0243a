"""From starts to the highest peak, with the grid and the interpolation checked there."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..kernels import Evaluation
from ..likelihood import GRIDS
from ..optimiser import Ascent, Box, begin, maximise
from ..search import grid_tolerance
from .design import Vector
from .likelihood import Likelihood, Resolution
from .nodes import NODE_COUNTS, is_exact

_TOLERANCE = 1e-6
_INTERPOLATION_ERROR = 2e-5  # In the log-density of the worst row.
_GRID_CHANGE = 1e-4  # In that of an average row. The finer grid is far better than that.
_RIVAL, _SAME_PEAK = 1.0, 1e-2

Adjust = Callable[[Vector, Evaluation], Evaluation]


class Summit(NamedTuple):
    ascent: Ascent
    resolution: Resolution
    grid_doubt: float  # The last change in the log-likelihood, if the finest grid was not enough.

    @property
    def height(self) -> float:
        return float(self.ascent.best.value)


def search(
    likelihood: Likelihood, box: Box, starts: Iterable[Vector], adjust: Adjust = lambda _, e: e
) -> Summit:
    """The highest peak found. `adjust` may add a penalty to each evaluation."""

    def climb(state: Ascent, resolution: Resolution) -> Summit:
        def evaluate(anchors: Vector) -> Evaluation:
            # The optimiser steps back from a trial that overflows.
            with np.errstate(all="ignore"):
                return adjust(anchors, likelihood.evaluate(anchors, resolution))

        return Summit(maximise(evaluate, state, box, _TOLERANCE), resolution, 0.0)  # type: ignore[arg-type]

    def refine(summit: Summit) -> Summit:
        while True:
            finer, doubt = _finer(likelihood, summit.ascent.links, summit.resolution)
            if finer == summit.resolution:
                return summit._replace(grid_doubt=doubt)
            summit = climb(begin(summit.ascent.links, summit.ascent.secants), finer)

    rough = [climb(begin(np.clip(start, *box)), Resolution()) for start in starts]
    best, *others = sorted(rough, key=lambda summit: -summit.height)
    if not likelihood.layout.is_blend or not np.isfinite(best.height):
        return best
    rivals = [best]
    for summit in others:
        if best.height - _RIVAL < summit.height < rivals[-1].height - _SAME_PEAK:
            rivals.append(summit)
    return max(map(refine, rivals), key=lambda summit: summit.height)


def settled_rows(likelihood: Likelihood, anchors: Vector) -> tuple[np.ndarray, float]:
    """Each row's log-density at given coefficients, as exact as in a fit, and the doubt left."""
    resolution, doubt = Resolution(), 0.0
    while likelihood.layout.is_blend:
        finer, doubt = _finer(likelihood, anchors, resolution)
        if finer == resolution:
            break
        resolution = finer
    return likelihood.rows(anchors, resolution), doubt


def _finer(likelihood: Likelihood, anchors: Vector, now: Resolution) -> tuple[Resolution, float]:
    """The resolution to try next, which is `now` if that will do, and any doubt about the grid."""
    grid, nodes = now
    rows = likelihood.rows(anchors, now)
    coarser = likelihood.rows(anchors, Resolution(grid - 1, nodes)) if grid else None
    current = rows
    while not is_exact(likelihood.design, NODE_COUNTS[nodes]):
        closer = likelihood.rows(anchors, Resolution(grid, nodes + 1))
        if np.abs(closer - current).max() <= _INTERPOLATION_ERROR:
            break
        current, nodes = closer, nodes + 1
    if coarser is not None and np.abs(rows - coarser).mean() <= _GRID_CHANGE:
        return Resolution(grid, nodes), 0.0
    if grid + 1 < len(GRIDS):
        return Resolution(grid + 1, nodes), 0.0
    change = abs(float(np.sum(rows - coarser)))
    return Resolution(grid, nodes), 0.0 if change <= grid_tolerance(len(rows)) else change
