"""The generalised Pareto distribution (GPD) of excesses over a threshold, and its fit."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError

# At or below this shape the maximum likelihood estimate is not asymptotically normal.
IRREGULAR_SHAPE = -0.5

_SERIES_RADIUS = 1e-3
_SCAN_POINTS = 40
_SCAN_END = 200.0
_SCAN_CELLS = 20_000
_MOST_STEPS = 200
_PROBES = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2


@dataclass(frozen=True)
class GeneralisedPareto:
    """P(Y > y) = (1 + shape · y / scale)^(−1/shape), which is exp(−y / scale) at shape 0."""

    shape: float
    scale: float

    def log_sf(self, excess: Floats) -> Floats:
        """log P(Y > excess) for excess ≥ 0: −∞ from a finite end point on."""
        with np.errstate(divide="ignore", over="ignore"):
            z = excess / self.scale
            if self._is_exponential:
                return -z
            return -np.log1p(np.maximum(self.shape * z, -1.0)) / self.shape

    def isf(self, probability: Floats) -> Floats:
        """The excess that is passed with this probability."""
        with np.errstate(divide="ignore", over="ignore"):
            z = -np.log(probability)
            return self.scale * (
                z if self._is_exponential else np.expm1(self.shape * z) / self.shape
            )

    def log_likelihood(self, excesses: Floats) -> float:
        """The summed log-density: −∞ if an excess reaches the end point."""
        log_sf = self.log_sf(excesses).sum()
        if log_sf == -np.inf:
            return -np.inf
        return float((1 + self.shape) * log_sf - excesses.size * np.log(self.scale))

    def covariance(self, excesses: Floats) -> Floats:
        """The inverse observed information of (shape, scale): NaN for an irregular shape."""
        if self.shape <= IRREGULAR_SHAPE:
            return np.full((2, 2), np.nan)
        z = excesses / self.scale
        a = self.shape * z
        w = z / (1 + a)
        _, slope = _log1p_ratio(a)
        near = np.abs(a) < _SERIES_RADIUS
        closed_form = -((1 + a) ** -2 + 2 * slope) / np.where(near, 1.0, a)
        curvature = np.where(near, 2 / 3 + a * (-3 / 2 + a * 12 / 5), closed_form)
        power = 1 + self.shape
        # The scale is measured in units of itself, so the inverse is well conditioned in any units.
        by_shape = np.sum(2 * z**2 * slope + power * z**3 * curvature)
        mixed = np.sum(power * w**2 - w)
        by_scale = np.sum(power * (w + w / (1 + a)) - 1)
        units = np.array([1.0, self.scale])
        return np.linalg.inv([[by_shape, mixed], [mixed, by_scale]]) * np.outer(units, units)

    @property
    def _is_exponential(self) -> bool:
        return abs(self.shape) < 1e-100


def fit_gpd(excesses: Floats) -> GeneralisedPareto:
    """Maximum likelihood over shapes of −1 or more, for positive excesses.

    Given t = shape / scale, the best shape is mean log(1 + t·y), which leaves a likelihood in t
    alone. Its slope is scanned for every peak, each peak is solved inside its
    bracket, and the highest wins. No starting value is needed.

    Below shape −1 the likelihood has no bound. If no peak beats the uniform distribution, the
    shape is exactly −1, and the end point is (k + 1)/k times the largest of the k excesses: this
    is unbiased for a uniform, and leaves the largest observation a positive probability of
    being passed.
    """
    distinct, counts = np.unique(excesses, return_counts=True)
    k, largest = excesses.size, float(distinct[-1])
    y, weights = distinct / largest, counts / k

    def profile(s: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Shape, scale and the slope of the likelihood at t = exp(s) − 1."""
        t = np.expm1(s)
        a = np.multiply.outer(t, y)
        ratio, ratio_slope = _log1p_ratio(a)
        scale = ratio @ (weights * y)
        slope = -(ratio_slope @ (weights * y * y)) / scale - (1 / (1 + a)) @ (weights * y)
        return t * scale, scale, slope

    # A peak lies near s = shape · log k, so this range holds every shape from −1 to 10 or more.
    scan = np.sinh(np.linspace(-np.arcsinh(np.log(k) + 8), np.arcsinh(_SCAN_END), _SCAN_POINTS))
    step = max(1, _SCAN_CELLS // y.size)
    slopes = np.concatenate([profile(scan[i : i + step])[2] for i in range(0, scan.size, step)])
    if not (np.isfinite(slopes).all() and slopes[-1] < 0):
        raise InputError(
            "The GPD likelihood has no maximum, because the excesses span too many orders of "
            "magnitude. Look for missing-value codes, or transform the variable."
        )

    # On the scale of y, the uniform's mean log-likelihood is 0.
    best, best_height = GeneralisedPareto(-1.0, largest * (k + 1) / k), 0.0
    before = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    peaks = [_smooth_root(lambda s: profile(s)[2] * np.exp(s), *scan[i : i + 2]) for i in before]
    for shape, scale, _ in zip(*profile(np.array(peaks)), strict=True):
        height = float(-np.log(scale) - shape - 1)
        if height > best_height:
            best, best_height = GeneralisedPareto(float(shape), float(scale) * largest), height
    return best


def _log1p_ratio(a: Floats) -> tuple[Floats, Floats]:
    """log(1 + a)/a and its derivative, by series where the closed forms cancel."""
    near = np.abs(a) < _SERIES_RADIUS
    far = np.where(near, 1.0, a)
    ratio = np.log1p(far) / far
    slope = (1 / (1 + far) - ratio) / far
    if not near.any():
        return ratio, slope
    b = a[near]
    ratio[near] = 1 + b * (-1 / 2 + b * (1 / 3 + b * (-1 / 4 + b / 5)))
    slope[near] = -1 / 2 + b * (2 / 3 + b * (-3 / 4 + b * 4 / 5))
    return ratio, slope


def _smooth_root(function: Callable[[Floats], Floats], low: float, high: float) -> float:
    """The root of a smooth function that falls through 0 between these points.

    Each round fits the inverse function through six points, and closes in on that estimate.
    Importing SciPy's solvers would add half a second to every command.
    """
    left, right = low, high
    for _ in range(_MOST_STEPS):
        points = (left + (right - left) * _PROBES).tolist()
        values = function(np.array(points)).tolist()
        low = max([low, *(x for x, y in zip(points, values, strict=True) if y > 0 and x < high)])
        high = min([high, *(x for x, y in zip(points, values, strict=True) if y <= 0 and x > low)])
        if len(set(values)) < len(values):
            break
        for order in range(1, len(points)):  # Neville's scheme, at a value of 0.
            rougher = points[0]
            points = [
                (values[i + order] * a - values[i] * b) / (values[i + order] - values[i])
                for i, (a, b) in enumerate(itertools.pairwise(points))
            ]
        root, doubt = points[0], 4 * abs(points[0] - rougher)
        if low <= root <= high and doubt < 1e-12 * (1 + abs(root)):
            return root
        is_trusted = low < root < high and 4 * doubt < right - left
        left, right = (
            (max(root - doubt, low), min(root + doubt, high)) if is_trusted else (low, high)
        )
        if high - low < 1e-12 * (1 + abs(low)):
            break
    return (max(left, low) + min(right, high)) / 2
