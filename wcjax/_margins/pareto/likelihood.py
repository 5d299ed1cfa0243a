"""The GPD's fit to excesses that are rounded or censored, and so known only as intervals."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .distribution import IRREGULAR_SHAPE, GeneralisedPareto, fit_gpd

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
        shape = np.where(np.abs(shape) < 1e-9, 1e-9, shape)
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
        curvature = self._slopes(np.array([gpd.shape, np.log(gpd.scale)]))[1]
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
        first = fit_gpd(
            np.repeat(middles[middles > 0], np.ceil(self.counts[middles > 0]).astype(int))
        )
        if self.are_narrow(first).all() and not np.any(self.counts % 1):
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
