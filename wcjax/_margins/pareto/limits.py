"""How a tail ends at the limit of a variable's physical range."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..._numerics.stacked import aligned
from ..._runtime.pytrees import namespace

Range = tuple[float, float]
UNLIMITED: Range = (-math.inf, math.inf)


class Limit(NamedTuple):
    """Whatever the tail would put beyond it lies on it, if it `has_mass`, and is otherwise spread
    over the rest of the tail."""

    value: float
    has_mass: bool


class PowerLaw(NamedTuple):
    """P(X ≤ x) = share · (x / start)^power, below `start`."""

    start: Any
    share: Any
    power: Any

    def log_cdf(self, x: Floats) -> Floats:
        xp, (start, share, power) = namespace(self, x), (aligned(own, x) for own in self)
        ratio = xp.where((x <= 0) | (x >= start), start, x) / start
        return xp.where(x <= 0, -np.inf, xp.log(share) + power * xp.log(ratio))

    def ppf(self, probability: Floats) -> Floats:
        start, share, power = (aligned(own, probability) for own in self)
        return start * (probability / share).clip(max=1.0) ** (1 / power)


def checked_range(limits: Any, values: Floats, name: str) -> Range:
    """`limits` is a pair, in which None stands for no limit."""
    try:
        low, high = (
            own if given is None else float(given)
            for given, own in zip(limits, UNLIMITED, strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"The limits of {name} are a pair, the lower first, such as (0, 100) or (0, None); "
            f"got {limits!r}."
        )
    if (outside := values[(values < low) | (values > high)]).size:
        raise InputError(
            f"{outside.size:,} {name} values, such as {outside[0]:g}, are outside its limits of "
            f"{low:g} and {high:g}. Correct or drop them, or widen the limits."
        )
    return low, high


def limit_at(limits: Range, side: float, values: Floats) -> Limit | None:
    value = limits[side > 0]
    return Limit(value, bool((values == value).any())) if math.isfinite(value) else None
