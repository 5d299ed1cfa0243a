"""The rows of data, as a frame indexed by line number with columns labelled by position."""

import collections
import dataclasses
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import pandas as pd

from .._errors import InputError
from .._recording import MISSING
from .cells import Cell, Kind, is_trace, kind, label
from .layout import Layout, holds_values, is_gap, joined, stray_lines
from .splitting import Row, place_by_position, split

_SUMMARY = (
    r"(?:(?:grand |sub-?)?totals?|sum(?:me)?|gesamt|mean|average|avg|median|min(?:imum)?"
    r"|max(?:imum)?|count|std|sd|st\.?dev)\b"
)
_COMMENT = r"#(?![a-z/0]+[!?]|n/?a|#+$)"  # Excel's errors are not comments.
_LABEL = re.compile(rf"\s*(?:(?P<comment>{_COMMENT})|{_SUMMARY})", re.IGNORECASE)
_LABELLED_LINE = re.compile(rf'\n[ ",;|\t]*+(?![\d-])(?:#|{_SUMMARY})', re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?")
_PLAIN_MISSING = [*MISSING, " ", "NA", "N/A", "NaN", "NULL", "#N/A", "#DIV/0!", "#VALUE!"]
_MOST_FOOTER_ROWS = 200
# Before 3.1, pandas' default parser can be wrong in the last digit.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclasses.dataclass
class Account:
    """What was left out or assumed on the way."""

    dropped: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    notes: list[str] = dataclasses.field(default_factory=list)


def read_clean(
    text: str,
    delimiter: str,
    decimal: str | None,
    layout: Layout,
    as_text: Collection[int],
    account: Account,
) -> pd.DataFrame | None:
    """All the columns by pandas' own parser, or None if any row needs a closer look.

    Numbers are left as text if `decimal` is not known, or if pandas cannot read them all.
    """
    footer = Account()
    body = _cut_at_footer(text.split("\n", layout.first_line - 1)[-1], delimiter, layout, footer)
    width, count = len(layout.names), body.count("\n") + 1
    if body.count(delimiter) != count * (width - 1) or _LABELLED_LINE.search(body):
        return None
    floats, dates = [], []
    for column in set(layout.value_columns) - set(as_text):
        cells = [label(row[column]) for row in layout.sample]
        if all(map(_ISO_DATE.fullmatch, cells)):
            dates.append(column)
        elif Kind.DATE not in map(kind, cells[:3]):
            floats.append(column)

    def parsed(floats: list[int], dates: list[int]) -> pd.DataFrame | None:
        try:
            return pd.read_csv(
                io.BytesIO(body.encode(errors="replace")),
                sep=delimiter,
                decimal=decimal or ".",
                header=None,
                dtype={i: float if i in floats else object for i in range(width) if i not in dates},
                parse_dates=dates,
                date_format="ISO8601",
                na_values=dict.fromkeys(floats, _PLAIN_MISSING),
                keep_default_na=False,
                **_EXACT,
            )
        except ValueError:
            return None

    frame = parsed(floats, dates) if decimal and floats else None
    if frame is None:
        frame = parsed([], [])
        if frame is None or frame.shape[1] != width or _repeats_the_header(frame, layout):
            return None
    if frame.shape != (count, width):
        return None
    account.notes += footer.notes
    account.dropped += footer.dropped
    frame.index += layout.first_line
    return frame


def read_rows(
    rows: Iterable[Row], layout: Layout, columns: list[int], account: Account
) -> pd.DataFrame:
    """The `columns` of those rows that are data."""
    width = len(layout.names)
    repeats = {tuple(row) for _, row in layout.preamble if Kind.TEXT in map(kind, row)}
    lines, kept, short = [], [], []
    for line, cells in rows:
        reason = "repeating the header" if tuple(cells) in repeats else _aside(cells, layout)
        if reason:
            account.dropped[reason] += 1
            continue
        if len(cells) < width:
            short.append(line)
            cells = [*cells, *[""] * (width - len(cells))]
        elif len(cells) > width and any(map(label, cells[width:])):
            raise _wrong_width(line, cells, width)
        lines.append(line)
        kept.extend([cells[column] for column in columns])
    if short:
        account.notes.append(
            f"Rows with too few cells ({len(short):,}, first on line {short[0]}) were taken to "
            "lack their last ones."
        )
    cells_by_column = {column: kept[i :: len(columns)] for i, column in enumerate(columns)}
    return pd.DataFrame(cells_by_column, index=lines, dtype=object)


def without_footer(
    rows: Iterable[Row], layout: Layout, footer: int | None, account: Account
) -> Iterator[Row]:
    """The rows from the first line of data to the last."""
    held: collections.deque[Row] = collections.deque()
    for row in itertools.dropwhile(lambda row: row[0] < layout.first_line, rows):
        held.append(row)
        if len(held) > (footer or 0) + _MOST_FOOTER_ROWS:
            yield held.popleft()
    skipped: list[Row] = []
    openings = collections.Counter(_opening(cells) for _, cells in held)
    while held:
        cells = held[-1][1]
        if _opening(cells):
            if not (
                _is_footer(cells, layout, openings) if footer is None else len(skipped) < footer
            ):
                break
            skipped.append(held[-1])
        held.pop()
    if skipped:
        size = f" of {len(skipped):,} lines" if len(skipped) > 1 else ""
        account.notes.append(f"Skipped the footer{size}, from {joined(skipped[-1][1])} on.")
        if footer is None:
            account.dropped["in the footer"] += len(stray_lines(skipped))
    yield from held


def realigned(
    rows: Iterable[Row], lines: list[str], delimiter: str, layout: Layout, account: Account
) -> Iterator[Row]:
    """Rows of space-aligned text, where only its position shows which cell is blank.

    Words after a row's last value are a remark.
    """
    remarks = []
    width = len(layout.names)
    model = next((lines[n - 1] for n, cells in layout.preamble if len(cells) == width), "")
    for line, cells in rows:
        if len(cells) > width and _ends_in_a_remark(cells, layout):
            remarks.append((line, joined(cells[width:])))
            cells = cells[:width]
        elif len(cells) == width:
            model = lines[line - 1]
        elif len(cells) < width and not _aside(cells, layout):
            placed = place_by_position(lines[line - 1], model, delimiter)
            if placed is None:
                raise _wrong_width(line, cells, width)
            cells = placed
        yield line, cells
    if remarks:
        account.notes.append(
            f"Kept {len(remarks):,} rows without the words after them, such as {remarks[0][1]} on "
            f"line {remarks[0][0]}."
        )


def _cut_at_footer(body: str, delimiter: str, layout: Layout, account: Account) -> str:
    start = len(body)
    for _ in range(_MOST_FOOTER_ROWS):
        start = body.rfind("\n", 0, max(start, 0))
    lines = body[start + 1 :].split("\n")
    rows = ((layout.first_line + line, cells) for line, cells in split(lines, delimiter))
    kept = [line - layout.first_line for line, _ in without_footer(rows, layout, None, account)]
    cut = sum(len(line) + 1 for line in lines[max(kept, default=0) :])
    return body[: max(0, len(body) - cut)]


def _repeats_the_header(frame: pd.DataFrame, layout: Layout) -> bool:
    rows = (cells for _, cells in layout.preamble if len(cells) == len(layout.names))
    return any(
        all(
            frame[column].isin([cell]).any()
            for column, cell in enumerate(cells)
            if '"' not in str(cell)
        )
        for cells in rows
    )


def _ends_in_a_remark(cells: Sequence[Cell], layout: Layout) -> bool:
    width = len(layout.names)
    is_whole = width - 1 in layout.value_columns and all(
        kind(cells[column]) is not Kind.TEXT for column in layout.value_columns
    )
    return is_whole and all(
        kind(cell) is Kind.TEXT and not is_trace(cell) for cell in cells[width:]
    )


def _aside(cells: Sequence[Cell], layout: Layout) -> str | None:
    """Why a row among the data is not data, if it begins with a label that says so."""
    match = _LABEL.match(str(cells[0]))
    if match is None:
        return None
    if 0 not in layout.value_columns and len(cells) == len(layout.names):
        # In a column of text, Max may be a name and Total the category of every row.
        usual = 2 * sum(row[0] == cells[0] for row in layout.sample) > len(layout.sample)
        if usual or not label(cells[0]).lower().endswith("total"):
            return None
    return "holding a comment" if match["comment"] else "holding a total or a summary"


def _opening(cells: Sequence[Cell]) -> str:
    return next(filter(None, map(label, cells)), "")


def _is_footer(cells: Sequence[Cell], layout: Layout, openings: collections.Counter[str]) -> bool:
    first = _opening(cells)
    if _LABEL.match(first) and openings[first] == 1:  # A label that recurs is a category.
        return True
    if len(cells) == 1 and kind(first) is Kind.FLAWED:
        return " " in first  # Such as '30 rows'.
    if len(cells) != len(layout.names) and not holds_values(cells[:1], [0]):
        # Prose may hold a number or a date; a row that lost cells still has nothing but values.
        columns = [column for column in layout.value_columns if column < len(cells)]
        return not columns or not all(holds_values(cells, [column]) for column in columns)
    return not holds_values(cells, layout.value_columns) and not is_gap(cells, layout.value_columns)


def _wrong_width(line: int, cells: Sequence[Cell], width: int) -> InputError:
    return InputError(
        f"Line {line} has {len(cells)} cells where the table has {width}: {joined(cells)}. Correct "
        "the line, or give --delimiter or --footer."
    )
