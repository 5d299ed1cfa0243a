"""How much time each row of a dated record stands for, and how many rows a year has."""

import dataclasses
import functools
from typing import Any, Literal, get_args

import numpy as np
from jaxtyping import Float, Int

from .._arrays import Floats
from .._chronology import DAYS_A_YEAR, Dates
from .._errors import InputError
from .cycles import YEAR, Cycle
from .schedule import Schedule, schedule_of

Absent = Literal["unrecorded", "calm"]

_UNEVEN = 0.05  # The spread of the parts' coverage, beyond chance, from which rows are weighted.
_ROUNDS = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Exposure:
    """The one account of what a record watched.

    Attributes:
        schedule: Its distinct dates, and the slots without a row.
        place: Each row's place among those dates.
        absent: What the user said of those slots. None takes them as unrecorded, with a warning.
        weights: The time that each row stands for, with a mean of 1. None if all are equal.
        per_year: The rows in a year of the complete record, at `schedule.step`.
        uneven: The cycles whose parts the weights even out.
        is_ignored: Whether the model was saved by a release that took all rows as even.
    """

    schedule: Schedule
    place: Int[np.ndarray, " n"]
    absent: Absent | None
    weights: Float[np.ndarray, " n"] | None
    per_year: float
    uneven: tuple[Cycle, ...] = ()
    is_ignored: bool = False

    @property
    def allows_for_gaps(self) -> bool:
        return self.absent != "calm" and not self.is_ignored

    @functools.cached_property
    def covered(self) -> float:
        """The share of the time that has rows, of that which is not closed."""
        own = self.schedule
        return float(own.durations.sum() / (own.durations.sum() + own.lengths @ own.is_open))

    def counts_absent_rows(self, per_year: float) -> bool:
        """Whether this figure is nearer to a complete year's rows than to those that came."""
        own = self.schedule
        came = self.per_year * self.covered * own.step / own.durations.mean()
        return self.allows_for_gaps and per_year**2 >= self.per_year * min(came, self.per_year)


def checked_absent(absent: Any, dates: Dates | None) -> Absent | None:
    if absent is not None and absent not in get_args(Absent):
        raise InputError(f'absent must be "unrecorded" or "calm"; got {absent!r}.')
    if absent == "calm" and dates is None:
        raise InputError(
            'absent="calm" needs dates, which show what is absent. Give the data a date column or '
            "index, or give per_year= when you ask for a period."
        )
    return absent


def exposure_of(dates: Dates | None, absent: Absent | None = None) -> Exposure | None:
    """From dates in order. None if there are not two that differ."""
    if dates is None or dates[0] == dates[-1]:
        return None
    days = dates.astype("datetime64[us]").astype(np.int64) / 86_400e6
    times, place = np.unique(days, return_inverse=True)
    own = schedule_of(times)
    of_rows, of_slots = (_once_a_year(own, at) for at in (times, own.absent))
    if absent == "calm":
        per_year = of_rows[place].sum() * max(DAYS_A_YEAR / own.span, 1.0)
        return Exposure(own, place, absent, None, float(per_year))
    watched, missed = own.durations @ of_rows, own.lengths * of_slots
    open_share = (watched + missed @ own.is_open) / (watched + missed.sum())
    per_year = DAYS_A_YEAR * open_share / own.step * len(dates) / len(times)
    uneven = tuple(cycle for cycle in own.cycles if _is_uneven(own, cycle))
    weights = (_raked(own, uneven) if uneven else own.durations)[place]
    weights = weights / weights.mean()
    is_even = weights.std() < _UNEVEN and not uneven
    return Exposure(own, place, absent, None if is_even else weights, float(per_year), uneven)


def _once_a_year(schedule: Schedule, times: Floats) -> Floats:
    """One over the number of times that the record's span passes each of these days of the year."""
    whole, rest = divmod(schedule.span, DAYS_A_YEAR)
    is_in_rest = (times - schedule.times[0]) % DAYS_A_YEAR < rest
    return 1 / np.maximum(whole + is_in_rest, 1)


def _part_count(schedule: Schedule, cycle: Cycle) -> int:
    rows = len(schedule.times)
    if cycle is not YEAR:
        return len(cycle.labels)
    return 24 if rows >= 1000 else 12 if rows >= 120 else 4


def _is_uneven(schedule: Schedule, cycle: Cycle) -> bool:
    if not schedule.is_open.any():
        return False
    watched, missed = schedule.time_in_parts(cycle, schedule.is_open, _part_count(schedule, cycle))
    whole = watched + missed
    watched, whole = watched[whole > 0], whole[whole > 0]
    coverage = watched.sum() / whole.sum()
    spread = np.average((watched / whole / coverage - 1) ** 2, weights=whole)
    by_chance = len(whole) * (1 - coverage) / len(schedule.times)
    return bool(spread > _UNEVEN**2 + 2 * by_chance)


def _raked(schedule: Schedule, cycles: tuple[Cycle, ...]) -> Floats:
    """Weights that give each part of each cycle the time that a complete record would."""
    times = np.append(schedule.times, schedule.absent[schedule.is_open])
    wanted = np.append(schedule.durations, schedule.lengths[schedule.is_open])
    if YEAR in cycles:
        wanted = wanted * _once_a_year(schedule, times)
    rows = len(schedule.times)
    weights, parts = wanted[:rows], [own.parts(times, _part_count(schedule, own)) for own in cycles]
    for part in parts * _ROUNDS:
        totals = np.bincount(part, wanted)[part[:rows]]
        weights = weights * totals / np.bincount(part[:rows], weights)[part[:rows]]
    return weights
