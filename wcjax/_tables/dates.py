"""Columns of dates, in the spellings that agencies and spreadsheets use."""

import datetime
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._errors import InputError
from .cells import CLOCK, DATE, MISSING, MONTHLY, Cell, key, label, quoted

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_COMPACT = re.compile(r"^((?:1[6-9]|2[01])\d\d)([01]\d)([0-3]\d)(?:T?(\d\d)(\d\d)?(\d\d)?Z?)?$")
_DATE_NAME = re.compile(r"dat[eoau]|day|time|yyyymmdd")
_DAY_PARTS = ("year", "month", "day")
_PART_NAMES = {
    "year": ("year", "yyyy", "yy", "yr"),
    "month": ("month", "mm", "mo"),
    "day": ("day", "dd", "dy"),
    "hour": ("hour", "hh", "hr"),
    "minute": ("minute", "mm", "mn"),
}


def holds_dates(name: str, cells: Sequence[Cell]) -> bool:
    """Whether most of the cells are dates. 20240201 is one only under a name such as 'date'."""
    patterns = [DATE, MONTHLY, *([_COMPACT] if _DATE_NAME.search(key(name)) else [])]
    return _mostly(cells, patterns)


def date_columns(names: list[str], sample: list[Sequence[Cell]]) -> dict[str, int]:
    """Where the dates are: one column and perhaps a time, or a year, a month and so on."""
    columns = list(enumerate(zip(*sample, strict=True)))
    dated = [i for i, cells in columns if holds_dates(names[i], cells)]
    if dated:
        clocks = [i for i, cells in columns if _mostly(cells, [CLOCK])]
        clock = {"clock": clocks[0]} if clocks == [dated[0] + 1] else {}
        if not clock and not any(":" in label(cell) for cell in columns[dated[0]][1]):
            clock = _named_parts(names, ("hour", "minute"))
        return {"date": dated[0], **clock} if len(dated) == 1 else {}
    parts = _named_parts(names, _PART_NAMES)
    return parts if "month" in parts else {}


def _named_parts(names: list[str], wanted: Iterable[str]) -> dict[str, int]:
    """The columns named for these parts of a date, as far as the first that has none."""
    parts: dict[str, int] = {}
    for part in wanted:
        spellings = _PART_NAMES[part]
        found = [i for i, n in enumerate(names) if key(n) in spellings and i not in parts.values()]
        if not found:
            break
        parts[part] = found[0]
    return parts


def table_dates(
    cells: pd.DataFrame, where: dict[str, int], day_first: bool | None
) -> tuple[pd.Series, pd.Series]:
    """The dates in the columns that `date_columns` found, and their days alone."""
    named = {part: i for part, i in where.items() if part in _PART_NAMES}
    parts = {part: pd.to_numeric(cells[i], errors="coerce") for part, i in named.items()}
    if "date" in where:
        days = parse_dates(cells[where["date"]], day_first)
    else:
        days = _assemble(pd.DataFrame({"day": 1} | {k: parts[k] for k in parts if k in _DAY_PARTS}))
    if "clock" in where:
        codes, clocks = pd.factorize(_text(cells[where["clock"]]))
        times = _time_of_day(pd.Series(clocks).str.extract(CLOCK), absent=np.nan).to_numpy()[codes]
    elif "hour" in parts:
        hour, minute = parts["hour"], parts.get("minute", 0)
        if hour.max() >= 100 and "minute" not in parts:  # As in 0930.
            hour, minute = hour // 100, hour % 100
        is_valid = hour.between(0, 24) & (minute >= 0) & (minute < 60)
        times = pd.to_timedelta((60 * hour + minute).where(is_valid), unit="min")
    else:
        return days, days
    return (days.dt.normalize() + times).dt.as_unit("us"), days.dt.normalize()


def parse_dates(column: pd.Series, day_first: bool | None) -> pd.Series:
    """The dates, NaT where missing. Times with an offset become UTC."""
    parsed = column.dtype.kind == "M"
    if parsed or re.match(r"\d{4}-\d\d", label(column.iloc[0])):
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True, cache=False)
        if parsed or dates.notna().all():
            return dates.dt.tz_localize(None).dt.as_unit("us")
    text = _text(column)
    text = text[~text.str.lower().isin(MISSING)]
    parts = text.map(_expanded).astype(object).str.extract(DATE)
    a, b, c = (_numbers(parts[field]) for field in "abc")
    year_first = parts["a"].str.fullmatch(r"\d{4}", na=False)
    month_first = parts["a"].str.match(r"\D", na=False)
    open_order = a.notna() & ~year_first & ~month_first & parts["b"].str.match(r"\d", na=False)
    if open_order.any():
        if day_first is None:
            day_first = _shows_day_first(a[open_order], b[open_order], parts["mark"], text)
        month_first |= open_order & (not day_first)
    fields = {
        "year": a.where(year_first, c),
        "month": a.where(month_first, b),
        "day": c.where(year_first, b.where(month_first, a)),
    }
    dates = _assemble(pd.DataFrame(fields)) + _time_of_day(parts, absent=0)
    if dates.isna().any():
        line = dates.isna().idxmax()
        raise InputError(
            f"Line {line} has {quoted(text[line])}, which is not a date like the others. "
            "Correct it, or check --day-first."
        )
    return dates.dt.as_unit("us").reindex(column.index)


def _mostly(cells: Sequence[Cell], patterns: list[re.Pattern[str]]) -> bool:
    texts = [text for text in map(label, cells) if text.lower() not in MISSING]
    return 2 * sum(any(p.fullmatch(text) for p in patterns) for text in texts) > len(texts)


def _text(column: pd.Series) -> pd.Series:
    return column.map(label).astype(object)


def _expanded(text: str) -> str:
    if match := _COMPACT.match(text):
        return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))
    return text + "-01" if MONTHLY.fullmatch(text) else text


def _numbers(field: pd.Series) -> pd.Series:
    def value(text: str) -> float:
        month = text[:3].casefold()
        if text[0].isdecimal():
            return float(text.replace(",", "."))
        return _MONTHS.index(month) + 1 if month in _MONTHS else np.nan

    return field.map({text: value(text) for text in field.dropna().unique()}).astype(float)


def _shows_day_first(a: pd.Series, b: pd.Series, marks: pd.Series, text: pd.Series) -> bool:
    if (a > 12).any() or (b > 12).any():
        return bool((a > 12).sum() >= (b > 12).sum())
    if (a == b).all() or marks[a.index].str.startswith(".").all():
        return True  # Dotted dates put the day first.
    line = (a != b).idxmax()
    raise InputError(
        f"Line {line} has {quoted(text[line])}, where the day or the month may come first. "
        "Give --day-first or --no-day-first."
    )


def _assemble(parts: pd.DataFrame) -> pd.Series:
    """Dates from a year, a month and a day; NaT where they make none."""
    year, now = parts["year"], datetime.date.today().year
    parts = parts.assign(year=year.where(year >= 100, now - (now - year) % 100))
    valid = (parts % 1 == 0).all(axis=1)
    for part, most in {"year": 9999, "month": 12, "day": 31}.items():
        valid &= parts[part].between(0, most)
    valid &= parts["year"] >= 1000
    dates = pd.to_datetime(parts[valid].astype(int), errors="coerce")
    return dates.dt.as_unit("us").reindex(parts.index)


def _time_of_day(parts: pd.DataFrame, absent: float) -> pd.Series:
    """Time since midnight UTC, so that 24:00 falls on the next day."""
    minute, second, zone_hour, zone_minute = (
        _numbers(parts[field]).fillna(0)
        for field in ("minute", "second", "zone_hour", "zone_minute")
    )
    hour = _numbers(parts["hour"]).fillna(absent)
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * parts["half"].isin(["p", "P"]))
    offset = (60 * zone_hour + zone_minute) * np.where(parts["sign"] == "-", -1, 1)
    seconds = 60 * (60 * hour + minute - offset) + second
    valid = (hour <= 24) & (minute < 60) & (second < 61)
    return pd.to_timedelta((1e6 * seconds).round().where(valid), unit="us").dt.as_unit("us")
