"""The GPD's likelihood and its maximum, for excesses that are exact, rounded or censored."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._arrays import Floats
from ..._errors import InputError
from ..._numerics.roots import one_root
from .distribution import GeneralisedPareto

# At or below this shape the maximum likelihood estimate is not asymptotically normal.
IRREGULAR_SHAPE = -0.5

_SERIES_RADIUS = 1e-3
_SCAN_POINTS, _SCAN_END, _SCAN_CELLS = 40, 200.0, 20_000
_NUDGE, _MOST_STEPS, _HEAVIEST = 1e-4, 100, 10.0
_STENCIL = _NUDGE * np.stack(np.meshgrid(*[[-1.0, 0.0, 1.0]] * 2, indexing="ij"), axis=-1)
_COMPASS = np.stack([f(np.arange(16) * np.pi / 8) for f in (np.cos, np.sin)], axis=-1)[:, None]
_FRACTIONS = 0.5 ** np.arange(12)[:, None]
_NARROW = 0.01  # Of the local scale. The density at the middle is then the mean within 10⁻⁵.


class Excesses(NamedTuple):
    """Distinct intervals, with how many rows each holds. The ends are equal for an exact value."""

    low: Floats
    high: Floats
    counts: Floats

    def heights(self, points: Floats) -> Floats:
        """The log-likelihood at each pair of a shape and a log scale, on the last axis."""
        shape, log_scale = points[..., :1], points[..., 1:]
        shape = np.where(np.abs(shape) < 1e-30, 1e-30, shape)
        with np.errstate(all="ignore"):
            low, high = (
                -np.log1p(np.maximum(shape * end * np.exp(-log_scale), -1.0)) / shape
                for end in (self.low, self.high)
            )
            density, mass = (1 + shape) * low - log_scale, low + np.log(-np.expm1(high - low))
            found = (np.where(self.low == self.high, density, mass) * self.counts).sum(axis=-1)
        return np.where(np.isnan(found), -np.inf, found)

    def log_likelihood(self, gpd: GeneralisedPareto) -> float:
        return float(self.heights(np.array([gpd.shape, np.log(gpd.scale)])))

    def covariance(self, gpd: GeneralisedPareto) -> Floats:
        """The inverse observed information of (shape, scale): NaN where there is none."""
        gradient, curvature, _ = self._slopes(np.array([gpd.shape, np.log(gpd.scale)]))
        curvature[1, 1] += gradient[1]  # From the log of the scale to the scale itself.
        if gpd.shape <= IRREGULAR_SHAPE or not _is_peaked(curvature):
            return np.full((2, 2), np.nan)
        return np.linalg.inv(curvature) * np.outer([1, gpd.scale], [1, gpd.scale])

    @property
    def middles(self) -> Floats:
        return np.where(np.isinf(self.high), self.low, (self.low + self.high) / 2)

    def are_narrow(self, gpd: GeneralisedPareto) -> np.ndarray:
        """Which intervals are as good as exact."""
        return self.high - self.low < _NARROW * (gpd.scale + gpd.shape * self.middles)

    def fitted(self) -> GeneralisedPareto:
        """Newton's method from the fit to the middles, with shapes of −1 or more."""
        middles = self.middles
        first = fit_gpd(middles[middles > 0], self.counts[middles > 0])
        if (self.are_narrow(first) | (self.low == self.high)).all():
            return first
        mean = np.sum(middles * self.counts) / self.counts[np.isfinite(self.high)].sum()
        starts = np.array([[0.0, np.log(mean)], [first.shape, np.log(first.scale)]])
        point = starts[self.heights(starts).argmax()]
        for _ in range(_MOST_STEPS):
            gradient, curvature, height = self._slopes(point)
            moves = [np.linalg.solve(curvature, gradient)] if _is_peaked(curvature) else []
            if moves and moves[0] @ gradient < 1e-10:
                break
            # At a bound, or at the end point, Newton's step can fail where another does not.
            for move in (*moves, None):
                directions = _COMPASS if move is None else move[None, None]
                trials = (point + _FRACTIONS * directions).reshape(-1, 2)
                trials[:, 0] = trials[:, 0].clip(-1, _HEAVIEST)
                if (heights := self.heights(trials)).max() > height + 1e-10:
                    point = trials[heights.argmax()]
                    break
            else:
                break
        return GeneralisedPareto(float(point[0]), float(np.exp(point[1])))

    def _slopes(self, point: Floats) -> tuple[Floats, Floats, float]:
        """The gradient, −Hessian and value, by differences."""
        h = self.heights(point + _STENCIL)
        with np.errstate(invalid="ignore"):
            gradient = np.array([h[2, 1] - h[0, 1], h[1, 2] - h[1, 0]]) / (2 * _NUDGE)
            mixed = (h[2, 2] + h[0, 0] - h[2, 0] - h[0, 2]) / 4
            bends = np.diff(h[:, 1], 2)[0], np.diff(h[1], 2)[0]
        return gradient, -np.array([[bends[0], mixed], [mixed, bends[1]]]) / _NUDGE**2, h[1, 1]


def _is_peaked(curvature: Floats) -> bool:
    (a, b), (_, d) = curvature
    return bool(np.isfinite(curvature).all() and a > 0 and a * d > b * b)


def fit_gpd(excesses: Floats, counts: Any = 1.0) -> GeneralisedPareto:
    """Maximum likelihood over shapes of −1 or more, for positive excesses with these counts.

    Given t = shape / scale, the best shape is mean log(1 + t·y), which leaves a likelihood in t
    alone. Its slope is scanned for every peak, each peak is solved inside its
    bracket, and the highest wins. No starting value is needed.

    Below shape −1 the likelihood has no bound. If no peak beats the uniform distribution, the
    shape is exactly −1, and the end point is (k + 1)/k times the largest of the k excesses: this
    is unbiased for a uniform, and leaves the largest observation a positive probability of
    being passed.
    """
    counts = np.broadcast_to(counts, excesses.shape)
    k, largest = counts.sum(), float(excesses.max())
    y, weights = excesses / largest, counts / k
    by_y = weights * y
    powers = np.arange(5)
    terms = (-1.0) ** powers / (powers + 1) * (by_y @ np.vander(y, len(powers), increasing=True))

    def profile(s: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Shape, scale and the slope of the likelihood at t = exp(s) − 1."""
        t = np.expm1(s)
        a = np.multiply.outer(t, y)
        shape, inverse = np.log1p(a) @ weights, (1 / (1 + a)) @ by_y
        # Near t = 0 the closed forms cancel, and their series take over.
        is_near = np.abs(t) < _SERIES_RADIUS
        scale = shape / (t + is_near)
        scale_slope = (inverse - scale) / (t + is_near)
        if is_near.any():
            scale = np.where(is_near, polyval(t * is_near, terms), scale)
            scale_slope = np.where(is_near, polyval(t * is_near, (powers * terms)[1:]), scale_slope)
        return t * scale, scale, -scale_slope / scale - inverse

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
    best, best_height = GeneralisedPareto(-1.0, float(largest * (k + 1) / k)), 0.0
    before = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    peaks = [one_root(lambda s: profile(s)[2] * np.exp(s), *scan[i : i + 2]) for i in before]
    for shape, scale, _ in zip(*profile(np.array(peaks)), strict=True):
        height = float(-np.log(scale) - shape - 1)
        if height > best_height:
            best, best_height = GeneralisedPareto(float(shape), float(scale) * largest), height
    return best
