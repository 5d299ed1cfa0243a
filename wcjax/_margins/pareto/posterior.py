"""GPD tails for a bootstrap's replicates, drawn from the posterior of the real record's tail.

Refitted shapes are biased low, and their end points cut off the events that matter most. Under a
flat prior on the shape and the log scale, the posterior has neither fault. Each replicate takes the
posterior quantiles that its own excesses rank at, which keeps the two margins and the copula
correlated as they were. Serial dependence shows in how much those excesses vary between replicates,
and the likelihood is tempered by as much.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..base import sign_of
from .distribution import GeneralisedPareto
from .likelihood import Excesses
from .margin import GPDMargin

_NODES, _ZOOMS, _DEPTH = 32, 3, 11.0  # The grid covers what is within that depth of the top.
_GROUPS, _KEPT_APART = 100, 40


def excess_moments(real: GPDMargin, replicate: GPDMargin) -> Float[np.ndarray, "2"]:
    """The mean and the mean square of its excesses, on the exponential scale of the real fit."""
    return np.average(_moments(real, replicate), axis=1, weights=replicate._excesses.weights)


def _moments(real: GPDMargin, replicate: GPDMargin) -> Floats:
    gpd = GeneralisedPareto(
        real.shape, _scale_at(real, real.shape, real.scale, replicate.threshold)
    )
    values = np.minimum(-gpd.log_sf(replicate._excesses.exact), math.log(real.exceedances) + 2)
    return np.array([values, values**2])


def _scale_at(real: GPDMargin, shape: Any, scale: Any, threshold: Any) -> Any:
    """The scale of the same GPD, from another threshold on."""
    return np.maximum(scale + shape * sign_of(real) * (threshold - real.threshold), scale / 100)


def drawn_tails(
    real: GPDMargin, refits: GPDMargin, moments: Floats, is_independent: bool
) -> GeneralisedPareto:
    """`refits` is a stack of margins, and `moments` has a row of `excess_moments` for each."""
    own, weights = _moments(real, real), real._excesses.weights
    root = np.linalg.cholesky(np.cov(own, aweights=weights) / weights.sum() + 1e-12 * np.eye(2))
    # The first then speaks of the scale, and the second of the shape.
    scores = np.linalg.solve(root, (moments - moments.mean(axis=0)).T)
    inflation = 1.0 if is_independent else max(*scores.var(axis=1), 1.0)
    levels = (np.argsort(np.argsort(scores, axis=1), axis=1) + 1) / (len(moments) + 1)
    shapes, scales = _quantiles(real, inflation, levels[1], levels[0])
    return GeneralisedPareto(shapes, _scale_at(real, shapes, scales, refits.threshold))


def _quantiles(
    real: GPDMargin, inflation: float, of_shape: Floats, of_scale: Floats
) -> tuple[Floats, Floats]:
    """The shape's posterior quantiles, and the scale's given those shapes."""
    excesses, steps = _condensed(real), np.linspace(0, 1, _NODES)

    def scale(shape: Floats, room: Floats) -> Floats:
        """The end point of a negative shape must leave room for the largest excess."""
        return np.maximum(-shape, 0) * excesses.low.max() + np.exp(room)

    def zoomed(grid: Floats, logs: Floats) -> Floats:
        is_high, step = logs >= logs.max(axis=-1, keepdims=True) - _DEPTH, np.diff(grid)[..., :1]
        low = np.min(grid, axis=-1, where=is_high, initial=np.inf, keepdims=True) - step
        high = np.max(grid, axis=-1, where=is_high, initial=-np.inf, keepdims=True) + step
        return low + steps * (high - low)

    def given(shapes: Floats) -> tuple[Floats, Floats]:
        rooms = np.tile(math.log(real.scale) + np.linspace(-14, 5, _NODES), (_NODES, 1))
        for zoom in range(_ZOOMS):
            log_scales = np.log(scale(shapes[:, None], rooms))
            points = np.stack(np.broadcast_arrays(shapes[:, None], log_scales), axis=-1)
            logs = excesses.heights(points) / inflation + rooms - log_scales
            rooms = rooms if zoom == _ZOOMS - 1 else zoomed(rooms, logs)
        return rooms, logs + np.log(np.diff(rooms)[:, :1])

    heaviest = max(1.5, real.shape + 1)
    shapes = np.linspace(-1, heaviest, _NODES)
    for zoom in range(_ZOOMS):
        rooms, logs = given(shapes)
        margin = np.logaddexp.reduce(logs, axis=1)
        if (margin > margin.max() - _DEPTH).sum() >= _NODES // 2 or zoom == _ZOOMS - 1:
            break
        low, high = zoomed(shapes, margin)[[0, -1]].clip(-1, heaviest)
        shapes = low + steps * (high - low)
    drawn = _inverse_cdf(shapes, margin, of_shape)
    each = np.array([_inverse_cdf(*row, of_scale) for row in zip(rooms, logs, strict=True)])
    room = [np.interp(shape, shapes, own) for shape, own in zip(drawn, each.T, strict=True)]
    return drawn, scale(drawn, np.array(room))


def _inverse_cdf(grid: Floats, logs: Floats, levels: Floats) -> Floats:
    fine = np.linspace(grid[0], grid[-1], 8 * len(grid))
    density = np.exp(np.interp(fine, grid, np.maximum(logs - logs.max(), -700)))
    below = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
    return np.interp(levels, below / below[-1], fine)


def _condensed(real: GPDMargin) -> Excesses:
    """The narrow excesses, apart from the largest, are replaced by the means of small groups."""
    low, high, counts = whole = real._excesses.intervals
    if len(merged := np.flatnonzero(whole.are_narrow(real._gpd))[:-_KEPT_APART]) <= _GROUPS:
        return whole
    places = np.log(np.arange(len(merged), 0, -1) + _KEPT_APART)
    group = np.unique((places * _GROUPS / np.ptp(places)).astype(int), return_inverse=True)[1]
    sizes = np.bincount(group, counts[merged])
    means = np.bincount(group, (whole.middles * counts)[merged]) / sizes
    parts = zip((low, high, counts), (means, means, sizes), strict=True)
    return Excesses(*(np.append(np.delete(old, merged), new) for old, new in parts))
