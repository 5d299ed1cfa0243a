"""One view of a file's columns, whatever its format."""

import dataclasses
from collections.abc import Callable, Sequence

import pandas as pd

from .._errors import InputError
from . import body, decoding, splitting
from .cells import Cell, label
from .layout import HEAD_ROWS, Layout, find_layout
from .numbers import Notation, shown_decimal


@dataclasses.dataclass(frozen=True)
class Dialect:
    """The options that say how a file is written. None leaves one to be found from the file."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    footer: int | None
    sheet: str | int | None


@dataclasses.dataclass(frozen=True)
class Grid:
    names: list[str]
    sample: list[Sequence[Cell]]
    notation: Notation
    read: Callable[[list[int]], pd.DataFrame]  # At least these columns, indexed by line number.


def open_grid(
    source: decoding.Source, wanted: list[str], dialect: Dialect, account: body.Account
) -> Grid:
    """Tell the format by the content, since standard input has no name and names mislead."""
    content = decoding.load(source)
    if isinstance(content, bytes) and content.startswith(b"PAR1\x15"):
        frame = decoding.parquet_frame(content)
        names = [label(str(name)) for name in frame.columns]
        frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
        sample: list[Sequence[Cell]] = [
            list(frame.iloc[row]) for row in splitting.spread(range(len(frame)), 25)
        ]
        return Grid(names, sample, Notation(dialect.decimal, None, None), lambda _: frame)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        cells = decoding.workbook_rows(content, dialect.sheet, account.notes)
        rows: list[splitting.Row] = [(line, row) for line, row in enumerate(cells, 1) if row]
        layout = find_layout(rows[:HEAD_ROWS], wanted, dialect.header, [])

        def read(columns: list[int]) -> pd.DataFrame:
            data = body.without_footer(rows, layout, dialect.footer, account)
            return body.read_rows(data, layout, columns, account)

        account.notes += layout.notes
        return Grid(layout.names, layout.sample, _notation(layout, dialect, None), read)
    text = decoding.decode(content, dialect.encoding, account.notes)
    return _text_grid(text, wanted, dialect, account)


def _text_grid(text: str, wanted: list[str], dialect: Dialect, account: body.Account) -> Grid:
    delimiter, layout = _text_layout(text, wanted, dialect)
    notation = _notation(layout, dialect, delimiter)
    aligned = delimiter in (splitting.SPACES, splitting.WIDE_SPACES)
    point = (notation.decimal or notation.shown or ("." if delimiter == "," else None)) == "."
    plain = point and not aligned and delimiter.isascii() and dialect.footer is None

    def read(columns: list[int]) -> pd.DataFrame:
        if plain and (frame := body.read_clean(text, delimiter, layout)) is not None:
            return frame
        lines = text.split("\n")
        data = body.without_footer(
            splitting.split(lines, delimiter), layout, dialect.footer, account
        )
        if aligned:
            data = body.realigned(data, lines, delimiter, layout, account)
        return body.read_rows(data, layout, columns, account)

    account.notes += layout.notes
    names = layout.names
    sample: list[Sequence[Cell]] = [
        [*row, *[""] * (len(names) - len(row))] for row in layout.sample
    ]
    return Grid(names, sample, notation, read)


def _text_layout(text: str, wanted: list[str], dialect: Dialect) -> tuple[str, Layout]:
    count = HEAD_ROWS + (dialect.header or 0)
    head = text.split("\n", count)[:count]
    errors = []
    for delimiter in splitting.candidate_delimiters(head[dialect.header :], dialect.delimiter):
        try:
            rows = list(splitting.split(head, delimiter))
            layout = find_layout(rows, wanted, dialect.header, head)
        except InputError as error:
            errors.append(error)
            continue
        if delimiter != splitting.SPACES or len(layout.names) == len(layout.sample[0]):
            return delimiter, layout
        errors.append(
            InputError(
                f"There are {len(layout.names)} names for {len(layout.sample[0])} columns. Put "
                "quotes round names that hold spaces, or give --header 0 and choose by position."
            )
        )
    raise errors[0]


def _notation(layout: Layout, dialect: Dialect, delimiter: str | None) -> Notation:
    return Notation(dialect.decimal, shown_decimal(layout.sample, layout.value_columns), delimiter)
