"""Many bracketed roots at once.

SciPy's solvers take one root at a time, and importing them adds half a second to a command.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_MOST_STEPS = 200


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
