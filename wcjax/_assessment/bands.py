"""Pointwise bands for curves and contours, along rays from a point inside them."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Floats
from .._joint.lattice import Surface
from .._joint.model import JointModel, traced
from .._joint.periods import Outline
from .._joint.probabilities import Distribution
from .._joint.regions import Event, Interval

if TYPE_CHECKING:
    import pandas as pd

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


class Bands:
    """Several outlines of a model, and where its replicates' own outlines cross their rays."""

    def __init__(
        self, joint: JointModel, fitted: Distribution, outlines: Sequence[Outline]
    ) -> None:
        self._names, self._margins, self._outlines = joint.names, fitted.margins, outlines
        self._frames = [traced(joint, outline) for outline in outlines]
        self._rays = [_rays_of(*own, fitted) for own in zip(self._frames, outlines, strict=True)]

    def crossings(self, refit: Distribution) -> Floats:
        """For the rays of all the outlines, in turn."""
        surface = Surface(refit, rough=True)
        surface.lattice(min(own.probabilities.min() for own in self._outlines))
        logits = [own.smooth().logits(surface) for own in self._outlines]
        curves = np.split(refit.values(np.vstack(logits)), np.cumsum(list(map(len, logits)))[:-1])
        return np.concatenate(list(map(Rays.crossings, self._rays, curves)))

    def frames(self, ends: Float[np.ndarray, "2 rays"]) -> Iterator[list["pd.DataFrame"]]:
        """Each outline, then its inner and its outer edge, from an interval of the `crossings`."""
        import pandas as pd

        parts = np.split(ends, np.cumsum([len(own.points) for own in self._rays])[:-1], axis=1)
        for frame, rays, multiples in zip(self._frames, self._rays, parts, strict=True):
            found = [frame]
            for points in map(rays.at, multiples):
                found.append(edge := pd.DataFrame(points[: len(frame)], columns=frame.columns))
                if frame.attrs:
                    event = zip(self._names, points[-1].tolist(), strict=True)
                    edge.attrs["design_event"] = dict(event)
            yield found

    def rarest_event(self) -> Event | None:
        """Both variables beyond the design event of the rarest "and" curve, if there is one."""
        both = [own for own in zip(self._outlines, self._rays, strict=True) if own[0].kind == "and"]
        if not both:
            return None
        _, rays = min(both, key=lambda own: own[0].probabilities.min())
        rounded = (float(f"{x:.4g}") for x in rays.points[-1])
        sides = (
            Interval(x) if margin.tail == "upper" else Interval(upper=x)
            for margin, x in zip(self._margins, rounded, strict=True)
        )
        return Event(self._names, tuple(sides))


def _rays_of(frame: "pd.DataFrame", outline: Outline, distribution: Distribution) -> Rays:
    """A design event's ray goes last."""
    curve, event = frame.to_numpy(), frame.attrs.get("design_event")
    points = np.vstack([curve, list(event.values())]) if event else curve
    outward = np.diag([1.0 if margin.tail == "upper" else -1.0 for margin in distribution.margins])
    if outline.kind == "and":
        return Rays(np.array([curve[0, 0], curve[-1, 1]]), points, -outward)
    (medians,) = distribution.values(np.zeros((1, 2)))
    return Rays(medians, points, None if outline.is_closed else outward[::-1])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
