"""Pointwise bands for curves and contours, along rays from a point inside them."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._joint.periods import Outline
from .._joint.probabilities import Distribution

_FAR = 1e6  # In lengths of the curve.


class Rays(NamedTuple):
    """From the origin through each point of an estimated curve."""

    origin: Floats
    points: Floats
    ends: Floats | None  # The directions in which an open curve runs on.

    def crossings(self, curve: Floats) -> Floats:
        """Where each meets another curve, as a multiple of its length. NaN if it misses."""
        unit = np.ptp(np.vstack([self.points, self.origin]), axis=0) + 1e-300
        rays, curve = (self.points - self.origin) / unit, (curve - self.origin) / unit
        if self.ends is not None:
            curve = np.vstack(
                [curve[0] + _FAR * self.ends[0], curve, curve[-1] + _FAR * self.ends[1]]
            )
        starts, steps = curve[:-1], np.diff(curve, axis=0)
        with np.errstate(all="ignore"):
            turn = _cross(rays[:, None], steps)
            multiple, along = _cross(starts, steps) / turn, _cross(starts, rays[:, None]) / turn
            is_met = (np.abs(along - 0.5) <= 0.5 + 1e-9) & (multiple >= 0)
        nearest = np.where(is_met, np.abs(multiple - 1), np.inf).argmin(axis=1)
        return np.where(is_met, multiple, np.nan)[np.arange(len(rays)), nearest]

    def at(self, multiples: Floats) -> Floats:
        return self.origin + np.nan_to_num(multiples, nan=1.0)[:, None] * (
            self.points - self.origin
        )


def rays_through(points: Floats, outline: Outline, distribution: Distribution) -> Rays:
    outward = np.diag([1.0 if margin.tail == "upper" else -1.0 for margin in distribution.margins])
    if outline.kind == "and":
        return Rays(np.array([points[0, 0], points[-1, 1]]), points, -outward)
    (medians,) = distribution.values(np.zeros((1, 2)))
    return Rays(medians, points, None if outline.is_closed else outward[::-1])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
