"""Intervals from replicates."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._inference.result import normal_multiplier
from ..._limits import MAX_REPLICATES

FEWEST_REPLICATES = 19  # The fewest with which a test can reject at 5%.
_ROUNDING = 1e-9  # Keeps a product that is whole on paper, such as 0.025 × 40, from falling short.


def percentile_interval(values: Floats, level: float, lost_variance: float = 0.0) -> Any:
    """The ends of an interval from replicates on axis 0, widened for the variance that they miss.

    The ends are order statistics, rounded outwards, so that infinite replicates do no harm. NaN
    ones are left out.
    """
    outside = _share_outside(level, lost_variance)
    count = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    place = np.maximum(np.floor(outside * (count + 1) + _ROUNDING), 1).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), np.stack([place - 1, count - place]), axis=0)


def shortage_warnings(values: Floats, level: float, lost_variance: float = 0.0) -> list[str]:
    """A warning if even the range of these replicates falls short of an interval of this level."""
    counts = np.sum(~np.isnan(values), axis=0)
    count = int(np.min(counts, where=counts > 0, initial=len(values)))
    outside = _share_outside(level, lost_variance)
    if outside * (count + 1) + _ROUNDING >= 1:
        return []
    needed = math.ceil((1 - _ROUNDING) / max(outside, 1 / (MAX_REPLICATES + 1))) - 1
    return [
        f"{count:,} usable replicates are too few for a {100 * level:g}% interval: it is only "
        f"their range, which is too narrow. It needs at least {needed:,}."
    ]


def _share_outside(level: float, lost_variance: float) -> float:
    return NormalDist().cdf(-normal_multiplier(level) / math.sqrt(1 - lost_variance))
