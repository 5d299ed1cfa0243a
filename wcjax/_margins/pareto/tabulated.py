"""A mixture of GPDs, as a table that is quick to read and to invert."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._numerics.spans import log_or_minus_infinity
from ..._runtime.pytrees import namespace
from .distribution import GeneralisedPareto

# Minus the log of the probability at the knots, which are closest where they are used most.
_DEPTHS = 4 * np.sinh(np.linspace(0, 2.8, 160))
_SCAN = np.sinh(np.linspace(0, 4.5, 64))


class Tabulated(NamedTuple):
    """−log P(Y > y) is straight between the knots, and after them, in log(1 + y / unit)."""

    unit: Any
    places: Float[np.ndarray, " knots"]
    depths: Float[np.ndarray, " knots"]

    def log_sf(self, excess: Floats) -> Floats:
        xp = namespace(self, excess)
        place = xp.log1p(xp.where(xp.isinf(excess), 0.0, excess) / self.unit)
        return -xp.where(xp.isinf(excess), np.inf, _along(place, self.places, self.depths)[0])

    def isf(self, probability: Floats) -> Floats:
        xp, is_end = namespace(self, probability), probability == 0
        depth = -log_or_minus_infinity(xp.where(is_end, 1.0, probability))
        with np.errstate(over="ignore"):
            found = self.unit * xp.expm1(_along(depth, self.depths, self.places)[0])
        return xp.where(is_end, np.inf, found)

    def hazard(self, excess: Floats) -> Floats:
        place = namespace(self, excess).log1p(excess / self.unit)
        return _along(place, self.places, self.depths)[1] / (self.unit + excess)


def _along(x: Floats, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The value and the slope of a broken line that runs on past its ends."""
    xp = namespace(x, knots, values)
    knots, values = xp.asarray(knots), xp.asarray(values)
    i = (xp.searchsorted(knots, x, "right") - 1).clip(0, len(knots) - 2)
    slope = (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])
    return values[i] + slope * (x - knots[i]), slope


def tabulated(gpds: GeneralisedPareto, masses: Floats, unit: float) -> Tabulated:
    def depths_at(places: Floats) -> Floats:
        chances = np.exp(gpds.log_sf(unit * np.expm1(places)[:, None])) @ (masses / masses.sum())
        return -np.log(np.maximum(chances, 1e-300))

    # Both must rise strictly, even where every GPD has ended.
    rise = 1e-12 * np.arange(len(_DEPTHS))
    places = np.interp(_DEPTHS, depths_at(_SCAN), _SCAN) + rise
    places[0] = 0.0
    depths = depths_at(places)
    return Tabulated(np.float64(unit), places, depths - depths[0] + rise)
