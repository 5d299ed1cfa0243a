"""Dates in a stated format: that of `strptime`, or a count of time since some date."""

import re

import numpy as np
import pandas as pd

from .._errors import InputError
from .calendars import real_days, with_centuries
from .columns import DAY, Dated, as_durations, as_numbers, distinct_texts

EXCEL, YEARS = "days since 1899-12-30", "years"

_NAMED = {"excel": EXCEL, "%s": "seconds since 1970-01-01"}
_SECONDS = {
    "days": 86400,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
_COUNT = re.compile(rf"({'|'.join(_SECONDS)}) since (\d{{4}}-.+)", re.IGNORECASE)


def checked_format(date_format: str) -> str:
    """The format, with a name such as "excel" spelled out."""
    text = str(date_format).strip()
    text = _NAMED.get(text.lower(), text)
    count = _COUNT.fullmatch(text)
    if count and pd.notna(pd.to_datetime(count[2], errors="coerce")):
        return text
    if text == YEARS or re.search("%[YyGcx]", text):
        return text
    raise InputError(
        "--date-format takes codes that include the year, such as %d/%m/%Y; or %s, excel, years, "
        f"or a count such as 'hours since 1900-01-01'. Got {date_format!r}."
    )


def parse_format(columns: list[pd.Series], date_format: str) -> Dated:
    """Dates in a checked format, with NaT where they differ from it. Spaces join the columns."""
    if "%" in date_format:
        return _by_strptime(columns, date_format)
    if len(columns) > 1:
        raise InputError(f"--date-format {date_format!r} reads one column. Give --date just one.")
    values = as_numbers(columns[0])
    if count := _COUNT.fullmatch(date_format):
        unit = _SECONDS[count[1].lower()]
        # A fraction of a day seldom has the digits to give a whole second.
        seconds = (unit * values).round(0 if unit > 1 else 6)
        return Dated.plainly(Dated.plainly([count[2]]).dates + as_durations(seconds))
    first, last = (real_days(np.floor(values), *day) for day in ((1, 1), (12, 31)))
    seconds = (values - np.floor(values)) * ((last + DAY - first) / np.timedelta64(1, "s"))
    return Dated.plainly(first + as_durations(seconds.round()))


def _by_strptime(columns: list[pd.Series], date_format: str) -> Dated:
    text, *others = (_padded(column, date_format) for column in columns)
    for other in others:
        text = text + " " + other
    is_late = np.zeros(len(text), bool)
    if "%H:%M" in date_format:  # `strptime` knows no 24:00.
        early = text.str.replace(r"(?<![\d:])24:00", "00:00", regex=True)
        text, is_late = early, (early != text).to_numpy()
    try:
        parsed = pd.to_datetime(text, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"--date-format {date_format!r} cannot be used: {error}.") from None
    dates = Dated.plainly(parsed).dates
    notes: tuple[str, ...] = ()
    if "%y" in date_format:
        year, month, day = (
            part.to_numpy(float) for part in (parsed.dt.year, parsed.dt.month, parsed.dt.day)
        )
        year, notes = with_centuries(year % 100, ~np.isnat(dates))
        dates = real_days(year, month, day) + (dates - dates.astype("datetime64[D]"))
    return Dated.plainly(dates + is_late * DAY, *notes)


def _padded(column: pd.Series, date_format: str) -> pd.Series:
    """As text. Stored as a number, 0130 has lost its zero, and would be read as 13:00."""
    codes, texts = distinct_texts(column)
    if all(text.isdecimal() for text in texts if text):
        width = max(map(len, texts))
        width += 0 if "%j" in date_format else width % 2
        texts = [text and text.zfill(width) for text in texts]
    return pd.Series(np.array(texts, object)[codes], dtype=object)
