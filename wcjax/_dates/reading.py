"""From the columns that hold dates to a date for every row."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._chronology import MOST_UNDATED, Dates, filled
from .calendars import from_day_of_year, from_parts, with_centuries
from .clocks import CLOCK, clock_seconds, numbered_seconds, seconds_of
from .columns import (
    DAY,
    Dated,
    Rows,
    UnclearDates,
    as_durations,
    as_numbers,
    as_text,
    distinct_texts,
    first_of,
)
from .formats import parse_format
from .search import Source
from .spellings import month_number, parse_text

SURPLUS = "on a day that the real calendar lacks"


class RowDates(NamedTuple):
    """A date for every row, which rows are `SURPLUS`, what was assumed, and the columns used."""

    dates: Dates
    surplus: Rows
    notes: tuple[str, ...]
    source: Source


@dataclasses.dataclass(frozen=True)
class DateReader:
    """Reads the dates in `cells`, whose columns are labelled by position.

    Attributes:
        kept: The rows that need a date.
        is_strict: Whether a cell among them that is no date is refused, or taken as a gap.
    """

    cells: pd.DataFrame
    names: list[str]
    kept: Rows
    day_first: bool | None = None
    is_strict: bool = True

    def best(self, sources: list[Source]) -> RowDates:
        """The dates of the first source that is about as fine as any. A coarser one is a label.

        Raises:
            UnclearDates: If that one cannot be read.
        """
        readings, errors = [], []
        for source in sources:
            try:
                readings.append(self._read(source))
            except UnclearDates as error:
                errors.append((source, error))
        if not readings:
            raise errors[0][1]
        if len(sources) == 1:
            return readings[0]
        daily = [own for own in readings if (own.dates.astype("datetime64[M]") != own.dates).any()]
        counts = [len(pd.unique(own.dates)) for own in daily or readings]
        chosen, count = next(
            pair
            for pair in zip(daily or readings, counts, strict=True)
            if 2 * pair[1] > max(counts)
        )
        for source, failure in errors:
            if len(self.cells[source.columns].drop_duplicates()) >= 2 * count:
                raise failure
        others = [own.source for own in readings if not np.array_equal(own.dates, chosen.dates)]
        others += [source for source, _ in errors]
        if not others:
            return chosen
        note = f"The dates are those of {self._named(chosen.source)}, not {self._named(others[0])}."
        return chosen._replace(notes=(note, *chosen.notes))

    def whole(self, source: Source) -> Dated:
        """The dates in `source.whole`, with NaT where they are missing."""
        columns = [self.cells[i] for i in source.whole]
        if source.date_format and columns[0].dtype.kind != "M":
            dated = parse_format(columns, source.date_format)
            fault = f"not a date in the format {source.date_format!r}."
            remedy = "Correct it, or check --date-format."
        else:
            dated = parse_column(columns[0], self.day_first)
            fault = "not a date like the others."
            remedy = "Correct it, or give --day-first or --date-format."
        is_unread = np.isnat(dated.dates) & ~dated.surplus & self.kept
        if self.is_strict and is_unread.any():
            is_unread[is_unread] = [bool(as_text(cell)) for cell in columns[0][is_unread]]
            if is_unread.any():
                raise UnclearDates(f"{first_of(columns[0], is_unread)}, which is {fault}", remedy)
        return dated

    def _read(self, source: Source) -> RowDates:
        dated = self.whole(source) if source.whole else self._from_parts(source.parts)
        dates, notes, kept = dated.dates, list(dated.notes), self.kept & ~dated.surplus
        days = dates.astype("datetime64[D]")
        if source.is_guess:
            notes.append(
                f"{self.names[source.whole[0]]!r} was taken to count {source.date_format}, and so "
                f"to start in {pd.Series(days).min().year}."
            )
        if "hour" in source.parts and (np.isnat(dates) | (dates == days)).all():
            times = as_durations(self._seconds(source.parts, notes))
            untimed = np.count_nonzero(np.isnat(times) & kept)
            if untimed > MOST_UNDATED * kept.sum() and not np.isnat(days[kept]).all():
                name = self.names[source.parts["hour"]]
                notes.append(f"{untimed:,} rows have no time in {name!r}, so only days were read.")
            else:
                dates = dates + times
                notes += self._doubts(source.parts, dates[kept])
        gaps = np.isnat(dates) & kept
        place = f"{self.cells.index.name} {self.cells.index[gaps.argmax()]}"
        if gaps.sum() > MOST_UNDATED * kept.sum() or np.isnat(dates).all():
            raise UnclearDates(
                f"{gaps.sum():,} rows have no date or no time in {self._named(source)}, the first "
                f"on {place}.",
                "Fill them in, or give --date and --date-format.",
            )
        if gaps.any():
            notes.append(
                f"{gaps.sum():,} rows have no date or no time, the first on {place}, and were "
                "placed between their neighbours."
            )
        if np.isnat(dates).any():
            guessed = filled(dates)
            within = np.clip(guessed, days, days + DAY)
            dates = np.where(np.isnat(dates) & ~np.isnat(days), within, guessed)
        is_monthly = not (source.whole or {"day", "day_of_year"} & set(source.parts))
        if is_monthly and len(pd.unique(dates[kept & ~gaps])) < (kept & ~gaps).sum():
            raise UnclearDates(
                f"Rows share the months in {self._named(source)}, and no column gives their days.",
                "If one does, give --date for the year, the month and the day.",
            )
        return RowDates(dates, dated.surplus, tuple(notes), source)

    def _from_parts(self, parts: dict[str, int]) -> Dated:
        year = as_numbers(self.cells[parts["year"]])
        # A model's years count on past 99.
        is_short = (year >= 0) & (year < 100) & ~((year >= 100) & (year < 1000)).any()
        year, notes = with_centuries(year, is_short)
        if "day_of_year" in parts:
            day = as_numbers(self.cells[parts["day_of_year"]])
            return Dated.plainly(from_day_of_year(year, day), *notes)
        codes, months = distinct_texts(self.cells[parts["month"]])
        day = as_numbers(self.cells[parts["day"]]) if "day" in parts else np.ones(len(year))
        dated = from_parts(year, np.array(list(map(month_number, months)), float)[codes], day)
        return dataclasses.replace(dated, notes=(*notes, *dated.notes))

    def _seconds(self, parts: dict[str, int], notes: list[str]) -> Floats:
        """Each row's time of day."""
        hours = self.cells[parts["hour"]]
        if "half" in parts:
            hours = (hours.map(as_text) + " " + self.cells[parts["half"]].map(as_text)).str.strip()
        codes, texts = distinct_texts(hours)
        if any(map(CLOCK.fullmatch, texts)):
            seconds, zones = clock_seconds(texts)
            notes += zones
            return seconds[codes]
        if "minute" not in parts:
            return numbered_seconds(as_numbers(hours))
        minutes = as_numbers(self.cells[parts["minute"]])
        if count := np.count_nonzero(np.isnan(minutes) & self.kept):
            notes.append(f"{count:,} rows have no minute, and were put on the hour.")
        rest = np.nan_to_num(as_numbers(self.cells[parts["second"]])) if "second" in parts else 0
        return seconds_of(as_numbers(hours), np.nan_to_num(minutes), rest)

    def _doubts(self, parts: dict[str, int], dates: Dates) -> list[str]:
        """Numbers that vary, and are not needed to tell the rows apart, may be a measurement."""
        part, unit = ("minute", "h") if "minute" in parts else ("hour", "D")
        values = as_numbers(self.cells[parts[part]])[self.kept]
        is_needed = pd.Index(dates.astype(f"datetime64[{unit}]").astype(np.int64)).has_duplicates
        if is_needed or len(pd.unique(values)) < 5:
            return []
        return [
            f"{self.names[parts[part]]!r} was taken for the {part} of each row. If it holds "
            "something else, rename it."
        ]

    def _named(self, source: Source) -> str:
        return ", ".join(repr(self.names[i]) for i in source.columns)


def parse_column(column: pd.Series, day_first: bool | None = None) -> Dated:
    """Dates from pandas' dates or periods, Python's or cftime's objects, or text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return Dated.plainly(pd.to_datetime(column, utc=True, cache=False))
    calendar = getattr(next(filter(as_text, column), None), "calendar", None)
    if not calendar:
        return parse_text(column, day_first)
    fields = ("year", "month", "day", "hour", "minute", "second", "microsecond")
    year, month, day, hour, minute, second, microsecond = (
        np.array([getattr(cell, field, np.nan) for cell in column], float) for field in fields
    )
    dated = from_parts(year, month, day, calendar)
    times = as_durations(seconds_of(hour, minute, second + microsecond / 1e6))
    return dataclasses.replace(dated, dates=dated.dates + times)
