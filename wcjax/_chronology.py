"""Putting dated rows in order, and saying what is odd about their dates."""

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]

MOST_UNDATED = 0.1  # With a larger share of gaps, the dates are not used.
DAYS_A_YEAR = 365.2425
_STRETCHES = 10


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
    days = gaps[gaps > zero] / np.timedelta64(1, "D")
    if len(days) >= 2 * _STRETCHES:
        stretches = np.array_split(days, min(_STRETCHES, len(days) // _STRETCHES))
        steps = [float(np.sort(own)[(len(own) - 1) // 4]) for own in stretches]
        if max(steps) > 1.5 * min(steps):
            first, second = map(
                duration_in_words, sorted((min(steps), max(steps)), key=steps.index)
            )
            notes.append(f"The time step changes from {first} to {second}.")
    return order, notes


def in_years(dates: Dates) -> NDArray[np.float64]:
    """Such as 2020.5 for the middle of 2020."""
    starts = dates.astype("datetime64[Y]")
    first, following = (
        own.astype("datetime64[D]") for own in (starts, starts + np.timedelta64(1, "Y"))
    )
    return 1970 + starts.astype(float) + (dates - first) / (following - first)


def duration_in_words(days: float) -> str:
    units = {"year": DAYS_A_YEAR, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440}
    unit, size = next(
        (own for own in units.items() if days > 0.995 * own[1]), ("second", 1 / 86400)
    )
    number = f"{days / size:.3g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"
