"""Times of day."""

import re

import numpy as np
import pandas as pd

from .._arrays import Floats
from .columns import UnclearDates

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

# This only finds a time among other text. pandas reads it.
CLOCK = re.compile(
    r"(?<!\d)(?P<time>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\b\.?)?)"
    rf"(?: ?\(?(?P<zone>z|utc|gmt|(?!{'|'.join(MONTHS + WEEKDAYS)})(?-i:[A-Z]{{3,4}}))\b\)?)?"
    r"(?: ?(?P<offset>[-+]\d\d?(?::?\d\d)?))?",
    re.IGNORECASE,
)
SPAN = re.compile(r"(?<![\d:])\d\d?:\d\d-\d\d?:\d\d$")

_UNIVERSAL = ("Z", "UTC", "GMT")
_WINTER_NAMES = {"BST": "UTC", "WEST": "WET", "CEST": "CET", "EEST": "EET", "MESZ": "MEZ"}


def clock_seconds(texts: list[str]) -> tuple[Floats, tuple[str, ...]]:
    """Seconds since midnight, NaN for a text that is no time, and a note on any zone.

    24:00 is a whole day, and a time with an offset becomes UTC.
    """
    pieces = [
        match.groups("") if (match := CLOCK.fullmatch(text)) else ("", "", "") for text in texts
    ]
    is_span = _are_spans(pieces)
    stamps, zones, late = [], [], []
    for time, zone, offset in pieces:
        offset = "" if is_span else offset
        time = re.sub(r"([ap])\.?m\.?", r"\1m", time.lower()).replace(",", ".")
        time = re.sub(r"(:\d\d):60", r"\1:59", time)  # A leap second.
        stamps.append(f"2000-01-01 {re.sub('^24', '00', time)}{offset}" if time else None)
        zones.append("" if offset else "UTC" if zone.upper() in _UNIVERSAL else zone)
        late.append(time.startswith("24"))
    times = pd.to_datetime(stamps, format="mixed", errors="coerce", utc=True)
    seconds = (times - pd.Timestamp("2000-01-01", tz="UTC")).total_seconds().to_numpy()
    is_summer, notes = _summer_time(zones)
    if is_span:
        notes += ("The times are spans, and each row was dated by its start.",)
    return seconds + 86400 * np.array(late) - 3600 * is_summer, notes


def numbered_seconds(values: Floats) -> Floats:
    """The same from hours, or from numbers such as 09.30, 0930 and 093000."""
    largest = np.max(values, initial=0, where=np.isfinite(values))
    if largest < 100:
        # Fractions of an hour would be quarters, or would reach 0.6.
        hundredths = (100 * values[np.isfinite(values)]).round(6) % 100
        if np.isin(hundredths, range(60)).all() and (hundredths % 25).any():
            return seconds_of(np.floor(values), (100 * values).round() % 100, 0)
        return seconds_of(values, 0, 0)
    with np.errstate(invalid="ignore"):
        digits = values if largest >= 10000 else 100 * values
        return seconds_of(digits // 10000, digits // 100 % 100, digits % 100)


def seconds_of(hour: Floats, minute: Floats | int, second: Floats | int) -> Floats:
    is_valid = (hour >= 0) & (hour <= 24) & (minute >= 0) & (minute < 60)
    is_valid &= (second >= 0) & (second < 61)
    return np.where(is_valid, 3600 * hour + 60 * minute + second, np.nan)


def _are_spans(pieces: list[tuple[str, ...]]) -> bool:
    """01:00-02:00 could be a time and an offset, but not if the next is 02:00-03:00."""

    def minutes(time: str) -> int:
        hour, minute = time.split(":")
        return 60 * int(hour) + int(minute)

    ends = [(time, offset) for time, _, offset in pieces if offset]
    if len(ends) < 2 or not all(SPAN.fullmatch(time + offset) for time, offset in ends):
        return False
    return len({(minutes(offset[1:]) - minutes(time)) % 1440 for time, offset in ends}) == 1


def _summer_time(zones: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which times are an hour ahead of the rest, and a note.

    A name such as CST or IST has several meanings, so it cannot lead to UTC.
    """
    named = sorted(set(zones) - {""})
    if len(named) < 2:
        notes = [f"Times are in {zone}, as they were written." for zone in named if zone != "UTC"]
        return np.zeros(len(zones), bool), tuple(notes)
    winter = {_WINTER_NAMES.get(zone, re.sub("DT$", "ST", zone)) for zone in named}
    if len(winter) > 1:
        raise UnclearDates(
            f"The times are in the zones {', '.join(named[:5])}.",
            "Write them in one zone, or with offsets such as +01:00.",
        )
    (summer,) = set(named) - winter
    note = f"Times in {summer} were put back an hour, so that all are in {winter.pop()}."
    return np.array(zones) == summer, (note,)
