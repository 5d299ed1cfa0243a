"""The intervals that recorded values stand for, when a margin moves beneath them."""

import dataclasses

import numpy as np

from ..._arrays import Floats
from ..._inference.data.pseudo_observations import stand_for_intervals
from ..._numerics.stacked import search, take
from ..._records.censoring import Flags
from ..._runtime.pytrees import namespace
from ..empirical import recording_step
from ..pareto.limits import UNLIMITED, Range

ATOM = 0.01  # An end that holds this share of the rows is a real limit, as 0 is for rain.
_SPARE_CELLS = 50
_GOLDEN = (5**0.5 - 1) / 2


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Each of `values` is recorded for any real value from its low to its high.

    A cell at an end may be endless, as that of a dry day is. Outside the cells the margin is
    continuous, and the record was rounded to `step`.
    """

    values: Floats
    lows: Floats
    highs: Floats
    step: float
    limits: Range = UNLIMITED

    def within(self, limits: Range) -> "Cells":
        """With an endless cell at each limit, unless one lies short of it already."""
        values, lows, highs = self.values, self.lows, self.highs
        (low, high), half = limits, self.step / 2
        if values[0] < low:
            is_kept = values > low
            values, highs = np.append(low, values[is_kept]), np.append(low, highs[is_kept])
            highs[0] += half * (self.values == low).any()
            lows = np.append(-np.inf, lows[is_kept].clip(min=highs[0]))
        if high < np.inf and not (highs[-1] == np.inf and values[-1] <= high):
            is_kept = values < high
            values, lows = np.append(values[is_kept], high), np.append(lows[is_kept], high - half)
            highs = np.append(highs[is_kept].clip(max=high - half), np.inf)
        return Cells(values, lows, highs, self.step, limits)

    def _find(self, x: Floats) -> tuple[np.ndarray, Floats, Floats, Floats]:
        """Whether each x is in a cell, and if so that cell's value, low and high."""
        place = namespace(x).maximum(search(self.lows, x, "right") - 1, 0)
        value, low, high = (take(own, place) for own in (self.values, self.lows, self.highs))
        return (x >= low) & (x <= high), value, low, high

    def holds(self, x: Floats) -> np.ndarray:
        return self._find(x)[0]

    def is_endless(self, x: Floats) -> np.ndarray:
        is_inside, _, low, high = self._find(x)
        return is_inside & ((low == -np.inf) | (high == np.inf))

    def cut(self, x: Floats, *, inclusive: bool) -> Floats:
        """The real value that parts the records up to x, or below it, from the rest."""
        xp, (is_inside, value, low, high) = namespace(x), self._find(x)
        is_past = x >= value if inclusive else x > value
        return xp.where(is_inside, xp.where(is_past, high, low), x)

    def recorded(self, real: Floats) -> Floats:
        is_inside, value, _, _ = self._find(real)
        return namespace(real).where(is_inside, value, real)

    def half_steps(self, x: Floats) -> Floats:
        return np.where(self.holds(x), 0.0, self.step / 2)

    def bounds(self, x: Floats, flags: Flags | None) -> tuple[Floats, Floats]:
        """The interval that each recorded value stands for."""
        is_inside, _, low, high = self._find(x)
        low = np.where(is_inside, low, x - self.step / 2)
        high = np.where(is_inside, high, x + self.step / 2)
        for side, near, far in ((-1, high, low), (1, low, high)) if flags is not None else ():
            # Nothing lies beyond an endless cell, so a limit within one takes it in.
            own = np.flatnonzero(flags == side)
            limit = self.cut(x[own], inclusive=side > 0)
            near[own], far[own] = np.where(np.isinf(limit), near[own], limit), side * np.inf
        return low, high

    def spread_out(self, x: Floats, flags: Flags | None) -> tuple[Floats, Flags]:
        """Values placed evenly over their intervals. One in an endless interval is censored."""
        low, high = self.bounds(x, flags)
        found = np.isinf(high).astype(np.int8) - np.isinf(low)
        low, high = np.where(found < 0, high, low), np.where(found > 0, low, high)
        return low + (high - low) * np.modf(np.arange(len(x)) * _GOLDEN + 0.5)[0], found


NO_CELLS = Cells(np.array([-np.inf]), np.array([-np.inf]), np.array([-np.inf]), 0.0)


def cells_of(exact: Floats, body: tuple[float, float]) -> Cells:
    """Rounded values have cells within `body`. An end has one if it is an atom, or is 0."""
    values, counts = np.unique(exact, return_counts=True)
    step = recording_step(exact) if stand_for_intervals(exact).all() else 0.0
    middles = (values[1:] + values[:-1]) / 2
    lows, highs = (
        np.append(values[0] - step / 2, middles),
        np.append(middles, values[-1] + step / 2),
    )
    has_cell = (values >= body[0]) & (values <= body[1]) & (step > 0)
    # The outermost cells must not reach into a gap before the tail.
    if has_cell.any():
        first, last = np.flatnonzero(has_cell)[[0, -1]]
        lows[first] = max(lows[first], values[first] - step / 2)
        highs[last] = min(highs[last], values[last] + step / 2)
    is_atom = counts[[0, -1]] >= np.maximum(max(ATOM * len(exact), 2), counts[[1, -2]])
    if is_atom[0] or values[0] == 0:
        has_cell[0], lows[0] = True, -np.inf
    if is_atom[1]:
        has_cell[-1], highs[-1] = True, np.inf
    # A positive variable stops short of 0. Any other gets a cell that holds nothing.
    floor = values[0] / 1000 if values[0] > 0 else -np.inf
    parts = [own[has_cell] for own in (values, lows, highs)]
    # Conditions can carry an empirical end a little past the record's, where it is rounded too.
    offsets = step * np.arange(1, _SPARE_CELLS + 1)
    if has_cell[-1] and highs[-1] < np.inf:
        spare = _cells_at(values[-1] + offsets, step)
        parts = [np.append(own, more) for own, more in zip(parts, spare, strict=True)]
    if has_cell[0] and lows[0] > -np.inf:
        below = values[0] - offsets[::-1]
        spare = _cells_at(below[below - step / 2 > floor], step)
        parts = [np.append(more, own) for own, more in zip(parts, spare, strict=True)]
    if not (has_cell[0] and lows[0] == -np.inf):
        ends = (floor, -np.inf, floor)
        parts = [np.append(end, own.clip(floor)) for end, own in zip(ends, parts, strict=True)]
    return Cells(parts[0], parts[1], parts[2], step)


def _cells_at(values: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    return values, values - step / 2, values + step / 2
