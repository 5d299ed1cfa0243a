"""One variable's return levels: the probabilities that give them, and the record's own."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._events.parser import variable_index
from .._events.regions import Event, Interval
from .._margins.base import Tail, checked_tail
from .._margins.scales import from_logits
from .._numerics.spans import log_odds
from .._records.copies import Copies
from .._records.episodes import Boxes, Series
from .return_periods import (
    TOO_SHORT,
    Periods,
    counts_episodes,
    probability_of,
    rows_a_year,
    years_watched,
)

_ROUNDS, _SETTLED = 5, 1e-3


class Levels(NamedTuple):
    """Return levels, as the probabilities of one row."""

    axis: int
    side: int  # 1 for the margin's extreme end, and −1 for the other.
    probabilities: Floats

    def logits(self) -> Floats:
        return -self.side * log_odds(self.probabilities, 1 - self.probabilities)


def levels_of(
    periods: Periods,
    variable: str,
    years: Any,
    per_year: Any,
    episodes: Any,
    tail: Tail | None,
    copies: Copies | None = None,
) -> Levels:
    """They depend on the record and the fitted margin alone, so any model can be asked at them.

    With `copies` and `episodes`, the probabilities have a leading axis of replicates.
    """
    (axis, side), asked = _end(periods, variable, tail), np.asarray(years, object)
    if not asked.size:
        raise InputError("Give at least one return period, in years.")
    rate = rows_a_year(periods.record, per_year, "a return level")
    wanted = np.array([probability_of(own, rate, 1) for own in asked.flat])
    periods.warn_if_far(wanted.min(), rate)

    def with_episodes(series: Series, starts: float) -> Floats:
        """An episode's length is counted at the level, which in turn depends on that length."""
        found = starts
        for _ in range(_ROUNDS):
            event, last = _passing(periods, Levels(axis, side, np.asarray(found))), found
            if (found := float(series.episode_length(event).probability(starts))) >= 0.5:
                raise InputError(TOO_SHORT)
            if abs(found / last - 1) < _SETTLED:
                break
        factors = 1.0 if copies is None else series.lengthening(event, found, copies)
        return np.minimum(found * factors, 0.5)

    if counts_episodes(episodes):
        series = periods.series(episodes, rate)
        found = np.stack([with_episodes(series, own) for own in wanted], axis=-1)
    else:
        periods.warn_if_clustered(_passing(periods, Levels(axis, side, wanted.min())))
        found = wanted
    return Levels(axis, side, found.reshape(found.shape[:-1] + asked.shape))


def observed_levels(
    periods: Periods, variable: str, per_year: float, episodes: Any, tail: Tail | None
) -> tuple[Floats, Floats]:
    """The record's most extreme rows or, with `episodes`, peaks; and the years between such."""
    (axis, side), record = _end(periods, variable, tail), periods.record
    sign = side if periods.margins[axis].tail == "upper" else -side
    values = sign * record.rows[:, axis]
    rows = np.argsort(-values, kind="stable")[: max(len(values) // 10, min(len(values), 60))]
    if counts_episodes(episodes):
        rows = periods.series(episodes, per_year).peaks(rows)
    counts = np.ones(len(rows)) if record.weights is None else record.weights[rows]
    return years_watched(record, per_year) / counts.cumsum(), sign * values[rows]


def _end(periods: Periods, variable: str, tail: Tail | None) -> tuple[int, int]:
    axis = variable_index(variable, periods.names)
    fitted = periods.margins[axis].tail
    return axis, 1 if checked_tail(tail or fitted) == fitted else -1


def _passing(periods: Periods, level: Levels) -> Boxes:
    margin = periods.margins[level.axis]
    x = float(from_logits(margin, level.logits()))
    is_upper = (level.side > 0) == (margin.tail == "upper")
    beyond = Interval(x, lower_closed=False) if is_upper else Interval(upper=x, upper_closed=False)
    sides = (beyond if i == level.axis else Interval() for i in range(len(periods.names)))
    return periods.boxes(Event(periods.names, tuple(sides)))
