"""The GPD's likelihood on a grid that covers its posterior, for many sets of excesses at once.

The grid's first axis is the slope, shape / scale. Given that, the excesses can be stretched into
exponential ones, and the likelihood of the scale has a closed form. So only that axis costs a pass
over the data, and no node puts the end point below the largest excess.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from .likelihood import Excesses

# A slope is expm1(sinh(place)) over the largest excess. These reach shapes from −1 to 5 or more.
_SCAN = np.linspace(-3.1, 5.0, 44)
_ZOOM = np.linspace(0, 1, 40)
_DEPTH = 14.0  # The grid covers what is within this of the highest log posterior.
_SCALES = np.linspace(-3.6, 3.6, 9)  # In standard errors.
_KEPT_APART, _GROUPS = 24, 24
_NARROW = 0.3  # Of the median excess. Taking such an interval as exact moves the scale by 0.4%.


class ShapePrior(NamedTuple):
    """A normal prior for a GPD's shape. A tenth of it is wide, to let a heavy tail through."""

    mean: float = 0.0
    spread: float = 0.12

    def log_density(self, shape: Floats) -> Floats:
        usual = 0.9 * np.exp(-0.5 * ((shape - self.mean) / self.spread) ** 2) / self.spread
        return np.log(usual + wide_prior(shape) + 1e-300)


def wide_prior(shape: Floats) -> Floats:
    return 0.1 * np.exp(-0.5 * ((shape - 0.2) / 0.4) ** 2) / 0.4


class FlatPrior(NamedTuple):
    heaviest: float

    def log_density(self, shape: Floats) -> Floats:
        return np.where(shape <= self.heaviest, 0.0, -np.inf)


Prior = ShapePrior | FlatPrior


class Grid(NamedTuple):
    """`logs` is each node's log posterior mass if the shape and the log scale have flat priors."""

    slopes: Float[np.ndarray, "lanes slopes"]
    scales: Float[np.ndarray, "lanes slopes scales"]
    logs: Float[np.ndarray, "lanes slopes scales"]

    @property
    def shapes(self) -> Float[np.ndarray, "lanes slopes scales"]:
        return self.slopes[..., None] * self.scales

    def masses(self, prior: Prior) -> Float[np.ndarray, "lanes slopes scales"]:
        """They add up to 1 in each lane."""
        logs = self.logs + prior.log_density(self.shapes)
        found = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        return found / found.sum(axis=(1, 2), keepdims=True)


def stretched(excesses: Floats, slopes: Floats) -> Floats:
    """On this scale a GPD with that slope is exponential. It is infinite from the end point on."""
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(slopes * excesses, -1.0)) / slopes


def grid_of(lanes: Sequence[Excesses], inflations: Floats, prior: Prior) -> Grid:
    """Each lane's log-likelihood is divided by its inflation."""
    narrow, wide = (_padded(own) for own in zip(*map(_split, lanes), strict=True))
    largest = np.array([own.middles.max() for own in lanes])[:, None]
    count = narrow.counts.sum(axis=-1) + (wide.counts * np.isfinite(wide.high)).sum(axis=-1)

    def along(places: Floats) -> tuple[Floats, Floats, Floats]:
        """The slopes, their best scales, and the log masses there."""
        slopes = np.expm1(np.sinh(places)) / largest
        slopes[slopes == 0] = 1e-100
        scales, heights = _profile(slopes[..., None], narrow, wide, count)
        areas = np.sinh(places) + np.log(np.cosh(places) * scales)
        return slopes, scales, heights / inflations[:, None] + areas

    slopes, scales, logs = along(np.tile(_SCAN, (len(lanes), 1)))
    logs = logs + _allowed(slopes * scales, -1.2) + prior.log_density(slopes * scales)
    is_high = logs >= logs.max(axis=1, keepdims=True) - _DEPTH
    first = _SCAN[np.maximum(is_high.argmax(axis=1) - 1, 0)][:, None]
    last = _SCAN[::-1][np.maximum(is_high[:, ::-1].argmax(axis=1) - 1, 0)][:, None]
    slopes, scales, logs = along(first + _ZOOM * (last - first))

    information = (count / inflations[:, None])[..., None]
    offsets = _SCALES / np.sqrt(information)
    scales = scales[..., None] * np.exp(offsets)
    logs = logs[..., None] + offsets - information * (offsets + np.expm1(-offsets))
    return Grid(slopes, scales, logs + _allowed(slopes[..., None] * scales, -1.0))


def _allowed(shapes: Floats, lowest: float) -> Floats:
    return np.where(shapes >= lowest, 0.0, -np.inf)


def _profile(
    slopes: Floats, narrow: Excesses, wide: Excesses, count: Floats
) -> tuple[Floats, Floats]:
    """The best scale for each slope, and its log-likelihood. `count` leaves out censored rows."""
    total = (stretched(narrow.low, slopes) @ narrow.counts.swapaxes(1, 2))[..., 0]
    scale, exact = total / count, narrow.counts.sum(axis=-1)
    of_wide = 0.0
    if wide.counts.any():
        low, is_censored = stretched(wide.low, slopes), np.isinf(wide.high)
        width = stretched(np.where(is_censored, wide.low, wide.high), slopes) - low
        width = np.where(is_censored, np.inf, width)
        least = total + (wide.counts * low).sum(axis=-1)
        scale = (least + (wide.counts * np.nan_to_num(width, posinf=0) / 2).sum(axis=-1)) / count
        for _ in range(3):  # Each interval's rows are put at their mean within it.
            ratio = np.minimum(width / scale[..., None], 50.0)
            within = (wide.counts * ~is_censored * (1 - ratio / np.expm1(ratio))).sum(axis=-1)
            scale = (least + scale * within) / count
        masses = np.log(-np.expm1(-width / scale[..., None])) - low / scale[..., None]
        of_wide = (wide.counts * masses).sum(axis=-1)
    return scale, of_wide - exact * np.log(scale) - total * (slopes[..., 0] + 1 / scale)


def _split(excesses: Excesses) -> tuple[Excesses, Excesses]:
    """The intervals that are as good as exact, mostly merged into small groups; and the others."""
    middles, counts = excesses.middles, excesses.counts
    median = np.interp(0.5, counts.cumsum() / counts.sum(), np.sort(middles))
    is_narrow = excesses.high - excesses.low < _NARROW * median
    wide = Excesses(*(own[~is_narrow] for own in excesses))
    order = np.flatnonzero(is_narrow)[np.argsort(-middles[is_narrow], kind="stable")]
    middles, counts = middles[order], counts[order]
    if len(order) > _KEPT_APART + _GROUPS:
        depths = np.log(counts.cumsum()[_KEPT_APART:] / counts[: _KEPT_APART + 1].sum())
        groups = _KEPT_APART + (depths * (_GROUPS - 0.5) / depths[-1]).astype(int)
        groups = np.append(np.arange(_KEPT_APART), groups)
        sums, counts = (
            np.bincount(groups, middles * counts),
            np.bincount(groups, counts).astype(float),
        )
        middles = sums / np.maximum(counts, 1e-300)
    return Excesses(middles, middles, counts), wide


def _padded(lanes: Sequence[Excesses]) -> Excesses:
    """With the shape (lanes, 1, intervals). The padding is censored at 0, so it says nothing."""
    found = np.zeros((3, len(lanes), 1, max(len(own.counts) for own in lanes)))
    found[1] = np.inf
    for i, own in enumerate(lanes):
        found[:, i, 0, : len(own.counts)] = own
    return Excesses(*found)
