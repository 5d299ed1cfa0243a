"""One view of a file's columns, whatever its format."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Collection, Sequence

import pandas as pd

from .._errors import InputError
from . import body, decoding, parts, splitting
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
    # Gives at least the first columns, indexed by line number. The second keep their spelling.
    read: Callable[[list[int], Collection[int]], pd.DataFrame]


Part = tuple[Layout, Grid]


def open_grid(
    source: decoding.Source, wanted: list[str], dialect: Dialect, account: body.Account
) -> Grid:
    """Tell the format by the content, since standard input has no name and names mislead."""
    content = decoding.load(source)
    if isinstance(content, bytes) and content.startswith(b"PAR1\x15"):
        frame = decoding.parquet_frame(content, account.notes)
        names = [label(str(name)) for name in frame.columns]
        frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
        sample: list[Sequence[Cell]] = [
            list(frame.iloc[row]) for row in splitting.spread(range(len(frame)), 25)
        ]
        return Grid(names, sample, Notation(dialect.decimal, None, None), lambda *_: frame)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        cells = decoding.workbook_rows(content, dialect.sheet, account.notes)
        rows: list[splitting.Row] = [(line, row) for line, row in enumerate(cells, 1) if row]

        def open_part(start: int, stop: int | None, header: int | None) -> Part:
            own = [row for row in rows if start <= row[0] and (stop is None or row[0] < stop)]
            layout = find_layout(own[:HEAD_ROWS], wanted, header, [])

            def read(columns: list[int], _: Collection[int]) -> pd.DataFrame:
                data = body.without_footer(own, layout, None if stop else dialect.footer, account)
                return body.read_rows(data, layout, columns, account)

            return layout, Grid(layout.names, layout.sample, _notation(layout, dialect, None), read)

        return _joined(open_part, parts.sheet_headings(rows), dialect.header, account)
    text = decoding.decode(content, dialect.encoding, account.notes)
    return _text_grid(text, wanted, dialect, account)


def _text_grid(text: str, wanted: list[str], dialect: Dialect, account: body.Account) -> Grid:
    delimiters = splitting.candidate_delimiters(
        _head(text, dialect.header)[dialect.header :], dialect.delimiter
    )

    def open_part(start: int, stop: int | None, header: int | None) -> Part:
        own = text
        if start > 1 or stop:
            # Empty lines stand in for those above, so that messages give the file's own numbers.
            lines = text.split("\n", stop or -1)[start - 1 : stop and stop - 1]
            own = "\n" * (start - 1) + "\n".join(lines).rstrip("\n")
        footer = None if stop else dialect.footer
        settings = dataclasses.replace(dialect, header=header, footer=footer)
        return _text_part(own, delimiters, wanted, settings, account)

    return _joined(open_part, parts.text_headings(text, delimiters[0]), dialect.header, account)


def _joined(
    open_part: Callable[[int, int | None, int | None], Part],
    headings: list[splitting.Row],
    header: int | None,
    account: body.Account,
) -> Grid:
    """The table, with its columns matched by name wherever new names follow the first.

    `open_part` takes the first line of a part, the line after its last, and that of its names.
    """
    cut = parts.second_heading(headings) if header is None else None
    layout, grid = open_part(1, cut, header)
    starts = parts.later_headings(headings, layout.names, layout.first_line)
    if starts[:1] != ([cut] if cut else []):
        layout, grid = open_part(1, starts[0] if starts else None, header)
    opened = [(layout, grid)]
    opened += [
        open_part(start, stop, start)
        for start, stop in itertools.pairwise([*starts, None])
        if start
    ]
    for layout, _ in opened:
        account.notes += layout.notes
        account.dropped["above the names of the columns"] += len(layout.stray_lines)
    if not starts:
        return grid

    grids = [own for _, own in opened]
    names, places = parts.matched_names([own.names for own in grids])
    note = f"The names of the columns change on line {starts[0]}, so they were matched by name."
    if partial := [name for i, name in enumerate(names) if not all(i in own for own in places)]:
        note += f" Only some rows have {', '.join(map(repr, partial))}."
    account.notes.append(note)

    def read(columns: list[int], as_text: Collection[int]) -> pd.DataFrame:
        frames = []
        for own, place in zip(grids, places, strict=True):
            frame = own.read(
                [i for i, column in enumerate(place) if column in columns],
                [i for i, column in enumerate(place) if column in as_text],
            )
            # Dates that pandas has read could not share a column with those of another part.
            frame = frame.astype({i: str for i in frame if frame[i].dtype.kind == "M"})
            frames.append(frame.rename(columns=dict(enumerate(place))).reindex(columns=columns))
        return pd.concat(frames)

    sample: list[Sequence[Cell]] = [
        [row[place.index(i)] if i in place else "" for i in range(len(names))]
        for own, place in zip(grids, places, strict=True)
        for row in own.sample
    ]
    marks = {own.notation.shown for own in grids} - {None}
    notation = dataclasses.replace(grid.notation, shown=marks.pop() if len(marks) == 1 else None)
    return Grid(names, sample, notation, read)


def _text_part(
    text: str, delimiters: list[str], wanted: list[str], dialect: Dialect, account: body.Account
) -> Part:
    delimiter, layout = _text_layout(
        _head(text, dialect.header), delimiters, wanted, dialect.header
    )
    notation = _notation(layout, dialect, delimiter)
    aligned = splitting.is_aligned(delimiter)
    mark = notation.decimal or notation.shown or ("." if delimiter == "," else None)
    plain = not aligned and delimiter.isascii() and mark != delimiter and dialect.footer is None

    def read(columns: list[int], as_text: Collection[int]) -> pd.DataFrame:
        frame = body.read_clean(text, delimiter, mark, layout, as_text, account) if plain else None
        if frame is not None:
            return frame
        lines = text.split("\n")
        data = body.without_footer(
            splitting.split(lines, delimiter), layout, dialect.footer, account
        )
        if aligned:
            data = body.realigned(data, lines, delimiter, layout, account)
        return body.read_rows(data, layout, columns, account)

    names = layout.names
    sample: list[Sequence[Cell]] = [
        [*row, *[""] * (len(names) - len(row))] for row in layout.sample
    ]
    return layout, Grid(names, sample, notation, read)


def _head(text: str, header: int | None) -> list[str]:
    count = HEAD_ROWS + (header or 0)
    last = next(itertools.islice(re.finditer("\n", text), count - 1, None), None)
    return text[: last.start() if last else None].split("\n")


def _text_layout(
    head: list[str], delimiters: list[str], wanted: list[str], header: int | None
) -> tuple[str, Layout]:
    errors, unnamed = [], None
    for delimiter in delimiters:
        try:
            layout = find_layout(list(splitting.split(head, delimiter)), wanted, header, head)
        except InputError as error:
            errors.append(error)
            continue
        is_loose = delimiter in (splitting.SPACES, splitting.TABS_AND_SPACES)
        if is_loose and len(layout.names) != len(layout.sample[0]):
            errors.append(
                InputError(
                    f"There are {len(layout.names)} names for {len(layout.sample[0])} columns. Put "
                    "quotes round names that hold spaces, or give --header 0 and choose by "
                    "position."
                )
            )
        elif any(layout.names) or header == 0 or delimiter == splitting.SPACES:
            return delimiter, layout
        else:
            unnamed = unnamed or (delimiter, layout)  # Spaces may yet separate the names.
    if unnamed:
        return unnamed
    raise errors[0]


def _notation(layout: Layout, dialect: Dialect, delimiter: str | None) -> Notation:
    return Notation(dialect.decimal, shown_decimal(layout.sample, layout.value_columns), delimiter)
