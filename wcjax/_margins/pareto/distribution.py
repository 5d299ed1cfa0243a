"""The generalised Pareto distribution (GPD) of excesses over a threshold."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._numerics.spans import log_or_minus_infinity
from ..._runtime.pytrees import namespace

_NEARLY_EXPONENTIAL = 1e-8  # Closer to shape 0, dividing by it would spoil derivatives.


class GeneralisedPareto(NamedTuple):
    """P(Y > y) = (1 + shape · y / scale)^(−1/shape), which is exp(−y / scale) at shape 0."""

    shape: Any
    scale: Any

    def log_sf(self, excess: Floats) -> Floats:
        """log P(Y > excess) for excess ≥ 0: −∞ from a finite end point on."""
        xp, is_near = namespace(self, excess), abs(self.shape) < _NEARLY_EXPONENTIAL
        is_past = xp.isinf(excess) | (self.shape * excess.clip(max=1e300) <= -self.scale)
        z = xp.where(is_past, 0.0, excess) / self.scale
        a = self.shape * z
        with np.errstate(divide="ignore"):
            found = xp.log1p(a) / xp.where(is_near, 1.0, self.shape)
        if xp is not np or np.any(is_near):
            a = xp.where(is_near, a, 0.0)
            found = xp.where(is_near, z * (1 - a / 2 + a**2 / 3), found)
        return -xp.where(is_past, np.inf, found)

    def hazard(self, excess: Floats) -> Floats:
        """The density over P(Y > excess), short of any end point."""
        return 1 / (self.scale + self.shape * excess)

    def isf(self, probability: Floats) -> Floats:
        """The excess that is passed with this probability."""
        xp, is_near = namespace(self, probability), abs(self.shape) < _NEARLY_EXPONENTIAL
        shape, is_end = xp.where(is_near, 1.0, self.shape), probability == 0
        z = -log_or_minus_infinity(xp.where(is_end, 1.0, probability))
        a = self.shape * z
        with np.errstate(over="ignore"):
            found = xp.where(is_near, z * (1 + a / 2 + a**2 / 6), xp.expm1(a) / shape)
        is_bounded = self.shape < -1e-100
        end = -self.scale / xp.where(is_bounded, self.shape, -1.0)
        return xp.where(is_end, xp.where(is_bounded, end, np.inf), self.scale * found)
