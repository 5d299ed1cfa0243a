"""Values that are known only to lie beyond a limit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats

Flags = NDArray[np.int8]  # 1 for at least the value, −1 for at most, 0 for exact.

_MOST_ROUNDS, _SETTLED = 10_000, 1e-11


def just_beyond(values: Floats, flags: Flags) -> Floats:
    """Where a censored value is placed among the exact ones: next to its limit, on its own side."""
    return np.nextafter(
        values, np.where(flags > 0, np.inf, -np.inf), values * 1.0, where=flags != 0
    )


def turnbull(values: Floats, flags: Flags, weights: Any = 1.0) -> tuple[Floats, Floats]:
    """The nonparametric maximum-likelihood distribution: its points and their masses.

    With one kind of censoring it is Kaplan and Meier's. With both, the values below a limit are
    shared out by the estimate so far, and their formula is applied again (Turnbull 1974).
    """
    if (flags < 0).sum() > (flags > 0).sum():
        points, masses = turnbull(-values, -flags, weights)
        return -points[::-1] + 0.0, masses[::-1]
    points, place = np.unique(just_beyond(values, flags), return_inverse=True)
    below, exact, above = (
        np.bincount(place, weights * (flags == side), len(points)) for side in (-1, 0, 1)
    )
    # Mass can lie at a limit only where no exact value could explain as much.
    masses = ((exact > 0) | ((below > 0) & np.append(True, above[:-1] > 0))) * 1.0
    for _ in range(_MOST_ROUNDS if below.any() else 1):
        shared = masses * _from_the_top(below / np.maximum(masses.cumsum(), 1e-300))
        events = exact + shared
        hazards = events / np.maximum(_from_the_top(events + above) - above, 1e-300)
        hazards[-1] = 1.0
        last, masses = masses, hazards * np.append(1.0, np.cumprod(1 - hazards[:-1]))
        if np.abs(masses - last).max() < _SETTLED:
            break
    return points[masses > 0], masses[masses > 0]


def _from_the_top(counts: Floats) -> Floats:
    return counts[::-1].cumsum()[::-1]


def censored_like(
    values: Floats, record: Floats, flags: Flags, generator: np.random.Generator
) -> tuple[Floats, Flags]:
    """Simulated values under limits drawn as the record's were, and their flags.

    A row that was not censored shows that its limit lay beyond its value, so the limits have a
    product-limit estimate of their own.
    """
    found = np.zeros(len(values), np.int8)
    for side in (side for side in (-1, 1) if (flags == side).any()):
        is_limit = flags == side
        # A value at a limit is not censored by it, and must not hide that limit.
        seen = np.where(
            is_limit, side * record, np.nextafter(np.nextafter(side * record, -np.inf), -np.inf)
        )
        points, masses = turnbull(seen, (~is_limit).astype(np.int8))
        points = np.where(np.isin(points, seen[is_limit]), points, np.inf)
        limits = generator.choice(points, len(values), p=masses / masses.sum())
        is_past = (side * values > limits) & (found == 0)
        values, found[is_past] = np.where(is_past, side * limits, values), side
    return values, found
