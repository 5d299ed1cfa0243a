"""The table reader: columns of numbers, and an account of what was left out."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .. import _limits
from .._chronology import in_time_order
from .._dates.columns import UnclearDates
from .._dates.formats import checked_format
from .._dates.reading import SURPLUS, DateReader, RowDates
from .._dates.search import Search
from .._dates.search import Source as DateSource
from .._errors import InputError
from .._printing import in_a_list
from .._recording import MISSING
from .body import Account
from .cells import label
from .codes import Codes, Declared, Values, refuse_undeclared
from .columns import Column, complete_variables, display_names, locate
from .decoding import Source
from .formats import Dialect, Grid, open_grid
from .numbers import is_numeric, parse_numbers

Rows = Bool[np.ndarray, " rows"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """What `read_table` found. `str(table)` says how many rows were read and dropped, and why.

    Attributes:
        frame: The variables as floats: complete rows only, in order of date if there are
            `dates`, and otherwise in the file's order.
        extra: The further columns asked for, row for row with `frame`.
        dates: The date of each row of `frame`, or None if the file does not make them clear.
        rows_read: How many rows the table has, kept or not.
        dropped: How many rows were dropped for each reason.
        notes: What was skipped or assumed.
        censored: Row for row with `frame`: 1 for a cell such as ">100", −1 for one such as "<0.5",
            and 0 for the rest. None if there are none.
        positions: The variables' columns in the file, counted from 1.
    """

    frame: pd.DataFrame
    extra: pd.DataFrame
    dates: pd.Series | None
    rows_read: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    censored: pd.DataFrame | None = None
    positions: tuple[int, ...] = ()

    def __repr__(self) -> str:
        names = in_a_list(list(map(repr, self.frame.columns)))
        reasons = _in_words(self.dropped)
        outcome = f"kept {len(self.frame):,} and dropped {reasons}" if reasons else "dropped none"
        counts = f"Read {self.rows_read:,} rows of {names}; {outcome}."
        return f"{counts}\n{' '.join(self.notes)}".rstrip()


def read_table(
    source: Source,
    x: Column | None = None,
    y: Column | None = None,
    *,
    variables: Column | Iterable[Column] | None = None,
    missing: Declared = (),
    genuine: Declared = (),
    extra: Column | Iterable[Column] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    sheet: str | int | None = None,
    day_first: bool | None = None,
    date: Column | Iterable[Column] | None = None,
    date_format: str | None = None,
) -> Table:
    """Read variables from CSV, TSV, space-aligned text, xlsx or Parquet.

    The options from `delimiter` on are found from the file unless given. Where the file leaves one
    in doubt, an `InputError` names the option that settles it.

    Args:
        source: A path, "-" for standard input, or an open file.
        x, y: Column names, or positions counted from 1. Optional with one or two numeric columns.
        variables: In place of `x` and `y`, for any number of variables.
        missing: Numbers or words that stand for a missing value, such as `(99, 999)`.
        genuine: Values that look like such codes but are real data.
        extra: Further columns to return, as dates, numbers or text.
        delimiter: A character, "tab" or "space".
        decimal: "." or ",".
        encoding: A name that Python knows, such as "cp1250".
        header: The line of the column names, counted from 1; 0 if there is none.
        footer: How many lines at the end, empty ones apart, are not data.
        sheet: The name of a workbook's sheet, or its position counted from 1.
        day_first: Whether 01/02/2024 is 1 February.
        date: The column of dates; or several, such as a date and a time, or a year, a month and a
            day. Dates that cannot be read then stop the read.
        date_format: How they are written: `strptime` codes such as "%d/%m/%y", "%s" for Unix time,
            "excel", "years", or a count such as "hours since 1900-01-01".

    Returns:
        The complete rows with their dates, and an account of what was dropped or assumed.

    Raises:
        InputError: If the file or an option cannot be used, or the file can be read in two ways.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , but got {decimal!r}.")
    header, footer = _line_count(header, "--header"), _line_count(footer, "--footer")
    date_format = None if date_format is None else checked_format(date_format)
    codes, account = Codes.parse(missing), Account()
    dialect = Dialect(delimiter, decimal, encoding, header, footer, sheet)
    wanted = [(column, "--variables") for column in _listed(variables)]
    if wanted and (x is not None or y is not None):
        raise InputError("Give --variables, or --x and --y, but not both.")
    columns: list[tuple[Column | None, str]] = [*wanted] or [(x, "--x"), (y, "--y")]
    grid = open_grid(source, [str(c) for c, _ in columns if c is not None], dialect, account)
    if not grid.sample:
        raise InputError("The table has no rows.")
    names = display_names(grid.names)

    asked = [None if c is None else locate(c, o, grid.names) for c, o in columns]
    further = [locate(column, "the option", grid.names) for column in _listed(extra)]
    dating = [locate(column, "--date", grid.names) for column in _listed(date)]
    given = [column for column in asked if column is not None]
    search = Search(grid.names, zip(*grid.sample, strict=False), given)
    is_stated = bool(dating or date_format)
    sources = (
        [search.named_source(dating, date_format, len(asked))]
        if is_stated
        else search.sources(len(asked))
    )
    when = [column for source in sources for column in source.columns]
    needed = range(len(names)) if None in asked else {*given, *further, *when}
    cells = grid.read(list(needed), when if date_format else ()).rename_axis("line")
    if cells.empty:
        raise InputError("No rows of data are left. Check --header and --footer.")
    pair = complete_variables(asked, cells, grid.names, [*further, *when])
    if len(set(pair)) < len(pair):
        raise InputError(f"--x and --y are both {names[pair[0]]!r}. Choose two different columns.")

    rows_read = len(cells) + account.dropped.total()
    keep = np.ones(len(cells), dtype=bool)
    values, sides = {}, {}
    for column in pair:
        name = names[column]
        values[name], sides[name], coded = _numbers(cells[column], name, grid, codes, account)
        account.dropped[f"with a missing-value code in {name!r}"] = int((keep & coded).sum())
        keep &= ~coded
        account.dropped[f"with no {name!r}"] = int((keep & np.isnan(values[name])).sum())
        keep &= ~np.isnan(values[name])
    if not keep.any():
        reasons = _in_words(+account.dropped)
        wanting = "both values" if len(pair) > 1 else "a value"
        raise InputError(f"No row has {wanting}: {reasons}. Check --x, --y and --missing.")
    reader = DateReader(cells, names, keep, day_first)
    dated = _dates(reader, sources, is_stated, account)
    if dated is not None:
        account.dropped[SURPLUS] = int((keep & dated.surplus).sum())
        keep = keep & ~dated.surplus
    if (
        not is_stated
        and (other := search.look_alike([*when, *(pair if sources else ())])) is not None
    ):
        name = names[other]
        if not sources:
            account.notes.append(
                f"{name!r} may hold dates, but was not read as such. If it does, give --date "
                f"{name!r}, and perhaps --date-format."
            )
        elif dated is not None and pd.Index(dated.dates[keep]).has_duplicates:
            account.notes.append(
                f"{name!r} may hold times, but was not read as such. If it does, give --date once "
                "for each column of the date and the time, and perhaps --date-format."
            )
    frame = pd.DataFrame({name: column[keep] for name, column in values.items()})
    if footer is None:
        _refuse_totals(frame, cells.index[keep][-1])

    others = pd.DataFrame(index=frame.index)
    for column in further:
        is_formatted = date_format and sources[0].whole == (column,)
        if is_formatted or search.holds_dates(column):
            own = DateSource((column,), {}, date_format if is_formatted else None)
            parsed = pd.Series(reader.whole(own).dates)
        else:
            parsed = _extra(cells[column], names[column], grid, codes, account)
        others[names[column]] = parsed = parsed[keep].reset_index(drop=True)
        if gaps := parsed.isna().sum():
            account.notes.append(f"{names[column]!r} is missing in {gaps:,} of the rows kept.")
    numeric = {n: c.to_numpy() for n, c in [*frame.items(), *others.items()] if c.dtype.kind == "f"}
    refuse_undeclared(numeric, codes, Codes.parse(genuine), account.notes)
    dates = None if dated is None else pd.Series(dated.dates[keep], name="date")
    flags = pd.DataFrame({name: side[keep] for name, side in sides.items()})
    if dates is not None:
        order, remarks = in_time_order(dates.to_numpy())
        account.notes += remarks
        if order is not None:
            frame, others, dates, flags = (
                part.iloc[order].reset_index(drop=True) for part in (frame, others, dates, flags)
            )
    return Table(
        frame,
        others,
        dates,
        rows_read,
        dict(+account.dropped),
        tuple(account.notes),
        flags if flags.to_numpy().any() else None,
        tuple(column + 1 for column in pair),
    )


def _in_words(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())


def _listed(columns: Column | Iterable[Column] | None) -> list[Column]:
    if columns is None:
        return []
    return (
        list(columns)
        if isinstance(columns, Iterable) and not isinstance(columns, str)
        else [columns]
    )


def _line_count(value: int | None, option: str) -> int | None:
    return None if value is None else _limits.checked_count(value, option, _limits.MAX_ROWS, 0)


def _numbers(
    cells: pd.Series, name: str, grid: Grid, codes: Codes, account: Account
) -> tuple[Values, np.ndarray, Rows]:
    """A column's values, NaN where missing, their censoring, and which held a declared code."""
    values, sides = parse_numbers(cells, name, grid.notation, codes.words, account.notes)
    coded = codes.found_in(values)
    removed, values[coded] = np.unique(values[coded]), np.nan
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"Line {cells.index[infinite.argmax()]} has an infinite value in {name!r}. Correct it, "
            f"or drop such rows with --missing {values[infinite][0]}."
        )
    for code in removed:
        if (values < code).any() and (values > code).any():
            account.notes.append(f"The code {label(code)} lies among the real values of {name!r}.")
    return values, sides, coded


def _extra(cells: pd.Series, name: str, grid: Grid, codes: Codes, account: Account) -> pd.Series:
    # 1A and 1B are two labels, and not one number with two flags.
    is_lettered = all(re.fullmatch(r"\d+[A-Z]", label(cell)) for cell in cells)
    if is_numeric(cells) and not is_lettered:
        return pd.Series(_numbers(cells, name, grid, codes, account)[0])
    text = cells.map(label)
    return text.mask(text.str.lower().isin(MISSING | codes.words))


def _dates(
    reader: DateReader, sources: list[DateSource], is_stated: bool, account: Account
) -> RowDates | None:
    try:
        dated = reader.best(sources) if sources else None
    except UnclearDates as error:
        if is_stated:
            raise InputError(str(error)) from None
        account.notes.append(f"Dates were not read. {error}")
        return None
    if dated is not None:
        account.notes += dated.notes
        if dated.source.is_guess:
            account.notes.append("If those dates are wrong, give --date-format.")
    return dated


def _refuse_totals(frame: pd.DataFrame, line: int) -> None:
    """A spreadsheet's row of sums, if it has no label, would become the most extreme point."""
    values = frame.to_numpy()
    with np.errstate(all="ignore"):
        is_sum = np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-4, atol=0)
    if is_sum and len(values) > 4 and (abs(values[-1]) > abs(values[:-1]).max(axis=0)).any():
        raise InputError(
            f"Line {line} holds the sums of the rows above. Give --footer 1 to skip it, or "
            "--footer 0 if it is data."
        )
