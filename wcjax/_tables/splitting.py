"""From lines of text to rows of cells."""

import collections
import csv
import re
from collections.abc import Iterator, Sequence

from .._errors import InputError
from .cells import Cell, Kind, kind

# A row's line number, counted from 1, and its cells.
Row = tuple[int, Sequence[Cell]]

SPACES = " "
WIDE_SPACES = "  "  # For aligned text whose cells hold single spaces.
TABS_AND_SPACES = "\t "  # Both separate, and two tabs have an empty cell between them.
_CELL = {
    SPACES: re.compile(r'"[^"]*"|\S+'),
    WIDE_SPACES: re.compile(r"\S+(?: \S+)*"),
    TABS_AND_SPACES: re.compile(r'"[^"]*"|\S+|(?<=\t)(?= *(?:\t|$))|^(?= *\t)'),
}
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_MOST_LINES_IN_A_CELL = 50


def candidate_delimiters(lines: list[str], given: str | None) -> list[str]:
    """The delimiter that makes the best table of numbers, then any second way to read it."""
    if given is None:
        delimiter = _best_delimiter(lines)
    else:
        delimiter = _NAMED.get(str(given).lower(), str(given))
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n.-':
            raise InputError(f"--delimiter takes a character such as ; or tab; got {given!r}.")
    return {SPACES: [SPACES, WIDE_SPACES], "\t": ["\t", TABS_AND_SPACES]}.get(
        delimiter, [delimiter]
    )


def is_aligned(delimiter: str) -> bool:
    """Whether spaces separate the cells."""
    return delimiter in _CELL


def split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """The rows in `lines`. Blank lines give none."""
    if delimiter in _CELL:
        yield from _split_aligned(lines, _CELL[delimiter])
        return
    resume = 0
    for index, line in enumerate(lines):
        if index < resume or not line.strip(" "):
            continue
        if '"' in line:
            cells, used = _split_quoted(lines, index, delimiter)
            resume = index + used
        else:
            cells = line.split(delimiter)
        yield index + 1, cells


def place_by_position(line: str, model: str, delimiter: str) -> list[str] | None:
    """The cells of an aligned line with gaps, if each sits under its own cell of a full line."""
    spans = [match.span() for match in _CELL[delimiter].finditer(model)]
    cells = [""] * len(spans)
    for match in _CELL[delimiter].finditer(line):
        start, end = match.span()
        under = [i for i, (left, right) in enumerate(spans) if left < end and start < right]
        if len(under) != 1 or cells[under[0]] or not {start, end} & {*spans[under[0]]}:
            return None
        cells[under[0]] = match[0]
    # Single spaces only separate: a gap leaves no trace in them, and any match is by chance.
    return cells if "  " in model or "  " in line else None


def spread(items: Sequence, count: int) -> Sequence:
    """About `count` of the items, evenly spaced."""
    return items[:: max(1, len(items) // count)]


def _split_aligned(lines: list[str], cell: re.Pattern[str]) -> Iterator[Row]:
    for line_number, line in enumerate(lines, 1):
        if cells := cell.findall(line):
            yield line_number, [text.strip('"') for text in cells] if '"' in line else cells


def _split_quoted(lines: list[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The cells that begin on a line, and how many lines they cover."""
    stop = min(index + _MOST_LINES_IN_A_CELL, len(lines))
    following = (lines[i] + "\n" for i in range(index, stop))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error as error:
        raise InputError(f"Line {index + 1} cannot be split into cells: {error}.") from error
    if reader.line_num > 1:
        # A stray quote must not swallow the rows after it.
        covered = lines[index : index + reader.line_num]
        full = sum(line.count(delimiter) >= max(1, len(cells) - 1) for line in covered)
        if full > 1 or "".join(covered).count('"') % 2:
            return lines[index].split(delimiter), 1
    return cells, reader.line_num


def _best_delimiter(lines: list[str]) -> str:
    sample = list(spread([line for line in lines if line and line[0] != "#"], 25))
    text = "".join(sample)
    scores = {mark: _score(sample, mark) for mark in "\t;|, " if mark in text}
    most = max((rows for rows, _ in scores.values()), default=0)
    good = [mark for mark, (rows, _) in scores.items() if rows >= 0.8 * most > 0]
    if not good:
        return ","
    if good[0] == "," and 2 * sum(bool(re.search(r"\d, ", line)) for line in sample) > len(sample):
        return ","  # No number ends in a comma, so these spaces are padding.
    names = sample[0].strip().split(",")
    is_named = all(" " not in name and kind(name) is Kind.TEXT for name in names)
    if good[0] == "," and is_named and len(names) == sample[len(sample) // 2].count(",") + 1:
        return ","  # Spaces do not separate the names, so they lie within cells such as dates.
    # Commas and spaces also occur inside numbers, so they count only when nothing else fits.
    return good[0] if good[0] in "\t;|" else max(good, key=lambda mark: scores[mark][1])


def _score(sample: list[str], delimiter: str) -> tuple[int, int]:
    """How many rows of one width hold a pair of values, and how many characters are in numbers."""
    pairs: collections.Counter[int] = collections.Counter()
    characters = 0
    for _, cells in split(sample, delimiter):
        kinds = [kind(cell) for cell in cells]
        if len(cells) > 1 and Kind.NUMBER in kinds:
            pairs[len(cells)] += min(2, len(kinds) - kinds.count(Kind.TEXT))
            numbers = (cell for cell, k in zip(cells, kinds, strict=True) if k is not Kind.TEXT)
            characters += sum(len(str(cell).strip()) for cell in numbers)
    return max(pairs.values(), default=0), characters
