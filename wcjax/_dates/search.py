"""Which columns hold the dates, judged from their names and a sample of their cells."""

import dataclasses
import re
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import InputError
from .clocks import CLOCK, MONTHS, numbered_seconds
from .columns import as_number, as_text
from .formats import EXCEL, YEARS, parse_format
from .spellings import are_seasons, has_date_shape, is_compact, is_date, month_number

# The names of each part of a date, and the range of its values.
_PARTS = {
    "year": ("year yyyy yy yr jahr année annee año ano anno jaar", 0, 9999),
    "month": ("month mm mo mon mnth monat mois mes mese maand", 1, 12),
    "day": ("day dd dy tag jour día dia giorno dag", 1, 31),
    "day_of_year": ("doy dayofyear yday jday julianday day", 1, 366.999),
    "hour": ("hour hh hr hhmm hrmn stunde heure hora uur", 0, 240000),
    "minute": ("minute mm mn mi min", 0, 59),
    "second": ("second ss", 0, 60.999),
}
_EXCEL_1970 = 25569
_DATE_LIKE = re.compile(
    rf"\d([-/.])\w+\1\d|\d:\d\d|^\d\d?/\d\d$|^(?:19|20)\d\d\D{{1,2}}\d|\b(?:{'|'.join(MONTHS)})\w*\W*\d",
    re.IGNORECASE,
)
_HALF = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_TIME_NAMES = ("time", "uhrzeit", "zeit", "tid", "tijd")
_DATE_NAME = re.compile(r"dat[eoau]|day|time|yyyymmdd")
_DAY_WORD = re.compile(r"(?<![a-z])(?:dates?|datum|dato|fecha|datetime|timestamp)(?![a-z])")
_TIME_WORD = re.compile(r"(?<![a-z])(?:time|zeit|epoch|unix\w*|ts|dt)(?![a-z])")
_OTHER_WORD = re.compile(r"(?<![a-z])(?:year|yr|when|mjd)(?![a-z])|yymm|mmyy|aamm")


@dataclasses.dataclass(frozen=True)
class Source:
    """Columns that give each row a date.

    Attributes:
        whole: The column of dates, or several that `date_format` reads together.
        parts: The columns of the "year" and so on. Beside whole dates, those of the time of day.
        is_guess: Whether the format was guessed from the size of the numbers.
    """

    whole: tuple[int, ...]
    parts: dict[str, int]
    date_format: str | None = None
    is_guess: bool = False

    @property
    def columns(self) -> list[int]:
        return [*self.whole, *self.parts.values()]


class Search:
    """The columns of a table. `variables` are not taken for dates or times on a mere guess."""

    def __init__(
        self, names: list[str], samples: Iterable[Iterable[Any]], variables: Collection[int] = ()
    ) -> None:
        self._names = [name.casefold() for name in names]
        self._texts = [list(filter(None, map(as_text, cells))) for cells in samples]
        self._numbers = [np.array(list(map(as_number, texts))) for texts in self._texts]
        self._filled = [i for i, texts in enumerate(self._texts) if texts]
        self._free = [i for i in self._filled if i not in variables]

    def sources(self, count: int) -> list[Source]:
        """Every way to date the rows, in a table that must also hold `count` variables."""
        dated = [i for i in range(len(self._names)) if self.holds_dates(i)]
        dated += [i for i in self._free if i not in dated and self._runs_like_compact_dates(i)]
        found = [Source((i,), self._time_beside(i, count)) for i in sorted(dated)]
        day = self._day_parts()
        if "day_of_year" in day and not self._can_spare(day.values(), count):
            day = {}
        if "day" in day or "day_of_year" in day:
            found.append(
                Source((), day | self._time_beside(max(day.values()), count, day.values()))
            )
        elif day and not found:
            found.append(Source((), day))
        if found:
            return found
        counts = {
            i: self._counted_format(i, False) for i in self._free if self._can_spare([i], count)
        }
        return [
            Source((i,), self._time_beside(i, count), own, True) for i, own in counts.items() if own
        ]

    def named_source(self, columns: list[int], date_format: str | None, count: int) -> Source:
        """The source that the user means by these columns, this format, or both."""
        if not columns:
            columns = [self._column_in(str(date_format), count)]
        first, *rest = columns
        if date_format:
            return Source(tuple(columns), self._time_beside(first, count, columns), date_format)
        day = self._day_parts()
        if day and (set(columns) == set(day.values()) or columns == [day["year"]]):
            return Source((), day | self._time_beside(max(day.values()), count, day.values()))
        if not rest:
            guess = None if self._mostly(first, is_compact) else self._counted_format(first, True)
            return Source((first,), self._time_beside(first, count), guess, guess is not None)
        clock = ("hour", "minute", "second")
        if self._mostly(first, is_date) or self._mostly(first, is_compact):
            return Source((first,), self._in_order(rest, clock))
        if (self._numbers[rest[0]] > 12).any():
            return Source((), self._in_order(columns, ("year", "day_of_year", *clock)))
        return Source((), self._in_order(columns, ("year", "month", "day", *clock)))

    def holds_dates(self, column: int) -> bool:
        """Whether most cells are dates. Alone, 20240201 is one only under a name such as 'date'."""
        if _DATE_NAME.search(self._names[column]) and self._mostly(column, is_compact):
            return True
        return self._mostly(column, is_date) and not are_seasons(self._texts[column])

    def look_alike(self, taken: Collection[int]) -> int | None:
        """A column, apart from those taken, that a reader would expect to give dates or times."""
        others = [i for i in self._free if i not in taken]
        by_cells = [i for i in others if self._mostly(i, _resembles_a_date)]
        by_name = [
            i for i in others if _suggests_dates(self._names[i]) and self._mostly(i, _has_digits)
        ]
        return next(iter(by_cells + by_name), None)

    def _mostly(self, column: int, test: Callable[[str], Any]) -> bool:
        texts = self._texts[column]
        return 2 * sum(bool(test(text)) for text in texts) > len(texts)

    def _can_spare(self, columns: Collection[int], count: int) -> bool:
        """Whether `count` variables may be left, if these columns of numbers are the dates."""
        others = (self._texts[i] for i in self._filled if i not in columns)
        return sum(any(map(_has_digits, texts)) for texts in others) >= count

    def _runs_like_compact_dates(self, column: int) -> bool:
        return all(map(is_compact, self._texts[column])) and _runs(self._numbers[column])

    def _part(self, part: str, taken: Collection[int]) -> int | None:
        """The first column with the name and the values of that part of a date."""
        spellings, low, high = _PARTS[part]
        for i in self._free if part in ("minute", "second") else self._filled:
            name = _bare(self._names[i])
            if (
                i in taken
                or name not in spellings.split()
                or (name == "min" and "max" in self._names)
            ):
                continue
            values = self._numbers[i]
            if part == "month":
                values = np.array(list(map(month_number, self._texts[i])))
            is_fit = (values >= low) & (values <= high)
            if part == "hour":
                is_fit &= ~np.isnan(numbered_seconds(np.where(is_fit, values, 0)))
            elif part not in ("day_of_year", "second"):
                is_fit &= values == np.floor(values)
            if is_fit.mean() >= 0.8:
                return i
        return None

    def _chain(self, parts: Sequence[str], taken: Collection[int]) -> dict[str, int]:
        """The columns of these parts, as far as the first that has none."""
        found: dict[str, int] = {}
        for part in parts:
            if (column := self._part(part, [*taken, *found.values()])) is None:
                break
            found[part] = column
        return found

    def _day_parts(self) -> dict[str, int]:
        by_month = self._chain(("year", "month", "day"), ())
        by_count = self._chain(("year", "day_of_year"), ())
        if len(by_month) < 3 and len(by_count) == 2:
            column = by_count["day_of_year"]
            if _bare(self._names[column]) != "day" or (self._numbers[column] > 31).any():
                return by_month | by_count
        return by_month if len(by_month) > 1 else {}

    def _time_beside(self, date: int, count: int, taken: Collection[int] = ()) -> dict[str, int]:
        """The columns of the time of day."""
        taken = [date, *taken]
        others = [i for i in self._free if i not in taken]
        named = [i for i in others if names_a_time(self._names[i])]
        for i in (*named, date + 1, date - 1):
            if i in others and self._mostly(i, CLOCK.fullmatch):
                is_halved = i + 1 in others and self._mostly(i + 1, _HALF.fullmatch)
                return {"hour": i, "half": i + 1} if is_halved else {"hour": i}
        if parts := self._chain(("hour", "minute", "second"), taken):
            return parts
        # A number called 'time' may be a variable, if the table has no others to spare.
        numeric = sum(
            np.isfinite(own).any() for i, own in enumerate(self._numbers) if i not in taken
        )
        for i in named if numeric > count else ():
            values = self._numbers[i]
            if (values == np.floor(values)).all() and not np.isnan(numbered_seconds(values)).any():
                return {"hour": i}
        return {}

    def _counted_format(self, column: int, is_named: bool) -> str | None:
        """Unix time or Excel's day numbers, if that gives dates between about 1970 and today."""
        values, name = self._numbers[column], self._names[column]
        if not len(values) or not np.isfinite(values).all():
            return None
        is_day = is_named or _DAY_WORD.search(name)
        if not (is_day or (_TIME_WORD.search(name) and _runs(values))):
            return None
        latest = time.time() + 366 * 86400
        for power, unit in enumerate(("seconds", "milliseconds", "microseconds", "nanoseconds")):
            if 3e8 < values.max() / 1000**power < latest:
                return f"{unit} since 1970-01-01"
        first, last = values.min() - _EXCEL_1970, values.max() - _EXCEL_1970
        if 0 < last * 86400 < latest and (first > 0 or (is_day and values.min() > 60)):
            short = ("%y%m%d", "%d%m%y", "%m%d%y")
            return None if any(self._share_in(column, own) == 1 for own in short) else EXCEL
        return YEARS if is_named and values.min() >= 1000 and values.max() < 2400 else None

    def _share_in(self, column: int, date_format: str) -> float:
        dates = parse_format([pd.Series(self._texts[column], dtype=object)], date_format).dates
        return float(np.mean(~np.isnat(dates)))

    def _column_in(self, date_format: str, count: int) -> int:
        """The column that a format is meant for."""
        likely = [i for source in self.sources(count) for i in source.whole]
        if (other := self.look_alike(likely)) is not None:
            likely.append(other)
        # Any number is a count of something, and many pass for 030814.
        worded = [i for i in self._free if np.isnan(self._numbers[i]).all()]
        fitting = [i for i in likely + worded if self._share_in(i, date_format) > 0.5]
        if not fitting + likely:
            raise InputError(f"No column was found in the format {date_format!r}. Give --date.")
        return (fitting + likely)[0]

    @staticmethod
    def _in_order(columns: list[int], parts: Sequence[str]) -> dict[str, int]:
        if len(columns) > len(parts):
            raise InputError("--date has more columns than a date has parts. Give --date-format.")
        return dict(zip(parts, columns, strict=False))


def part_named(name: str) -> str | None:
    """The part of a date, if any, that a name can only stand for."""
    found = [part for part, (spellings, *_) in _PARTS.items() if _bare(name) in spellings.split()]
    return found[0] if len(found) == 1 else None


def names_a_time(name: str) -> bool:
    return _bare(name) in _TIME_NAMES or part_named(name) == "hour"


def _suggests_dates(name: str) -> bool:
    return names_a_time(name) or any(w.search(name) for w in (_DAY_WORD, _TIME_WORD, _OTHER_WORD))


def _has_digits(text: str) -> bool:
    return any(map(str.isdecimal, text))


def _bare(name: str) -> str:
    """A name without punctuation or a zone, so that 'Time (UTC)' is 'time'."""
    return re.sub(r"\(.*\)|\[.*\]|[ _](?:utc|gmt|lst|local)$|[ _.]", "", name.casefold())


def _runs(values: Floats) -> bool:
    """Whether they mostly rise, or mostly fall."""
    steps = np.sign(np.diff(values))
    return bool(abs(steps.sum()) > 0.6 * np.count_nonzero(steps))


def _resembles_a_date(text: str) -> bool:
    if np.isnan(as_number(text)):
        return has_date_shape(text) or bool(_DATE_LIKE.search(text))
    # A year, and then a month or a day of the year.
    return is_compact(text) or bool(re.fullmatch(r"(?:19|20)\d\d(?:[01]\d|[0-3]\d\d)", text))
