"""Return curves, on the logit scale, and the most likely point of each."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats, expit
from ..._errors import InputError
from ..._numerics.roots import root_between
from .lattice import Surface, level_below

Kind = Literal["and", "or", "kendall"]

Points = Float[np.ndarray, "*stack points 2"]

_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-3  # Of the probability, relative.
_CANDIDATES = 801  # For the design event.
# An "or" curve runs on for ever. It is cut where one margin has all but this share.
_LOPSIDED = 200


def curve_logits(surface: Surface, kind: Kind, probabilities: Floats) -> Points:
    """One point for each probability, from the first variable's low end to its high end."""
    stack = surface.distribution.stack
    if kind == "kendall":
        probabilities = _kendall_level(surface, float(probabilities.mean())) + 0 * probabilities
    probabilities = np.broadcast_to(probabilities, (*stack, probabilities.shape[-1]))
    return _both(surface, probabilities) if kind == "and" else _either(surface, probabilities)


def _both(surface: Surface, probabilities: Floats) -> Points:
    """On exponential margins log P is almost straight along a ray, so few steps are needed."""
    angle, targets = np.linspace(0, 1, probabilities.shape[-1]), np.log(probabilities)
    rays, inner = np.column_stack([angle, 1 - angle]), targets[..., 1:-1]

    def shortfall(distance: Floats) -> Floats:
        mass = surface.above(_logit(distance[..., None] * rays[1:-1]), probabilities.min())
        return inner - np.log(np.maximum(mass, 1e-300))

    # The Fréchet bounds bracket each root, and rounding must not close them on it.
    distances = -targets
    distances[..., 1:-1] = _roots(
        surface, shortfall, -np.expm1(inner) / 2, -1.02 * inner / rays[1:-1].max(axis=1)
    )
    # The ends lie almost on the axes, as a margin may have no lowest value.
    return _logit(np.maximum(distances[..., None] * rays, 1e-12))


def _either(surface: Surface, probabilities: Floats) -> Points:
    """Along each ray the two margins' chances of being passed keep one ratio."""
    share = expit(np.log(_LOPSIDED) * np.linspace(1, -1, probabilities.shape[-1]))
    rays = probabilities[..., None] * np.column_stack([share, 1 - share])

    def corners(ratio: Floats) -> Points:
        chances = np.minimum(ratio[..., None] * rays, 1 - 1e-12)
        return np.log1p(-chances) - np.log(chances)

    def excess(ratio: Floats) -> Floats:
        return ratio - surface.above(corners(ratio), probabilities.min()) / probabilities - 1

    low = np.full(probabilities.shape, 0.99)
    return corners(_roots(surface, excess, low, 1.02 / np.maximum(share, 1 - share)))


def _kendall_level(surface: Surface, probability: float) -> Float[np.ndarray, "*stack 1"]:
    """The "or" probability of the curve that rows lie beyond with this probability."""
    lattice, stack = surface.lattice(probability), surface.distribution.stack
    x, y = (own.ravel() for own in np.meshgrid(lattice.centres, lattice.centres, indexing="ij"))
    both = lattice.log_at(lattice.above, np.tile(np.column_stack([x, y]), (*stack, 1, 1)))
    either = np.log(np.maximum(expit(-x) + expit(-y) - np.exp(both), expit(-np.minimum(x, y))))
    levels = [level_below(either[i], lattice.masses[i], probability) for i in np.ndindex(stack)]
    return np.exp(levels).reshape(*stack, 1)


def _roots(surface: Surface, gap: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    if surface.is_rough:
        return root_between(gap, low, high, _ROUGH_TOLERANCE)
    found = root_between(gap, low, high, _TOLERANCE)
    if not ((low < found) & (found < high)).all():
        raise InputError("The return curve is too extreme to compute. Use a shorter period.")
    return found


def _logit(exponential: Floats) -> Floats:
    return exponential + np.log(-np.expm1(-exponential))


def most_likely(
    surface: Surface, logits: Points, probability: float
) -> Float[np.ndarray, "*stack 2"]:
    """The logits of the curve's densest point in users' units, with both above their medians."""
    from scipy.interpolate import PchipInterpolator

    lattice, distribution = surface.lattice(probability), surface.distribution
    values = distribution.values(np.insert(logits, 0, 0.0, axis=-2))  # The medians come first.
    # An atom, such as no rain, would otherwise win for having no width. It may be the median.
    is_high = ((logits > 0) & (values[..., 1:, :] != values[..., :1, :])).all(axis=-1)
    curves, is_high = logits.reshape(-1, *logits.shape[-2:]), np.atleast_2d(is_high)
    # A curve with too little there has just its corner.
    corners = curves[np.arange(len(curves)), curves.min(axis=2).argmax(axis=1)]
    points = corners[:, None].repeat(_CANDIDATES, axis=1)
    for stretch in np.unique(is_high[is_high.sum(axis=1) > 1], axis=0):
        alike, places = (is_high == stretch).all(axis=1), np.arange(stretch.sum())
        along = PchipInterpolator(places, curves[alike][:, stretch], axis=1)
        points[alike] = along(np.linspace(0, places[-1], _CANDIDATES))
    heights = lattice.log_density_at(points.reshape(*distribution.stack, -1, 2))
    heights, places = np.atleast_2d(heights), np.arange(_CANDIDATES)
    # The peak is flat, so its middle is steadier than its top.
    is_near = np.abs(places - heights.argmax(axis=1, keepdims=True)) < _CANDIDATES // 8
    weights = np.maximum(heights - heights.max(axis=1, keepdims=True) + 0.03, 0.0) * is_near
    middles = np.rint(weights @ places / weights.sum(axis=1)).astype(int)
    return points[np.arange(len(points)), middles].reshape(*distribution.stack, 2)
