"""Bracketed roots, in few calls of a function that takes many points at once.

SciPy's solvers take one root at a time, and importing them adds half a second to a command.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_MOST_STEPS = 200
_PROBES = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2


def smooth_root(function: Callable[[Values], Values], low: float, high: float) -> float:
    """The root of a smooth function that falls through 0 between these points.

    Each round fits the inverse function through six points, and closes in on that estimate.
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


def false_position(
    function: Callable[[Values, NDArray[np.intp]], Values],
    low: Values,
    high: Values,
    tolerance: float = 0.0,
) -> Values:
    """A root in each bracket by the Illinois method, or NaN if none is found.

    `function` takes points and the positions of their brackets. A search stops when the value is
    within `tolerance` of 0, or when its bracket has closed.
    """
    older, newer, active = low.copy(), high.copy(), np.arange(len(low))
    at_older, at_newer = function(older, active), function(newer, active)
    for _ in range(_MOST_STEPS):
        is_open = np.abs(newer - older) > 1e-12 * (1 + np.abs(newer))
        active = np.flatnonzero(is_open & (np.abs(at_newer) > tolerance))
        if not active.size:
            break
        a, b, at_a, at_b = (each[active] for each in (older, newer, at_older, at_newer))
        newer[active] = b - at_b * (b - a) / (at_b - at_a)
        at_newer[active] = function(newer[active], active)
        crossed = (at_newer[active] > 0) != (at_b > 0)
        older[active], at_older[active] = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
    newer[active] = np.nan
    return np.where(np.isnan(at_newer), np.nan, newer)
