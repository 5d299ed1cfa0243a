"""Probabilities as logits, which hold both u and 1 − u to full precision. In NumPy or in JAX."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import expit
from .._runtime.pytrees import namespace
from .elementary import sigmoid

LARGEST_LOGIT = 700.0


def from_logit(z: Any) -> Any:
    """u, from its logit."""
    return expit(z) if namespace(z) is np else sigmoid(z)


def log_or_minus_infinity(x: Any) -> Any:
    """log x. At 0 it gives no warning, and leaves derivatives finite."""
    xp = namespace(x)
    return xp.where(x <= 0, -np.inf, xp.log(xp.where(x <= 0, 1.0, x)))


def log_odds(below: Any, above: Any) -> Any:
    """The logit of a cut that has these masses on its two sides."""
    return log_or_minus_infinity(below) - log_or_minus_infinity(above)


class Span(NamedTuple):
    """The logits from `low` to `high`. With arrays, it is many spans."""

    low: Any = -math.inf
    high: Any = math.inf

    @property
    def width(self) -> Any:
        """Its probability."""
        xp, is_empty = namespace(self), self.low >= self.high
        low, high = xp.where(is_empty, 0.0, self.low), xp.where(is_empty, 0.0, self.high)
        return from_logit(high) * from_logit(-low) * xp.abs(xp.expm1(low - high))

    @property
    def is_whole(self) -> Any:
        return (self.low == -math.inf) & (self.high == math.inf)

    def within(self, other: "Span") -> "Span":
        xp = namespace(self, other)
        return Span(xp.maximum(self.low, other.low), xp.minimum(self.high, other.high))

    def at(self, index: Any) -> "Span":
        return Span(self.low[index], self.high[index])

    def where(self, condition: Any, other: "Span") -> "Span":
        """These spans where the condition holds, and the other elsewhere."""
        xp = namespace(self, condition, other)
        return Span(
            xp.where(condition, self.low, other.low), xp.where(condition, self.high, other.high)
        )

    def times(self, sign: int) -> "Span":
        """Reflected in 0 if the sign is −1."""
        return self if sign > 0 else Span(-self.high, -self.low)


EMPTY = Span(math.inf, math.inf)
