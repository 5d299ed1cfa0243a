"""When a record was meant to have rows: its time step, and the slots that hold none.

An absent slot is closed if it is at a time of day, week or year that the record never watches.
"""

import dataclasses
import functools
import itertools
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from .._arrays import Floats
from .cycles import CYCLES, YEAR, Cycle

_EVEN = 0.11  # Months differ by that much.
_SLACK = 0.2  # Of a step, for a row to be on the grid.
_ON_GRID = 0.7  # The share of the rows that must be. Chance gives 0.4.
_WINDOW = 101  # Rows. A shorter stretch has no step of its own.
_ENOUGH_TIME = 0.15  # The share of it that a step needs, for a year's rows to be counted in it.
_MOST_SLOTS = 2_000_000
_SHORTEST_CLOSED_SEASON = 20.0  # Days.
_IMPLAUSIBLE = 12.0  # Minus the log of a chance.
_STRAYS = 25  # A part that is covered so many times less than the best is as good as closed.


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """Times are in days since 1970.

    Attributes:
        times: The record's distinct dates.
        steps: The step in force at each. For an irregular record it is the mean.
        durations: The time that each stands for, which is less if extra rows crowd it.
        absent: The slots with no row. If they are very many, these are a sample.
        lengths: The time that each of those stands for.
        after: The place in `times` of the row before each.
    """

    times: Float[np.ndarray, " dates"]
    steps: Float[np.ndarray, " dates"]
    durations: Float[np.ndarray, " dates"]
    is_regular: bool
    absent: Float[np.ndarray, " slots"]
    lengths: Float[np.ndarray, " slots"]
    after: Int[np.ndarray, " slots"]

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0] + self.steps[-1])

    @functools.cached_property
    def step(self) -> float:
        """The shortest step that a fair share of the record reaches."""
        steps, kind = np.unique(self.steps, return_inverse=True)
        time = np.bincount(kind, self.durations).cumsum()
        return float(steps[np.searchsorted(time, _ENOUGH_TIME * time[-1])])

    @property
    def cycles(self) -> list[Cycle]:
        """Those that the record is long enough, and fine enough, to resolve."""
        return [
            cycle
            for cycle in (CYCLES if self.is_regular else [YEAR])
            if self.span > cycle.fewest * cycle.days and 1.5 * self.step < cycle.days
        ]

    @functools.cached_property
    def closed(self) -> dict[Cycle, Bool[np.ndarray, " slots"]]:
        """The absent slots that each cycle closes, of those that a shorter one has left open."""
        found, is_open = {}, np.ones(len(self.absent), bool)
        for cycle in self.cycles if len(self.absent) else ():
            is_closed = is_open & self._never_watched(cycle, is_open)
            is_closed |= is_open & self._hardly_watched(cycle, is_open & ~is_closed)
            if is_closed.any():
                found[cycle], is_open = is_closed, is_open & ~is_closed
        return found

    @functools.cached_property
    def is_open(self) -> Bool[np.ndarray, " slots"]:
        return ~np.any([np.zeros(len(self.absent), bool), *self.closed.values()], axis=0)

    @functools.cached_property
    def positions(self) -> Float[np.ndarray, " dates"]:
        """Each date's place among the rows of a complete record, which has none when closed."""
        skipped = np.bincount(self.after, self.lengths * self.is_open, len(self.times))
        places = np.append(0.0, np.cumsum((self.durations + skipped)[:-1] / self.step))
        return np.floor(places + 0.51)  # Halves, which a change of step leaves, must round alike.

    def time_in_parts(
        self, cycle: Cycle, slots: np.ndarray, count: int = 0
    ) -> Float[np.ndarray, "2 parts"]:
        """The time that was watched in each part of a cycle, and that of these absent slots."""
        size = count or len(cycle.labels)
        pairs = (self.times, self.durations), (self.absent, self.lengths * slots)
        return np.array([np.bincount(cycle.parts(at, size), time, size) for at, time in pairs])

    def _never_watched(self, cycle: Cycle, is_open: np.ndarray) -> np.ndarray:
        """The slots at a phase that no row has, unless chance could have left it empty."""
        phases, own = np.unique(cycle.phases(self.times)), cycle.phases(self.absent)
        around = np.concatenate([phases[-1:] - cycle.days, phases, phases[:1] + cycle.days])
        place, step = np.searchsorted(phases, own), self.steps[self.after]
        before, beyond = own - around[place], around[place + 1] - own
        is_apart = np.minimum(before, beyond) > 0.55 * step
        if cycle is YEAR:
            widest = 1.5 * step if self.is_regular else 20 * step
            return is_apart & (before + beyond > np.maximum(_SHORTEST_CLOSED_SEASON, widest))
        # An outage of many cycles says nothing about any one phase.
        is_telling = is_open & (np.diff(self.times)[self.after] < cycle.days)
        slots, gap = is_telling * self.lengths / step, place % len(phases)
        misses = np.bincount(gap, slots * is_apart)[gap]
        return is_apart & (misses * math.log1p(len(self.times) / (slots.sum() + 1)) > _IMPLAUSIBLE)

    def _hardly_watched(self, cycle: Cycle, is_open: np.ndarray) -> np.ndarray:
        """A few stray rows cannot speak for a whole month, weekday or hour."""
        watched, missed = self.time_in_parts(cycle, is_open)
        coverage = watched / np.maximum(watched + missed, 1e-300)
        expected = len(self.times) * (watched + missed) / (watched + missed).sum()
        is_bare = (_STRAYS * coverage < coverage.max()) & (expected > _IMPLAUSIBLE)
        return is_bare[cycle.parts(self.absent)]


def schedule_of(times: Floats) -> Schedule:
    """From two or more distinct times, in order."""
    gaps = np.diff(times)
    if (steps := _grid_steps(gaps)) is not None:
        is_regular, slots = True, np.maximum(np.rint(gaps / steps), 1)
        reach = np.where(gaps < (1 - _SLACK) * steps, gaps, steps)
    else:
        is_regular, is_outage = False, gaps > 20 * np.quantile(gaps, 0.9)
        reach = steps = np.full(len(gaps), gaps[~is_outage].mean())
        slots = np.where(is_outage, np.rint(gaps / steps), 1)
    passed = np.append(0, np.cumsum(slots - 1)).astype(int)
    # A stride that shares no factor with the hours and days visits every phase equally.
    least = max(math.ceil(passed[-1] / _MOST_SLOTS), 1)
    stride = next(own for own in itertools.count(least) if math.gcd(own, 2 * 3 * 5 * 7) == 1)
    numbers = np.arange(0, passed[-1], stride)
    after = np.searchsorted(passed, numbers, "right") - 1
    spacing = (gaps / slots)[after]
    return Schedule(
        times=times,
        steps=np.append(steps, steps[-1]),
        durations=(np.append(reach[0], reach) + np.append(reach, reach[-1])) / 2,
        is_regular=is_regular,
        absent=times[after] + (numbers - passed[after] + 1) * spacing,
        lengths=stride * spacing,
        after=after,
    )


def _grid_steps(gaps: Floats) -> Floats | None:
    """The step that each gap is a multiple of, or None if the rows keep to no grid."""
    if (np.abs(gaps / np.median(gaps) - 1) < _EVEN).all():
        return np.full(len(gaps), gaps.mean())
    # Missing rows call for a low quantile of the nearby gaps, and extra rows for a high one.
    candidates = [_running_quantile(gaps, level) for level in (0.1, 0.25, 0.5)]
    shares = [_share_on_grid(gaps / steps) for steps in candidates]
    if max(shares) < _ON_GRID:
        return None
    steps = candidates[int(np.argmax(shares))]
    distinct, place = np.unique(steps, return_inverse=True)
    kind = np.cumsum(np.diff(np.log(distinct), prepend=-np.inf) > _SLACK)[place] - 1
    is_single = np.abs(gaps / steps - 1) < _SLACK
    weights = np.where(is_single, 1.0, 1e-12)
    means = np.bincount(kind, weights * np.where(is_single, gaps, steps))
    return (means / np.bincount(kind, weights))[kind]


def _running_quantile(gaps: Floats, level: float) -> Floats:
    from scipy import ndimage

    if len(gaps) < _WINDOW:
        return np.full(len(gaps), np.quantile(gaps, level, method="lower"))
    rank = int(level * _WINDOW)
    # A low quantile spreads a short step into the stretch beside it, and the maximum undoes that.
    return ndimage.maximum_filter1d(ndimage.rank_filter(gaps, rank, _WINDOW), _WINDOW - 2 * rank)


def _share_on_grid(ratios: Floats) -> float:
    near = ratios[ratios < 10.5]
    return float(np.mean(np.abs(near - np.maximum(np.rint(near), 1)) < _SLACK))
