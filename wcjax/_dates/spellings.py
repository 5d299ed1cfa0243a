"""Dates as text, in the spellings that agencies and spreadsheets use.

Days are taken apart here, since no library reads a model's 30 February, or lets a whole column
decide the order of day and month. Other spellings go to dateutil.
"""

import datetime
import re
from typing import NamedTuple

import dateutil.parser
import numpy as np
import pandas as pd

from .._arrays import Floats
from .calendars import from_parts, real_days, with_centuries
from .clocks import CLOCK, MONTHS, SPAN, WEEKDAYS, clock_seconds
from .columns import Dated, UnclearDates, as_durations, as_number, distinct_texts, first_of

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]{{0,6}}"
_DAY = re.compile(
    rf"(?:(?:{'|'.join(WEEKDAYS)})[a-z]*,? )?"
    rf"(?P<a>\d{{4}}|\d\d?|{_MONTH})(?:st|nd|rd|th)?(?P<mark>[-/._]|\.? |(?=[a-z]))"
    rf"(?P<b>\d\d?|{_MONTH})(?:st|nd|rd|th)?(?:[-/._]|[.,]? +|(?<=[a-z]))(?P<c>\d{{4}}|\d\d?)"
    r"(?:(?:(?<=\d{4})|(?<=\d{4}.\d\d.\d\d))[-_ t](?P<hour>\d\d)"
    r"(?:[-_ .h]?(?P<minute>\d\d))?(?:[-_ .]?(?P<second>\d\d))?z?)?[-t,:_ ]*",
    re.IGNORECASE,
)
_COMPACT = re.compile(
    r"((?:1[6-9]|2[0-3])\d\d)([01]\d)([0-3]\d)(?:[T _-]?(\d\d)(\d\d)?(\d\d)?Z?)?[T ]*"
)
_YEAR_AND_MONTH = re.compile(r"(\d{4})[-/](\d\d)")
_FULL_YEAR = re.compile(r"(?<!\d)(?:1[6-9]|2[0-3])\d\d(?!\d)")


class _Days(NamedTuple):
    """The three fields of each day as they stand, and what their spelling shows."""

    a: Floats
    b: Floats
    c: Floats
    seconds: Floats
    is_year_first: np.ndarray
    is_month_first: np.ndarray
    is_open: np.ndarray  # To the day or the month coming first.
    is_dotted: np.ndarray
    is_short: np.ndarray  # In its year.


def has_date_shape(text: str) -> bool:
    """Whether it is a day, a month or a time in a usual spelling. Quick enough for every cell."""
    day, clock = _apart(text)
    return bool(_DAY.fullmatch(day) or _YEAR_AND_MONTH.fullmatch(day) or (clock and not day))


def is_date(text: str) -> bool:
    """Whether it holds a day or a month, and could not be a number."""
    day, clock = _apart(text)
    return bool(clock or np.isnan(as_number(day))) and _match(day) is not None


def is_compact(text: str) -> bool:
    """Such as 20030814 or 2003081406."""
    match = _COMPACT.fullmatch(text)
    return match is not None and 1 <= int(match[2]) <= 12 and 1 <= int(match[3]) <= 31


def are_seasons(texts: list[str]) -> bool:
    """Whether they run across New Year, as the winters 2003-04 and 2004-05 do."""
    matches = map(_YEAR_AND_MONTH.fullmatch, texts)
    return all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in matches)


def month_number(text: str) -> float:
    name = text[:3].lower()
    return MONTHS.index(name) + 1 if name in MONTHS else as_number(text)


def parse_text(column: pd.Series, day_first: bool | None) -> Dated:
    """Dates in any mixture of spellings."""
    first = str(column.iloc[0])
    if re.match(r"\d{4}-\d\d-\d\d", first) and not SPAN.search(first):
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True, cache=False)
        if dates.notna().all():
            return Dated.plainly(dates)
    codes, texts = distinct_texts(column)
    (day_codes, days), (clock_codes, clocks) = (
        pd.factorize(np.array(own, object)) for own in zip(*map(_apart, texts), strict=True)
    )
    table = np.array(list(map(_fields, days)), float).T.take(day_codes[codes], axis=1)
    fields = _Days(*table[:4], *table[4:].astype(bool))
    is_month_first = fields.is_month_first
    if day_first is None:
        _refuse_short_years_first(column, fields)
        day_first = _shows_day_first(column, fields)
    if not day_first:
        is_month_first = is_month_first | fields.is_open
    a, b, c = fields[:3]
    year, notes = with_centuries(np.where(fields.is_year_first, a, c), fields.is_short)
    day = np.where(fields.is_year_first, c, np.where(is_month_first, b, a))
    dated = from_parts(year, np.where(is_month_first, a, b), day)
    seconds, zones = clock_seconds([clock or "00:00" for clock in clocks])
    times = as_durations(fields.seconds + seconds[clock_codes[codes]])
    return Dated(dated.dates + times, dated.surplus, (*notes, *dated.notes, *zones))


def _apart(text: str) -> tuple[str, str]:
    """The day, and any time of day before, after or within it."""
    if ":" in text and (clock := CLOCK.search(text)):
        return (text[: clock.start()] + text[clock.end() :]).strip(", "), clock[0]
    return text, ""


def _match(day: str) -> re.Match[str] | None:
    if match := _DAY.fullmatch(day):
        return match
    if compact := _COMPACT.fullmatch(day):
        return _DAY.fullmatch("{}-{}-{} {}{}{}".format(*compact.groups("00")))
    if len(day) > 60 or not _FULL_YEAR.search(day) or not np.isnan(as_number(day)):
        return None
    try:
        # The readings agree only if the text itself gives the year, the month and their order.
        first, second = (
            dateutil.parser.parse(day, default=default, dayfirst=day_first, ignoretz=True)
            for default, day_first in (
                (datetime.datetime(1, 1, 1), False),
                (datetime.datetime(2, 3, 1), True),
            )
        )
    except (ValueError, ArithmeticError):
        return None
    return _DAY.fullmatch(f"{first:%Y-%m-%d %H%M%S}") if first == second else None


def _fields(day: str) -> tuple[float, ...]:
    """A row of `_Days`."""
    if (match := _match(day)) is None:
        return (np.nan, np.nan, np.nan, np.nan, False, False, False, False, False)
    a, mark, b, c, hour, minute, second = match.groups("0")
    is_month_first = not a.isdecimal()
    is_year_first = len(a) == 4 and not is_month_first
    is_timely = int(hour) <= 24 and int(minute) < 60 and int(second) <= 60
    return (
        month_number(a) if is_month_first else int(a),
        int(b) if b.isdecimal() else month_number(b),
        int(c),
        3600 * int(hour) + 60 * int(minute) + int(second) if is_timely else np.nan,
        is_year_first,
        is_month_first,
        not (is_year_first or is_month_first) and b.isdecimal(),
        mark.startswith("."),
        not is_year_first and len(c) <= 2,
    )


def _shows_day_first(column: pd.Series, fields: _Days) -> bool:
    a, b = fields.a[fields.is_open], fields.b[fields.is_open]
    if (a > 12).any() or (b > 12).any():
        return bool((a > 12).sum() >= (b > 12).sum())
    if (a == b).all() or fields.is_dotted[fields.is_open].all():
        return True  # Dotted dates put the day first.
    raise UnclearDates(
        f"{first_of(column, fields.is_open & (fields.a != fields.b))}, where the day or the month "
        "may come first.",
        "Give --day-first or --no-day-first.",
    )


def _refuse_short_years_first(column: pd.Series, fields: _Days) -> None:
    """03/08/14, 03/08/15 and so on are more likely days of 2003 than years of 3 August."""
    rows = ~(fields.is_year_first | fields.is_month_first | np.isnan(fields.a))
    if not fields.is_short[rows].all():
        return
    a, b, c = (field[rows] for field in fields[:3])
    changes = [np.count_nonzero(np.diff(field)) for field in (a, b, c)]
    if changes[2] > changes[0] + changes[1] > 0 and not np.isnat(real_days(2000 + a, b, c)).any():
        raise UnclearDates(
            f"{first_of(column, rows)}, where the year may come first or last.",
            "Give --date-format, such as %y/%m/%d or %d/%m/%y.",
        )
