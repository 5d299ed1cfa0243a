"""Columns of numbers, and which of the point and the comma is the decimal mark."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from .._errors import InputError
from .._recording import MISSING
from .cells import Cell, Kind, is_trace, kind, label, number, quoted, unmarked
from .splitting import spread


@dataclasses.dataclass(frozen=True)
class Notation:
    """How a file writes its numbers."""

    decimal: str | None  # As the user gave it.
    shown: str | None  # As the table's other numbers show it.
    delimiter: str | None


def is_numeric(column: pd.Series) -> bool:
    """Whether a column is meant as numbers, even if some are flawed."""
    if column.dtype.kind in "fM":
        return column.dtype.kind == "f" and bool(column.notna().any())
    for is_thorough in (False, True):
        cells = spread(column.unique(), 200) if is_thorough else spread(column.to_numpy(), 25)
        kinds = [
            found
            for cell in cells
            if (found := kind(cell)) is not Kind.MISSING and not is_trace(cell)
        ]
        if kinds:
            return 2 * (kinds.count(Kind.NUMBER) + kinds.count(Kind.FLAWED)) >= len(kinds)
    return False


def shown_decimal(rows: Iterable[Sequence[Cell]], columns: list[int]) -> str | None:
    """The decimal mark, if these rows hold numbers that allow one and none that need the other."""
    cells = {unmarked(row[column])[0] for row in rows for column in columns}
    readings = {(number(cell, ".") is None, number(cell, ",") is None) for cell in cells}
    point, comma = (False, True) in readings, (True, False) in readings
    return None if point == comma else "." if point else ","


def parse_numbers(
    column: pd.Series, name: str, notation: Notation, words: frozenset[str], notes: list[str]
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """The column's values, NaN where missing, and the side on which each is censored.

    `words` are further spellings of a missing value, or letters that flag one.
    """
    if column.dtype.kind == "f":
        return column.to_numpy(copy=True), np.zeros(len(column), np.int8)
    if column.dtype.kind == "M" or all(
        kind(cell) is Kind.DATE for cell in spread(column.to_numpy(), 25)
    ):
        raise InputError(f"{name!r} holds dates, not numbers. Check --x and --y.")
    codes, cells = pd.factorize(column.to_numpy(), use_na_sentinel=False)
    blanks = MISSING | words
    present = np.array([label(cell).lower() not in blanks for cell in cells], dtype=bool)
    traces = present & np.array(list(map(is_trace, cells)), dtype=bool)
    written, present = cells, present & ~traces
    rest, sides, flags = zip(*map(unmarked, cells), strict=True)
    cells = np.array(rest, dtype=object)
    present &= np.array([not (flag.isalpha() and flag.lower() in words) for flag in flags])

    def place(index: int) -> str:
        return f"Line {column.index[np.argmax(codes == index)]} has {quoted(written[index])}"

    def read(mark: str) -> Float[np.ndarray, " cells"]:
        values = np.full(len(cells), np.nan)
        values[present] = np.array([number(cell, mark) for cell in cells[present]], dtype=float)
        return values

    marks = notation.decimal or (".," if _has(cells[present], ".,") else ".")
    readings = {mark: read(mark) for mark in marks}
    failures = {mark: present & np.isnan(values) for mark, values in readings.items()}
    fitting = [mark for mark in marks if not failures[mark].any()]
    if not fitting:
        hopeless = np.logical_and.reduce(list(failures.values()))
        if not hopeless.any():
            raise InputError(
                f"{name!r} mixes decimal marks. {place(int(failures[','].argmax()))}. "
                f"{place(int(failures['.'].argmax()))}. Use one mark throughout the column."
            )
        index = int(hopeless.argmax())
        under = f" with --decimal {notation.decimal}" if notation.decimal else ""
        raise InputError(
            f"{place(index)} in {name!r}, which is not a number{under}. Correct it, or drop such "
            f"rows with --missing {quoted(written[index])}. If the line is not data, give --header "
            "or --footer."
        )
    mark = fitting[0]
    if len(fitting) == 2 and (differs := present & (readings["."] != readings[","])).any():
        example = place(int(differs.argmax()))
        mark = notation.shown or _customary(cells[differs], cells[present & ~differs], notation)
        if not mark:
            raise InputError(
                f"{example} in {name!r}, where the mark may separate decimals or thousands. "
                "Give --decimal , or --decimal ."
            )
        if _has(cells[differs], "," if mark == "." else "."):
            notes.append(
                f"{example}, taken as thousands because other columns have {mark!r} for decimals "
                "(see --decimal)."
            )
    values, side = readings[mark], np.where(present, sides, 0).astype(np.int8)[codes]
    if count := np.count_nonzero(side):
        notes.append(f"{count:,} values of {name!r} are censored, as their < or > shows.")
    flagged: collections.Counter[str] = collections.Counter()
    for flag, count in zip(flags, present * np.bincount(codes), strict=True):
        flagged[flag] += int(count)
    _account_for_flags(+flagged, name, notes)
    if traces.any():
        if not (values > 0).any() or (values < 0).any():
            raise InputError(
                f"{place(int(traces.argmax()))} in {name!r}, which is not a number, and is a trace "
                "only among amounts. Correct it, or drop such rows with --missing."
            )
        values[traces] = values[values > 0].min() / 2
        notes.append(
            f"Took {traces[codes].sum():,} traces in {name!r} as {values[traces][0]:g}, between 0 "
            "and its least amount."
        )
    return values[codes], side


def _account_for_flags(counts: collections.Counter[str], name: str, notes: list[str]) -> None:
    """Count the rows under each flag, unless the letters seem to be part of the numbers."""
    flags = set(counts) - {""}
    is_scale = "K" in flags and len(counts) > 1 and flags <= set("KMBGT")
    if is_scale or set(counts) in (set("NS"), set("EW"), set("MB"), set("CF")):
        raise InputError(
            f"The letters {' and '.join(sorted(flags))} after the values of {name!r} may give "
            "their unit, their size or their sign. Write the values as plain numbers; or, if a "
            "letter flags bad values, give it to --missing."
        )
    if flags:
        listed = ", ".join(f"{counts[flag]:,} with {flag}" for flag in sorted(flags))
        note = f"Values of {name!r} were read without the flags after them: {listed}."
        if letters := sorted(filter(str.isalpha, flags)):
            note += f" --missing {letters[0]} would drop those with {letters[0]}."
        notes.append(note)


def _has(cells: Iterable[Cell], marks: str) -> bool:
    return any(mark in cell for cell in cells if isinstance(cell, str) for mark in marks)


def _customary(ambiguous: Iterable[Cell], clear: Sequence[Cell], notation: Notation) -> str:
    """The point, unless semicolons or a value such as 987 beside 1.234 hint at thousands."""
    hundreds = any(isinstance(cell, str) and len(cell.strip("-+ ")) == 3 for cell in clear)
    doubtful = notation.delimiter == ";" or (hundreds and notation.delimiter != ",")
    return "" if doubtful or _has(ambiguous, ",") else "."
