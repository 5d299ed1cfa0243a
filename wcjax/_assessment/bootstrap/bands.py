"""Pointwise bands for curves and contours, and intervals for their design events."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._events.regions import Event, Interval
from ..._joint.distribution import Distribution
from ..._joint.model import JointModel, outline_frame
from ..._joint.outlines.lattice import Surface
from ..._joint.return_periods import Outline
from ..._margins.base import sign_of
from ..._runtime.threads import thread_map

if TYPE_CHECKING:
    import pandas as pd

_FAR = 1e6  # In lengths of the curve.


class Rays(NamedTuple):
    """From inside an estimated curve through each of its points."""

    origins: Floats  # One for each point, or one for all.
    points: Floats
    ends: Floats | None  # The directions in which an open curve runs on.

    def crossings(
        self, curves: Float[np.ndarray, "curves points 2"]
    ) -> Float[np.ndarray, "curves rays"]:
        """Where each meets other curves, as a multiple of its length. NaN if it misses."""
        unit = np.ptp(np.vstack([self.points, self.origins]), axis=0) + 1e-300
        if self.ends is not None:
            far = curves[:, [0, -1]] + _FAR * unit * self.ends
            curves = np.hstack([far[:, :1], curves, far[:, 1:]])
        rays, steps = (self.points - self.origins) / unit, np.diff(curves, axis=1)[:, None] / unit
        starts = (curves[:, None, :-1] - self.origins[:, None]) / unit
        with np.errstate(all="ignore"):
            turn = _cross(rays[:, None], steps)
            multiple, along = _cross(starts, steps) / turn, _cross(starts, rays[:, None]) / turn
            is_met = np.abs(along - 0.5) <= 0.5 + 1e-9
        if self.ends is None:  # A line meets a loop on its far side too.
            is_met &= multiple >= 0
        nearest = np.where(is_met, np.abs(multiple - 1), np.inf).argmin(axis=2, keepdims=True)
        return np.take_along_axis(np.where(is_met, multiple, np.nan), nearest, 2)[..., 0]

    def at(self, multiples: Floats) -> Floats:
        return self.origins + np.nan_to_num(multiples, nan=1.0)[:, None] * (
            self.points - self.origins
        )


class Bands:
    """Several outlines of a model, and how far out its replicates put them.

    A reach rises outwards. There is one for each ray of each outline, and then one for each
    variable of each design event, as the ends of a single ray would bound neither variable.
    """

    def __init__(
        self,
        joint: JointModel,
        fitted: Distribution,
        outlines: Sequence[Outline],
        under_each: Callable[[Callable[[Distribution, Floats], Floats]], Floats],
    ) -> None:
        self._names, self._outlines = joint.names, outlines
        self._outward = np.array(list(map(sign_of, fitted.margins)), float)
        self._frames = [outline_frame(joint, outline) for outline in outlines]
        smooth = [own.smooth() for own in outlines]
        values = under_each(lambda stack, factors: _points_and_events(stack, smooth, factors))
        *self._curves, self._events = np.split(values, np.cumsum([o.points for o in smooth]), 1)
        self._rays = [
            _rays_of(frame.to_numpy(), outline, fitted, self._outward, curves)
            for frame, outline, curves in zip(self._frames, outlines, self._curves, strict=True)
        ]

    def estimates(self) -> Float[np.ndarray, " reaches"]:
        """The model's own reaches."""
        events = [[*own.attrs["design_event"].values()] for own in self._frames if own.attrs]
        on_rays = np.ones(sum(map(len, self._frames)))
        return np.append(on_rays, np.reshape(events, (-1, 2)) * self._outward)

    def reaches(self) -> Float[np.ndarray, "replicates reaches"]:
        def of(some: np.ndarray) -> Floats:
            pairs = zip(self._rays, self._curves, strict=True)
            on_rays = [rays.crossings(curves[some]) for rays, curves in pairs]
            return np.hstack(
                [*on_rays, (self._events[some] * self._outward).reshape(len(some), -1)]
            )

        count = len(self._events)
        return np.vstack(list(thread_map(of, np.array_split(np.arange(count), count // 16 + 1))))

    def frames(self, ends: Float[np.ndarray, "2 reaches"]) -> Iterator[list["pd.DataFrame"]]:
        """Each outline, then its inner and its outer edge, from an interval of the `reaches`."""
        import pandas as pd

        *parts, rest = np.split(ends, np.cumsum(list(map(len, self._frames))), axis=1)
        events = iter(rest.reshape(2, -1, 2).swapaxes(0, 1) * self._outward)
        for frame, rays, multiples in zip(self._frames, self._rays, parts, strict=True):
            edges = [pd.DataFrame(rays.at(own), columns=frame.columns) for own in multiples]
            if frame.attrs:
                for edge, event in zip(edges, next(events).tolist(), strict=True):
                    edge.attrs["design_event"] = dict(zip(self._names, event, strict=True))
            yield [frame, *edges]

    def rarest_event(self) -> Event | None:
        """Both variables beyond the design event of the rarest "and" curve, if there is one."""
        pairs = zip(self._outlines, self._frames, strict=True)
        if not (both := [own for own in pairs if own[0].kind == "and"]):
            return None
        _, frame = min(both, key=lambda own: own[0].probabilities.min())
        rounded = (float(f"{x:.4g}") for x in frame.attrs["design_event"].values())
        sides = (
            Interval(x) if sign > 0 else Interval(upper=x)
            for sign, x in zip(self._outward, rounded, strict=True)
        )
        return Event(self._names, tuple(sides))


def _points_and_events(
    replicates: Distribution,
    outlines: Sequence[Outline],
    lengthening: Float[np.ndarray, "replicates outlines"],
) -> Floats:
    surface = Surface(replicates, rough=True)
    surface.lattice(min(outline.probabilities.min() for outline in outlines))
    logits = [outline.logits(surface) for outline in outlines]
    # Longer episodes make a row likelier. That draws a curve in, in proportion to its log.
    usual = np.array([outline.middle for outline in outlines])
    ratios = np.log(np.minimum(usual * lengthening, 0.5)) / np.log(np.minimum(usual, 0.5))
    points, peaks = [], []
    for outline, curves, ratio in zip(outlines, logits, ratios.T[..., None, None], strict=True):
        points.append(np.where(curves > 0, curves * ratio, curves))
        if not outline.is_closed:
            peak = outline.design_event(surface, curves)[:, None]
            peaks.append(np.where(peak > 0, peak * ratio, peak))
    return replicates.values(np.hstack([*points, *peaks]))


def _rays_of(
    points: Floats,
    outline: Outline,
    fitted: Distribution,
    outward: Floats,
    replicates: Float[np.ndarray, "replicates points 2"],
) -> Rays:
    if outline.is_closed:
        return Rays(fitted.values(np.zeros((1, 2))), points, None)
    # Rays from a far corner would all run along the variable with the longer range behind it, as
    # a river's floods are to its droughts.
    ends, probability = np.diag(outward), outline.probabilities.max()
    if outline.kind == "and":
        level = (1 - probability) / 4  # Inside the curve, under any copula.
        inside = fitted.values(np.full((1, 2), np.log(level / (1 - level))))
        return Rays(outward * np.minimum(outward * inside, outward * points), points, -ends)
    # Each steps out in both tails, or it could pass beside a replicate's arm and never meet it.
    # It steps as far in each as the arms vary, so that the edges show both variables' limits.
    low, high = np.quantile(replicates[:, [0, -1], [0, 1]], [0.025, 0.975], axis=0)
    near, far = fitted.values(-np.log(probability) * np.array([[0.5, 0.5], [1.0, 1.0]]))
    least = (far - near) / 20  # A known margin's arm does not vary.
    return Rays(points - outward * (high - low) - least, points, ends[::-1])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
