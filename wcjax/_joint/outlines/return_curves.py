"""Return curves, on the logit scale, and the most likely point of each."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..._arrays import Floats, expit
from ..._errors import InputError
from .lattice import Surface, level_below

Kind = Literal["and", "or", "kendall"]

_TOLERANCE = 1e-7  # Of the probability, relative.
_SCAN = 48
# An "or" curve runs on for ever. It is cut where one margin has all but this share.
_LOPSIDED = 200


def curve_logits(surface: Surface, kind: Kind, probabilities: Floats) -> Floats:
    """One point for each probability, from the first variable's low end to its high end."""
    if kind == "and":
        return _both(surface, probabilities)
    if kind == "kendall":
        probabilities = np.full(
            len(probabilities), _kendall_level(surface, float(probabilities.mean()))
        )
    return _either(surface, probabilities)


def _both(surface: Surface, probabilities: Floats) -> Floats:
    """On exponential margins log P is almost straight along a ray, so few steps are needed."""
    angle, targets = np.linspace(0, 1, len(probabilities))[1:-1], np.log(probabilities)

    def corners(distance: Floats, angle: Floats) -> Floats:
        return distance[:, None] * np.column_stack([angle, 1 - angle])

    def gap(distance: Floats, angle: Floats, target: Floats) -> Floats:
        mass = surface.above(_logit(corners(distance, angle)), probabilities.min())
        return np.log(np.maximum(mass, 1e-300)) - target

    # The Fréchet bounds bracket each root, and rounding must not close them on it.
    inner = targets[1:-1]
    bracket = -np.expm1(inner) / 2, -1.02 * inner / np.maximum(angle, 1 - angle)
    found = corners(_roots(surface, gap, bracket, angle, inner), angle)
    # The ends lie almost on the axes, as a margin may have no lowest value.
    edge = 1e-12
    return _logit(np.vstack([[edge, -targets[0]], found, [-targets[-1], edge]]))


def _either(surface: Surface, probabilities: Floats) -> Floats:
    """Along each ray the two margins' chances of being passed keep one ratio."""
    share = expit(np.log(_LOPSIDED) * np.linspace(1, -1, len(probabilities)))

    def corners(total: Floats, share: Floats) -> Floats:
        chances = np.minimum(total[:, None] * np.column_stack([share, 1 - share]), 1 - 1e-12)
        return np.log1p(-chances) - np.log(chances)

    def gap(ratio: Floats, share: Floats, target: Floats) -> Floats:
        return (
            ratio - surface.above(corners(ratio * target, share), probabilities.min()) / target - 1
        )

    bracket = 0.99 + 0 * share, 1.02 / np.maximum(share, 1 - share)
    return corners(probabilities * _roots(surface, gap, bracket, share, probabilities), share)


def _kendall_level(surface: Surface, probability: float) -> float:
    """The "or" probability of the curve that rows lie beyond with this probability."""
    lattice = surface.lattice(probability)
    x, y = np.meshgrid(lattice.centres, lattice.centres, indexing="ij")
    both = lattice.read(lattice.log_above, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    either = np.maximum(expit(-x) + expit(-y) - np.exp(both), expit(-np.minimum(x, y)))
    return float(np.exp(level_below(np.log(either), lattice.masses, probability)))


def _roots(
    surface: Surface, gap: Callable[..., Floats], bracket: tuple[Floats, Floats], *args: Floats
) -> Floats:
    from scipy.optimize.elementwise import find_root

    if surface.is_rough:
        return _scanned(gap, *bracket, *args)
    found = find_root(gap, bracket, args=args, tolerances={"fatol": _TOLERANCE, "xrtol": 1e-12})
    if not found.success.all():
        raise InputError("The return curve is too extreme to compute. Use a shorter period.")
    return found.x


def _scanned(gap: Callable[..., Floats], low: Floats, high: Floats, *args: Floats) -> Floats:
    """Roots from one look along each bracket, which for a lattice is far quicker than a search."""
    x = np.linspace(low, high, _SCAN, axis=1)
    gaps = gap(x.ravel(), *(own.repeat(_SCAN) for own in args)).reshape(x.shape)
    rows, last = np.arange(len(x)), np.maximum((gaps * gaps[:, :1] > 0).sum(axis=1), 1)
    last = np.minimum(last, _SCAN - 1)
    before, after = gaps[rows, last - 1], gaps[rows, last]
    share = np.divide(before, before - after, out=0 * before, where=before != after).clip(0, 1)
    return x[rows, last - 1] + share * (x[:, 1] - x[:, 0])


def _logit(exponential: Floats) -> Floats:
    return exponential + np.log(-np.expm1(-exponential))


def most_likely(surface: Surface, logits: Floats, probability: float) -> Floats:
    """The logits of the curve's densest point in users' units, with both above their medians."""
    from scipy.interpolate import PchipInterpolator

    lattice = surface.lattice(probability)
    values = surface.distribution.values(np.vstack([[0.0, 0.0], logits]))
    # An atom, such as no rain, would otherwise win for having no width. It may be the median.
    if (is_high := ((logits > 0) & (values[1:] != values[0])).all(axis=1)).sum() < 2:
        return logits[logits.min(axis=1).argmax()]
    places = np.arange(is_high.sum())
    points = PchipInterpolator(places, logits[is_high])(np.linspace(0, places[-1], 801))
    heights = lattice.read(lattice.log_density, points)
    # The peak is flat, so its middle is steadier than its top.
    is_near = np.abs(np.arange(len(points)) - heights.argmax()) < len(points) // 8
    weights = np.maximum(heights - heights.max() + 0.03, 0.0) * is_near
    return points[round(float(np.average(np.arange(len(points)), weights=weights)))]
