"""From years, months and days to real dates, allowing for short years and for models' calendars."""

import datetime

import numpy as np

from .._arrays import Floats
from .._chronology import Dates
from .columns import DAY, NO_DATE, Dated, Rows

_REAL = ("standard", "gregorian", "proleptic_gregorian")


def from_parts(year: Floats, month: Floats, day: Floats, calendar: str | None = None) -> Dated:
    """Real dates, as xarray's `convert_calendar` gives them, with NaT for parts that make none.

    `calendar` is a name from the CF conventions. Without one, the days of February show it.
    """
    dates = real_days(year, month, day)
    is_late_february = (month == 2) & (day > 28) & (day <= 30) & ~np.isnat(real_days(year, 2, 1))
    calendar = calendar or _shown_calendar(year, month, day, is_late_february & np.isnat(dates))
    if calendar is None:
        return Dated.plainly(dates)
    if calendar == "360_day":
        first = real_days(year, 1, 1)
        length = (real_days(year, 12, 31) - first) / DAY + 1
        spread = from_day_of_year(year, np.round(length * (30 * (month - 1) + day) / 360))
        dates = np.where(np.isnat(dates) & ~is_late_february, NO_DATE, spread)
        how = "by spreading each year's 360 days over the real year"
    else:
        how = "with the same month and day"
    note = f"Dates of the {calendar} calendar were moved to the real one, {how}."
    return Dated(dates, is_late_february & np.isnat(dates), () if calendar in _REAL else (note,))


def real_days(year: Floats, month: Floats | int, day: Floats | int) -> Dates:
    """NaT where the real calendar has no such day."""
    is_valid = _is_whole(year, 0, 9999) & _is_whole(month, 1, 12) & _is_whole(day, 1, 31)
    with np.errstate(all="ignore"):
        months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(is_valid, day - 1, 0).astype("timedelta64[D]")
    return np.where(is_valid & (days.astype("datetime64[M]") == months), days, NO_DATE)


def from_day_of_year(year: Floats, day: Floats) -> Dates:
    """Day 1 is 1 January, and a fraction is a time of day."""
    is_valid = (day >= 1) & (day < 367)
    seconds = (86400 * np.where(is_valid, day - 1, 0)).round().astype("timedelta64[s]")
    dates = real_days(year, 1, 1) + seconds
    return np.where(is_valid & (dates < real_days(year, 12, 31) + DAY), dates, NO_DATE)


def with_centuries(year: Floats, is_short: Rows) -> tuple[Floats, tuple[str, ...]]:
    """The years in full, where `is_short` marks those of two digits, and a note that names them."""
    if not is_short.any():
        return year, ()
    year, is_full = year.copy(), ~is_short & ~np.isnan(year)
    if is_full.any():
        nearby = np.interp(np.flatnonzero(is_short), np.flatnonzero(is_full), year[is_full])
        year[is_short] += 100 * np.round((nearby - year[is_short]) / 100)
    else:
        running = _running_years(year[is_short])
        year[is_short] = running + 100 * ((datetime.date.today().year - running.max()) // 100)
    first, last = int(year[is_short].min()), int(year[is_short].max())
    span = f"{first} to {last}" if last > first else str(first)
    return year, (
        f"Years of two digits were taken as {span}. If the century is wrong, write them in full.",
    )


def _running_years(short: Floats) -> Floats:
    """Years that count on past 99, so that a record which is in order stays in order."""
    readings = []
    for direction in (1, -1):
        steps = direction * np.diff(short) % 100
        # Past a century, a long step is more likely the start of another station's rows.
        if steps.sum() < 100 or steps.max() <= 2:
            readings.append(short[0] + direction * np.append(0, steps.cumsum()))
    if readings:
        return min(readings, key=np.ptp)
    seen = np.unique(short)
    first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]  # It follows the longest gap.
    return first + (short - first) % 100


def _shown_calendar(year: Floats, month: Floats, day: Floats, is_unreal: Rows) -> str | None:
    """A model's calendar has its odd days in every year. A slip of the pen does not."""
    if not is_unreal.any():
        return None

    def years_with(its_month: int, its_day: int) -> set[float]:
        return set(year[(month == its_month) & (day == its_day)].tolist())

    if years_with(2, 29) & years_with(2, 30) and not (day == 31).any():
        return "360_day"
    odd, crossed = set(year[is_unreal].tolist()), years_with(2, 28) & years_with(3, 1)
    if not years_with(2, 30) and odd & crossed:
        if all(own % 100 == 0 for own in odd):
            return "julian"
        if crossed <= years_with(2, 29):
            return "all_leap"
    return None


def _is_whole(values: Floats | int, low: int, high: int) -> Rows:
    return (values >= low) & (values <= high) & (np.floor(values) == values)
