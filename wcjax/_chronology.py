"""Putting dated rows in order, saying what is odd about their dates, and their rate."""

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Dates = NDArray[np.datetime64]

MOST_UNDATED = 0.1  # With a larger share of gaps, the dates are not used.
_STRETCHES, _YEAR = 10, 365.2425


def filled(dates: Dates) -> Dates:
    """The dates, with each gap placed evenly between its neighbours in the given order."""
    ticks, is_known = dates.astype("datetime64[us]").astype(np.int64), ~np.isnat(dates)
    places, first = np.arange(len(dates)), ticks[is_known][0]
    guessed = first + np.interp(places, places[is_known], ticks[is_known] - first).astype(np.int64)
    return np.where(is_known, ticks, guessed).astype("datetime64[us]")


def in_time_order(dates: Dates) -> tuple[NDArray[np.intp] | None, list[str]]:
    """The order of the rows, or None if they are in it already, and notes."""
    order, notes, zero = None, [], np.timedelta64(0, "s")
    if ((gaps := np.diff(dates)) < zero).any():
        # In a record that runs newest first, so do the rows of one date.
        is_reversed = (gaps <= zero).all()
        order = np.arange(len(dates))[::-1] if is_reversed else np.argsort(dates, kind="stable")
        gaps = np.diff(dates[order])
        notes.append("The rows were put in order of date.")
    if repeats := np.count_nonzero(gaps == zero):
        notes.append(
            f"{repeats:,} of {len(dates):,} rows repeat the date of another. All were kept."
        )
    seconds = gaps[gaps > zero] / np.timedelta64(1, "s")
    if len(seconds) >= 2 * _STRETCHES:
        stretches = np.array_split(seconds, min(_STRETCHES, len(seconds) // _STRETCHES))
        steps = [float(np.quantile(own, 0.25, method="lower")) for own in stretches]
        if max(steps) > 1.5 * min(steps):
            first, second = sorted((min(steps), max(steps)), key=steps.index)
            notes.append(
                f"The time step changes from {_duration(first)} to {_duration(second)}, so some "
                "periods weigh more than others, and a year has no one number of rows."
            )
    return order, notes


def in_years(dates: Dates) -> NDArray[np.float64]:
    """Such as 2020.5 for the middle of 2020."""
    starts = dates.astype("datetime64[Y]")
    first, following = (
        own.astype("datetime64[D]") for own in (starts, starts + np.timedelta64(1, "Y"))
    )
    return 1970 + starts.astype(float) + (dates - first) / (following - first)


def rows_per_year(dates: Dates) -> float:
    """How many rows a year would have if none were missing, in the part of it that is recorded.

    A regular record has its usual step. An irregular one has its mean step, leaving out long gaps.
    """
    distinct = np.unique(dates)
    if len(distinct) < 2:
        raise InputError("All the rows have one date, so give per_year= for the rows in a year.")
    gaps = np.diff(distinct) / np.timedelta64(1, "D")
    is_usual = np.abs(gaps / np.median(gaps) - 1) < 0.11  # Months differ by that much.
    is_counted = is_usual if is_usual.mean() >= 0.75 else gaps <= 20 * np.quantile(gaps, 0.9)
    step, share = gaps[is_counted].mean(), 1.0
    if gaps.sum() > 1.1 * _YEAR:
        # A part of the calendar that no year records is a closed season, not a gap.
        days = np.unique((distinct - distinct[0]) / np.timedelta64(1, "D") % _YEAR)
        closed = np.diff(days, append=days[0] + _YEAR)
        is_closed = closed > max(20.0, 1.5 * np.max(gaps[is_counted]))
        share = 1 - (closed[is_closed] - step).sum() / _YEAR
    return float(_YEAR * share / step * len(dates) / len(distinct))


def _duration(seconds: float) -> str:
    units = {"day": 86400, "hour": 3600, "minute": 60}
    unit, size = next((own for own in units.items() if seconds >= own[1]), ("second", 1))
    return f"{seconds / size:.3g} {unit}{'s' * (seconds != size)}"
