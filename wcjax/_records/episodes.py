"""Episodes: spells of rows that satisfy an event, each counted once.

The time between episodes is their mean number of rows, over the rate of such rows. That number is
the reciprocal of the extremal index, and falls as an event gets rarer.
"""

import dataclasses
import datetime
import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Floats
from .._chronology import duration_in_words
from .._errors import InputError, warn
from .._numerics.spans import Span
from .._runtime.pytrees import namespace
from .copies import Copies
from .record import Record
from .unseen_episodes import Sampling, sampling_of

Boxes = Sequence[Sequence[Span]]  # An event's rectangles.

_ENOUGH = 50  # Episodes, for an event to speak for itself.
_LADDER = (15, 200)  # The fewest and the most episodes of the wider events that speak for it.
_STEEPEST = -2.0  # A Gaussian process has a slope of about −1.
_ROUNDS = 30
_FEWEST_ROWS, _NOTABLE = 40, 0.25

CLUSTERING = (
    "These extremes come in spells of several rows, and a return period counts each row, so "
    "separate episodes are rarer than it says. Give episodes= for the time between them."
)


class EpisodeLength(NamedTuple):
    """The log of the mean rows in an episode, as a line in log(−log p).

    A bootstrap's has an intercept and a slope for each replicate.
    """

    intercept: Any
    slope: Any
    likeliest: Any  # The line is not followed to events that are likelier than this.

    def rows(self, probability: Any) -> Any:
        xp = namespace(self, probability)
        rarity = xp.log(-xp.log(xp.minimum(probability, self.likeliest)))
        return xp.maximum(xp.exp(self.intercept + self.slope * rarity), 1.0)

    def probability(self, rate: float) -> Any:
        """That of a row, in an event that starts this many episodes a row."""
        found = rate
        for _ in range(_ROUNDS):
            found = np.minimum(rate * self.rows(found), 1.0)
        return found


@dataclasses.dataclass(frozen=True)
class Series:
    """A record on the copula's scale, in time order."""

    logits: Float[np.ndarray, "n variables"]
    times: Floats  # In seconds if the rows have dates, and otherwise in rows.
    gap: float | None  # The longest pause within an episode. None leaves it to the data.
    sampling: Sampling | None = None  # If rows are absent, or weighted.
    _rare: dict[Any, EpisodeLength] = dataclasses.field(default_factory=dict)

    def distances(self, spans: Boxes) -> Floats:
        """How many logits each side of an event must move out to take in each row."""
        found = np.full(len(self.times), np.inf)
        for box in spans:
            sides = zip(box, self.logits.T, strict=True)
            outside = [np.maximum(span.low - z, z - span.high) for span, z in sides]
            found = np.minimum(found, np.max(outside, axis=0))
        return found

    def clusters(self, spans: Boxes) -> bool:
        """Whether the row after one in or near the event is notably often another."""
        distances, n = self.distances(spans), len(self.times)
        is_in = distances <= max(np.sort(distances)[min(_FEWEST_ROWS, n // 4)], 0.0)
        count, chance = is_in.sum(), is_in.mean()
        excess = np.count_nonzero(is_in[1:] & is_in[:-1]) / count - chance
        return bool(excess > max(_NOTABLE * (1 - chance), 3.5 * math.sqrt(chance / count)))

    def episode_length(self, spans: Boxes, copies: Copies | None = None) -> EpisodeLength:
        """From the event's own episodes if they are many. Otherwise it is widened in steps, and the
        log of their mean size is carried back along a line in log(−log p).

        With a bootstrap's `copies`, it is found again for each replicate.
        """
        distances = self.distances(spans)
        is_rare = np.count_nonzero(distances <= 0) < 10
        bounded = (np.abs(spans) < np.inf).tolist()
        if not is_rare or np.sum(bounded) != 1:
            return self._counted(distances, copies)
        # Every rare level of one variable widens into the same events.
        if (key := (str(bounded), copies)) not in self._rare:
            self._rare[key] = self._counted(distances, copies)
        return self._rare[key]

    def _counted(self, distances: Floats, copies: Copies | None) -> EpisodeLength:
        ordered, own, n = np.sort(distances), int(np.count_nonzero(distances <= 0)), len(distances)
        wanted = np.unique(
            np.geomspace(max(own, _LADDER[0]), max(own, n // 4, _LADDER[0]), 40).astype(int)
        )
        levels = np.unique(ordered[wanted.clip(max=n) - 1])
        # At a higher level the quiet seasons would pass for the pauses between episodes.
        gap = self.gap or _chosen_gap(
            self.times[distances <= ordered[max(own, n // 10, 10) - 1]], self.times
        )
        ladder, tally = [], self.sampling.tally(self.times, gap) if self.sampling else None
        for level in levels:
            rows = np.flatnonzero(distances <= level)
            firsts = np.flatnonzero(np.diff(self.times[rows], prepend=-np.inf) > gap)
            size, episodes = tally(rows) if tally else (len(rows), len(firsts))
            seen, log_length = len(firsts), math.log(size / episodes)
            if copies is not None:
                log_length = log_length + copies.change(self._places(rows), firsts)
            if len(rows) == own and seen >= _ENOUGH:
                return EpisodeLength(log_length, 0.0, 0.5)
            if _LADDER[0] <= seen and len(rows) < n:
                ladder.append((size, log_length, seen))
            if seen >= _LADDER[1]:
                break
        if not ladder:
            raise InputError(
                f"The record holds fewer than {_LADDER[0]} episodes of any event like this, too "
                "few to tell their length. Use a shorter gap between episodes, or a longer record."
            )
        sizes, y, counts = map(np.array, zip(*ladder, strict=True))
        shares = sizes / (self.sampling.sizes.sum() if self.sampling else n)
        x, weights = np.log(-np.log(shares)), np.sqrt(counts)
        slope = np.polyfit(x, y, 1, w=np.sqrt(weights))[0] if np.ptp(x) > 0.1 else 0.0
        mean_x, mean_y = (np.average(own, axis=0, weights=weights) for own in (x, y))
        slope = np.clip(slope, _STEEPEST, 0)
        return EpisodeLength(mean_y - slope * mean_x, slope, shares[0])

    def lengthening(self, spans: Boxes, probability: float, copies: Copies) -> Floats:
        """How many times as long the event's episodes are in each replicate as in the record."""
        own, real = (self.episode_length(spans, each).rows(probability) for each in (copies, None))
        return own / real

    def peaks(self, ranked: np.ndarray) -> np.ndarray:
        """Of these rows of the record, the most extreme first, those that none before is near."""
        places = self._places(np.arange(len(self.times)))
        times = np.interp(ranked, places, self.times)
        gap, kept = self.gap or _chosen_gap(np.sort(times), self.times), np.ones(len(ranked), bool)
        order = np.argsort(times, kind="stable")
        ends = (
            times[order].searchsorted(times - gap),
            times[order].searchsorted(times + gap, "right"),
        )
        for rank, (start, stop) in enumerate(zip(*ends, strict=True)):
            kept[rank] = order[start:stop].min() == rank
        return ranked[kept]

    def _places(self, rows: np.ndarray) -> np.ndarray:
        """In the record."""
        return self.sampling.rows[rows] if self.sampling else rows


def _chosen_gap(times: Floats, every_time: Floats) -> float:
    """The gap that leaves as many episodes as Ferro and Segers' (2003) intervals estimator."""
    steps = np.diff(np.unique(every_time))
    step = float(np.median(steps)) if steps.size else 1.0
    # Measured in rows, a closed season or an outage does not pass for a long quiet spell.
    waits = np.maximum(np.diff(np.searchsorted(every_time, times)), 1) * 1.0
    if waits.max() > 2:
        index = 2 * np.sum(waits - 1) ** 2 / (len(waits) * np.sum((waits - 1) * (waits - 2)))
    else:
        index = 2 * waits.sum() ** 2 / (len(waits) * np.sum(waits**2))
    episodes = min(int(index * len(times)), len(waits))
    return step * (np.append(np.sort(waits)[::-1], 0)[episodes] + 0.5)


def series_of(
    record: Record, uniform: Floats, episodes: Any = True, per_year: float | None = None
) -> Series:
    """`episodes` is a duration, a number of rows, or True.

    Episodes are those of the complete record, unless `per_year` counts only the rows that came.
    """
    logits, dates, exposure = np.log(uniform) - np.log1p(-uniform), record.dates, record.exposure
    times, gap = np.arange(len(record), dtype=float), None
    if is_in_rows := _is_count(episodes):
        gap = float(episodes)
    elif episodes is not True:
        gap = _seconds(episodes)
        if dates is None:
            raise InputError(
                f"The rows have no dates, so a gap of {episodes} cannot be measured. Give the data "
                "a date column or index, or give the gap as a whole number of rows."
            )
        if (
            exposure
            and exposure.schedule.is_regular
            and gap < 0.99 * 86400 * exposure.schedule.step
        ):
            warn(
                f"A pause of {episodes} is shorter than the record's step of "
                f"{duration_in_words(exposure.schedule.step)}, so every row counts as an episode. "
                "Use a gap of a step or more."
            )
    if dates is not None and not is_in_rows:
        times = (dates - dates[0]) / np.timedelta64(1, "s")
    if exposure is None or not exposure.counts_absent_rows(per_year or exposure.per_year):
        return Series(logits, times, gap)
    if (sampling := sampling_of(exposure, is_in_rows)) is None:
        return Series(logits, times, gap)
    times = sampling.positions if is_in_rows else times[sampling.rows]
    return Series(logits[sampling.rows], times, gap, sampling)


def _is_count(episodes: Any) -> bool:
    is_whole = isinstance(episodes, Integral) and not isinstance(episodes, bool | np.timedelta64)
    return is_whole and int(episodes) > 0


def _seconds(duration: Any) -> float:
    import pandas as pd

    try:
        is_duration = (
            isinstance(duration, datetime.timedelta | np.timedelta64)
            or not duration.strip().isdigit()
        )
        if is_duration and (seconds := pd.Timedelta(duration).total_seconds()) > 0:
            return seconds
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        f'episodes is the longest pause within one, such as "48h" or a whole number of rows, or '
        f"True to choose it; got {duration!r}."
    )
