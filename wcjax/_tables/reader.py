"""The table reader: two columns of numbers, and an account of what was left out."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .. import _limits
from .._chronology import MOST_UNDATED, filled, in_time_order
from .._errors import InputError
from .body import Account
from .cells import MISSING, label
from .codes import Codes, Declared, Values, refuse_undeclared
from .columns import Column, complete_pair, display_names, locate
from .dates import date_columns, holds_dates, parse_dates, table_dates
from .decoding import Source
from .formats import Dialect, Grid, open_grid
from .numbers import is_numeric, parse_numbers

Rows = Bool[np.ndarray, " rows"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """What `read_table` found. `str(table)` says how many rows were read and dropped, and why.

    Attributes:
        frame: The two variables as floats: complete rows only, in order of date if there are
            `dates`, and otherwise in the file's order.
        extra: The further columns asked for, row for row with `frame`.
        dates: The date of each row of `frame`, or None if the file does not make them clear.
        rows_read: How many rows the table has, kept or not.
        dropped: How many rows were dropped for each reason.
        notes: What was skipped or assumed.
        censored: Row for row with `frame`: 1 for a cell such as ">100", −1 for one such as "<0.5",
            and 0 for the rest. None if there are none.
        positions: The two variables' columns in the file, counted from 1.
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
        x, y = self.frame.columns
        reasons = _in_words(self.dropped)
        outcome = f"kept {len(self.frame):,} and dropped {reasons}" if reasons else "dropped none"
        counts = f"Read {self.rows_read:,} rows of {x!r} and {y!r}; {outcome}."
        return f"{counts}\n{' '.join(self.notes)}".rstrip()


def read_table(
    source: Source,
    x: Column | None = None,
    y: Column | None = None,
    *,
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
) -> Table:
    """Read two variables from CSV, TSV, space-aligned text, xlsx or Parquet.

    The options from `delimiter` on are found from the file unless given. Where the file leaves one
    in doubt, an `InputError` names the option that settles it.

    Args:
        source: A path, "-" for standard input, or an open file.
        x, y: Column names, or positions counted from 1. Optional with two numeric columns.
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
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , but got {decimal!r}.")
    header, footer = _line_count(header, "--header"), _line_count(footer, "--footer")
    codes, account = Codes.parse(missing), Account()
    dialect = Dialect(delimiter, decimal, encoding, header, footer, sheet)
    grid = open_grid(source, [str(c) for c in (x, y) if c is not None], dialect, account)
    if not grid.sample:
        raise InputError("The table has no rows.")
    names = display_names(grid.names)

    asked = [None if c is None else locate(c, o, grid.names) for c, o in ((x, "--x"), (y, "--y"))]
    extra = [extra] if isinstance(extra, str | int) else extra
    further = [locate(column, "the option", grid.names) for column in extra]
    when = date_columns(grid.names, grid.sample)
    needed = range(len(names)) if None in asked else {*asked, *further, *when.values()}
    cells = grid.read([column for column in needed if column is not None])
    if cells.empty:
        raise InputError("No rows of data are left. Check --header and --footer.")
    pair = complete_pair(asked, cells, grid.names, [*further, *when.values()])
    if pair[0] == pair[1]:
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
        raise InputError(f"No row has both values: {reasons}. Check --x, --y and --missing.")
    frame = pd.DataFrame({name: column[keep] for name, column in values.items()})
    if footer is None:
        _refuse_totals(frame, cells.index[keep][-1])

    others = pd.DataFrame(index=frame.index)
    for column in further:
        parsed = _extra(cells[column], column, grid, codes, day_first, account)
        others[names[column]] = parsed = parsed[keep].reset_index(drop=True)
        if gaps := parsed.isna().sum():
            account.notes.append(f"{names[column]!r} is missing in {gaps:,} of the rows kept.")
    numeric = {n: c.to_numpy() for n, c in [*frame.items(), *others.items()] if c.dtype.kind == "f"}
    refuse_undeclared(numeric, codes, Codes.parse(genuine), account.notes)
    dates = _dates(cells, when, keep, day_first, account) if when else None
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
        (pair[0] + 1, pair[1] + 1),
    )


def _in_words(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())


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


def _extra(
    cells: pd.Series,
    column: int,
    grid: Grid,
    codes: Codes,
    day_first: bool | None,
    account: Account,
) -> pd.Series:
    name = display_names(grid.names)[column]
    if holds_dates(name, [row[column] for row in grid.sample]):
        return parse_dates(cells, day_first)
    if is_numeric(cells):
        return pd.Series(_numbers(cells, name, grid, codes, account)[0])
    text = cells.map(label)
    return text.mask(text.str.lower().isin(MISSING | codes.words))


def _dates(
    cells: pd.DataFrame, when: dict[str, int], keep: Rows, day_first: bool | None, account: Account
) -> pd.Series | None:
    try:
        dates, days = table_dates(cells, when, day_first)
    except InputError as error:
        account.notes.append(f"Dates were not read. {error}")
        return None
    if "day" not in when and "date" not in when and dates[keep].dropna().duplicated().any():
        return None  # Years and months that repeat are labels, not the rows' dates.
    gaps = dates[keep].isna()
    if gaps.mean() > MOST_UNDATED:
        account.notes.append(f"Dates were not read. Line {gaps.idxmax()} has none.")
        return None
    found = dates.to_numpy()
    if gaps.any():
        account.notes.append(
            f"{gaps.sum():,} rows lack a date or a time, the first on line {gaps.idxmax()}, and "
            "were placed between their neighbours."
        )
        guessed, day = filled(found), days.to_numpy()
        within = np.clip(guessed, day, day + np.timedelta64(1, "D"))
        found = np.where(np.isnat(found) & ~np.isnat(day), within, guessed)
    return pd.Series(found[keep], name="date")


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
