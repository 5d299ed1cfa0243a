"""Regions of the variables' space: a box, or a union of boxes."""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace

MIRROR = str.maketrans("<>", "><")
_MOST_BOXES = 64


@dataclass(frozen=True)
class Interval:
    """The values between two ends. A closed end includes the values tied at it.

    An end may be traced. The interval is then taken not to be empty, and to be exact only if its
    two ends are one object.
    """

    lower: float = -math.inf
    upper: float = math.inf
    lower_closed: bool = True
    upper_closed: bool = True

    @property
    def is_traced(self) -> bool:
        return is_traced((self.lower, self.upper))

    @property
    def is_exact(self) -> bool:
        """Whether it holds one value only."""
        if self.is_traced:
            return self.lower is self.upper
        return self.lower == self.upper and not self.is_empty

    @property
    def is_empty(self) -> bool:
        """Whether it holds no finite value."""
        if self.is_traced:
            return False
        if self.lower == self.upper:
            return not (self.lower_closed and self.upper_closed and math.isfinite(self.lower))
        return self.lower > self.upper

    @property
    def is_everything(self) -> bool:
        """Whether it sets no bound."""
        return self.lower == -math.inf and self.upper == math.inf

    @property
    def outside(self) -> tuple["Interval", "Interval"]:
        """What lies below it and above it."""
        below = Interval(upper=self.lower, upper_closed=not self.lower_closed)
        return below, Interval(lower=self.upper, lower_closed=not self.upper_closed)

    def __and__(self, other: "Interval") -> "Interval":
        # Of two equal ends, the open one is the tighter.
        lower, lower_open = max((each.lower, not each.lower_closed) for each in (self, other))
        upper, upper_closed = min((each.upper, each.upper_closed) for each in (self, other))
        return Interval(lower, upper, not lower_open, upper_closed)

    def contains(self, values: ArrayLike) -> NDArray[np.bool_]:
        """Which values are inside. NaN never is."""
        x = namespace(values).asarray(values)
        above = x >= self.lower if self.lower_closed else x > self.lower
        return above & (x <= self.upper if self.upper_closed else x < self.upper)

    def label(self, name: str) -> str:
        """Such as "28 <= temperature < 29"."""
        lower, upper = (repr(float(end)).removesuffix(".0") for end in (self.lower, self.upper))
        after, before = ("<=" if end else "<" for end in (self.lower_closed, self.upper_closed))
        if self.is_exact:
            return f"{name} = {lower}"
        if self.lower == -math.inf:
            return f"{name} {before} {upper}"
        if self.upper == math.inf:
            return f"{name} {after.translate(MIRROR)} {lower}"
        return f"{lower} {after} {name} {before} {upper}"


@dataclass(frozen=True)
class Event:
    """A box: each variable lies in its interval. Both tuples are in the data's order."""

    names: tuple[str, ...]
    intervals: tuple[Interval, ...]

    @property
    def is_traced(self) -> bool:
        return any(interval.is_traced for interval in self.intervals)

    @property
    def is_empty(self) -> bool:
        """Whether no row could satisfy it."""
        return any(interval.is_empty for interval in self.intervals)

    @property
    def label(self) -> str:
        """Such as "temperature = 28 and ozone >= 160"."""
        pairs = zip(self.names, self.intervals, strict=True)
        parts = [interval.label(name) for name, interval in pairs if not interval.is_everything]
        return " and ".join(parts) or "any values"

    @property
    def boxes(self) -> tuple["Event", ...]:
        return () if self.is_empty else (self,)

    pieces = boxes

    def exact_value(self, axis: int) -> Any:
        """The one value that it allows this variable, or None."""
        return self.intervals[axis].lower if self.intervals[axis].is_exact else None

    def __and__(self, other: Any) -> Any:
        if self.names != other.names:
            raise InputError(f"The events have different variables: {self.names}, {other.names}.")
        if isinstance(other, Either):
            return other & self
        pairs = zip(self.intervals, other.intervals, strict=True)
        return Event(self.names, tuple(mine & theirs for mine, theirs in pairs))

    def without(self, other: "Event") -> list["Event"]:
        """Boxes that do not overlap, and hold what this one does and `other` does not."""
        if (self & other).is_empty:
            return [self]
        parts, rest = [], list(self.intervals)
        for axis, (mine, theirs) in enumerate(zip(self.intervals, other.intervals, strict=True)):
            parts += [(*rest[:axis], mine & side, *rest[axis + 1 :]) for side in theirs.outside]
            rest[axis] = mine & theirs
        return [box for part in parts for box in Event(self.names, part).boxes]

    def mask(self, rows: ArrayLike) -> NDArray[np.bool_]:
        """Which rows satisfy it. The last axis holds the variables."""
        columns = np.moveaxis(np.asarray(rows), -1, 0)
        pairs = zip(self.intervals, columns, strict=True)
        return np.all([interval.contains(column) for interval, column in pairs], axis=0)


@dataclass(frozen=True)
class Either:
    """Any of several boxes, which may overlap."""

    names: tuple[str, ...]
    boxes: tuple[Event, ...]
    is_empty = is_traced = False

    @property
    def label(self) -> str:
        """Such as "ozone >= 160 or (temperature > 28 and ozone >= 100)"."""
        labels = []
        for box in self.boxes:
            bounded = sum(not interval.is_everything for interval in box.intervals)
            labels.append(f"({box.label})" if bounded > 1 else box.label)
        return " or ".join(labels)

    @functools.cached_property
    def pieces(self) -> tuple[Event, ...]:
        """The same region, as boxes that do not overlap."""
        pieces: list[Event] = []
        for box in self.boxes:
            pieces = [*(part for piece in pieces for part in piece.without(box)), box]
        return tuple(pieces)

    def exact_value(self, axis: int) -> Any:
        value, *others = {box.exact_value(axis) for box in self.boxes}
        return None if others else value

    def __and__(self, other: "Region") -> "Region":
        return union(self.names, [mine & theirs for mine in self.boxes for theirs in other.boxes])

    def mask(self, rows: ArrayLike) -> NDArray[np.bool_]:
        return np.any([box.mask(rows) for box in self.boxes], axis=0)


Region = Event | Either


def union(names: Sequence[str], regions: Iterable[Region]) -> Region:
    boxes = tuple(dict.fromkeys(box for region in regions for box in region.boxes))
    if len(boxes) > _MOST_BOXES:
        raise InputError(f"The event has more than {_MOST_BOXES} alternatives. Simplify it.")
    if len(boxes) > 1:
        return Either(tuple(names), boxes)
    return boxes[0] if boxes else Event(tuple(names), (Interval(math.inf),) * len(names))


def at_least(count: int, regions: Sequence[Region], names: Sequence[str]) -> Region:
    if not 1 <= count <= len(regions):
        raise InputError(f"A list of {len(regions)} takes a count from 1 to that; got {count}.")
    if (ways := math.comb(len(regions), count)) > _MOST_BOXES:
        raise InputError(
            f"{count} of {len(regions)} can happen in {ways:,} ways, and an event takes at most "
            f"{_MOST_BOXES}. Count such rows in a large sample instead."
        )
    chosen = itertools.combinations(regions, count)
    return union(names, [functools.reduce(operator.and_, own) for own in chosen])
