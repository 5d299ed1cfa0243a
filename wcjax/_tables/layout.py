"""Where the names and the data are, judged from the first rows of a file."""

import collections
import dataclasses
import re
from collections.abc import Sequence

from .._dates.search import part_named
from .._errors import InputError
from .cells import Cell, Kind, is_trace, key, kind, label, quoted
from .splitting import Row, spread

HEAD_ROWS = 2000

_MOST_NOTES = 4
_VALUES = (Kind.NUMBER, Kind.DATE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S*[°%/^²³]\S*|deg\w*|[kcmµμn]?[mgsl](?:-?\d)?|[hk]?pa|mb(?:ar)?|[cfk]|pp[mbt]"
    r"|k(?:no)?ts?|kn|mph|sec|ft|in|celsius|met(?:re|er)s"
    r"|utc|gmt|seconds|minutes|hours|days|feet|inches|percent|yyyy\S+"
    r"|avg|tot|smp|[-=_: ]+|\d+[sdn]"
)


@dataclasses.dataclass(frozen=True)
class Layout:
    names: list[str]  # Empty where a column has none.
    first_line: int
    sample: list[Sequence[Cell]]  # Rows of data from all over the head of the file.
    value_columns: list[int]  # Those that hold numbers or dates.
    preamble: list[Row]
    notes: list[str]
    stray_lines: list[int]  # Those above the names that look like another table's rows.


def find_layout(rows: list[Row], wanted: list[str], header: int | None, lines: list[str]) -> Layout:
    """Tell titles, names and units from data. `wanted` names columns; `lines` is any raw text."""
    rows = [row for row in rows if any(cell != "" for cell in row[1])]
    below = [row for row in rows if row[0] > (header or 0)]
    sample, columns = _typical_rows(below)
    width = len(sample[0])
    start = _first_steady_row(below, columns)
    if header is None:
        named = _row_of_names(below[: start + 1], wanted, columns, width)
        named = named and next(row for row in below if row[1] == named[1])  # It may be repeated.
    else:
        named = next((row for row in rows if row[0] == header), None)
        if header and named is None:
            raise InputError(f"--header {header} points at an empty line.")
    between = [row for row in below[:start] if named is None or row[0] > named[0]]
    steady = [row for row in below[start : start + 2] if row is not named]
    if not steady:
        raise InputError("Found names but no rows of data. Check --header.")
    first = next((row for row in between if _could_be_data(row[1], columns)), steady[0])
    preamble = [row for row in rows if row[0] < first[0]]

    notes = [
        f"Skipped line {line} above the data: {joined(cells)}."
        for line, cells in preamble
        if (line > named[0] if named else line == preamble[-1][0])
        or (line != (named or first)[0] and len(cells) == width and _is_steady(cells, columns))
    ]
    if named is not None:
        names = _fitted_names(named, sample, lines[first[0] - 1] if lines else "", notes)
    elif header is None and not _is_steady(first[1], columns):
        raise InputError(
            f"Cannot tell whether line {first[0]} holds names or data: {joined(first[1])}. Give "
            "--header LINE for the line of names, or --header 0 if there is none."
        )
    else:
        names = [""] * width
        notes.append("Found no column names, so the columns go by position (see --header).")
    if len(notes) > _MOST_NOTES:
        more = f"Skipped {len(notes) - _MOST_NOTES:,} more lines above the data."
        notes = [*notes[-_MOST_NOTES:], more]
    strays = stray_lines(preamble) if header is None else []
    if strays:
        notes.append(
            f"Lines {strays[0]} to {strays[-1]} hold numbers that do not fit the columns below, "
            "and were skipped. If they are data, give them the same names, or a file of their own."
        )
    return Layout(names, first[0], sample, columns, preamble, notes, strays)


def holds_values(cells: Sequence[Cell], columns: list[int]) -> bool:
    """Whether a row has a value, even a flawed one, where the table has values."""
    return any(found in (*_VALUES, Kind.FLAWED) for found in _kinds(cells, columns))


def is_gap(cells: Sequence[Cell], columns: list[int]) -> bool:
    """Whether a row is a full one with all of its values missing."""
    is_rule = all(str(cell).count("-") > 1 for cell in cells)
    return _kinds(cells, columns) == [Kind.MISSING] * len(columns) and not is_rule


def joined(cells: Sequence[Cell]) -> str:
    return quoted(" ".join(map(label, cells)))


def stray_lines(rows: list[Row]) -> list[int]:
    """The lines that are mostly values, however split, if dated or if three begin alike."""
    openings, dated = collections.defaultdict(list), set()
    for line, cells in rows:
        words = [word for cell in cells for word in re.findall(r'[^\s,;|"]+', label(cell))]
        kinds = list(map(kind, words))
        values = [found in _VALUES for found in kinds]
        if sum(values) >= max(2, len(words) / 2) and not words[0].startswith("#"):
            openings["" if values[0] else words[0]].append(line)
            if kinds[0] is Kind.DATE and kinds.count(Kind.NUMBER) >= 2:
                dated.add(line)
    return sorted(dated.union(*(lines for lines in openings.values() if len(lines) >= 3)))


def _kinds(cells: Sequence[Cell], columns: list[int]) -> list[Kind]:
    return [kind(cells[column]) for column in columns if column < len(cells)]


def _typical_rows(rows: list[Row]) -> tuple[list[Sequence[Cell]], list[int]]:
    """Rows of the commonest width among those with numbers, and the columns that hold values."""
    by_width = collections.defaultdict(list)
    votes: collections.Counter[int] = collections.Counter()
    for count in (25, HEAD_ROWS):  # Look at every row only if a few show nothing.
        for _, cells in reversed(spread(rows, count)):  # On a tie, later rows beat titles.
            kinds = [Kind.MISSING if is_trace(cell) else kind(cell) for cell in cells]
            if len(cells) > 1 and Kind.NUMBER in kinds:
                by_width[len(cells)].append((cells, kinds))
                votes[len(cells)] += 100 - 100 * kinds.count(Kind.TEXT) // len(kinds)
        if votes:
            break
    else:
        raise InputError(
            "Found no table of two or more columns with numbers in it. If the columns are "
            "separated in an unusual way, give --delimiter; if you gave --header, check it."
        )
    sample, found = zip(*reversed(by_width[votes.most_common(1)[0][0]]), strict=True)
    columns = [
        column
        for column, kinds in enumerate(zip(*found, strict=True))
        if sum(k in _VALUES for k in kinds) >= max(1, kinds.count(Kind.TEXT))
    ]
    return list(sample), columns


def _is_steady(cells: Sequence[Cell], columns: list[int]) -> bool:
    kinds = _kinds(cells, columns)
    return len(kinds) == len(columns) and Kind.TEXT not in kinds and Kind.NUMBER in kinds


def _first_steady_row(rows: list[Row], columns: list[int]) -> int:
    """Where plain data begin. A title may pass for one row of data, but hardly for three."""
    for length in (3, 2, 1):
        for start in range(len(rows) - length + 1):
            if all(_is_steady(cells, columns) for _, cells in rows[start : start + length]):
                return start
    raise InputError("Found no complete row of numbers. Check --delimiter and --header.")


def _could_be_data(cells: Sequence[Cell], columns: list[int]) -> bool:
    if str(cells[0]).startswith("# ") or all(re.fullmatch(r"\d+[sdn]", key(c)) for c in cells):
        return False  # A comment, or the column formats in a USGS file.
    return holds_values(cells, columns) or is_gap(cells, columns)


def _row_of_names(rows: list[Row], wanted: list[str], columns: list[int], width: int) -> Row | None:
    """The header among `rows`, of which the last is the first steady one."""
    *above, first = rows
    keys = {key(name) for name in wanted if not name.isdigit()}
    for row in reversed(above):
        if keys and keys <= {key(name) for name in names_in(row[1])}:
            return row
    counting = [str(i) for i in range(width)]
    if not above and names_in(first[1]) in (counting, ["", *counting[:-1]]):
        if first[1][0] == "":
            return first  # What pandas writes for unnamed columns.
        raise InputError(
            f"Line {first[0]} may be data, or names as pandas numbers them. "
            f"Give --header {first[0]} if it holds names, or --header 0 if not."
        )
    wordy = [
        row
        for row in above
        if not _could_be_data(row[1], columns) and sum(map(bool, names_in(row[1]))) >= 2
    ]
    fitting = [row for row in wordy if len(names_in(row[1])) in (width - 1, width, width + 1)]
    plain = [row for row in fitting if not _is_units(row[1], columns)]
    if len(plain) > 1 and _is_blank_under(plain[-1][1], plain[-2][1]):
        plain.pop()
    if plain or fitting:
        return plain[-1] if plain else fitting[0]
    return wordy[-1] if wordy and not str(wordy[-1][1][0]).startswith("#") else None


def _is_units(cells: Sequence[Cell], columns: list[int]) -> bool:
    texts = [key(cells[column]) for column in columns if column < len(cells)]
    texts = [text for text in texts if not part_named(text.lstrip("#"))]  # These head either row.
    units = sum(not text or bool(_UNIT.fullmatch(text)) for text in texts)
    return 2 * units > len(texts) or len(set(texts)) == 1 < len(texts)


def _is_blank_under(cells: Sequence[Cell], above: Sequence[Cell]) -> bool:
    """Whether a row has a unit, and a gap where the full row above it has a name."""
    has_unit = any(len(key(cell)) > 1 and _UNIT.fullmatch(key(cell)) for cell in cells)
    is_full = len(above) == len(cells) and all(map(label, above))
    return has_unit and is_full and not all(map(label, cells))


def names_in(cells: Sequence[Cell]) -> list[str]:
    """A row of names, without the # that may begin it."""
    first, *rest = map(label, cells)
    return [first.lstrip("# "), *rest] if first != "#" else ["#", *rest]


def _fitted_names(
    header: Row, sample: list[Sequence[Cell]], line: str, notes: list[str]
) -> list[str]:
    """One name for each column, or an error: names that slip sideways pick the wrong data.

    `line` is the first row of data as it was written.
    """
    names, width = names_in(header[1]), len(sample[0])
    if names[0] == "#" and len(names) > width:
        names = names[1:]
    if not any(label(cell) for cells in sample for cell in cells[len(names) :]):
        return names + [""] * (width - len(names))
    if len(names) == width - 1:
        firsts = [label(cells[0]) for cells in sample]
        counts_rows = all(map(str.isdecimal, firsts)) and int(firsts[0][:9]) <= 1
        dated = kind(firsts[0]) is Kind.DATE
        if dated and re.fullmatch(r"\d\d?:\d\d\S*", label(sample[0][1])):
            return [names[0], "time", *names[1:]]
        # R writes no name above its row names. Unquoted, they are words, or whole numbers before
        # one space or a tab; before a comma, those could be the start of a decimal.
        is_whole = all(map(str.isdecimal, firsts)) and not re.search(r"[,;]|  |^ ", line)
        is_worded = all(kind(first) in (Kind.TEXT, Kind.DATE, Kind.FLAWED) for first in firsts)
        is_plain = bool(line) and (is_whole or is_worded) and len(firsts) > 4
        if (counts_rows or line.startswith('"') or is_plain) and len(set(firsts)) == len(firsts):
            if not (counts_rows or line.startswith('"')):
                notes.append("The first column has no name, and was taken for row names.")
            return ["", *names]
    raise InputError(
        f"Line {header[0]} has {len(names)} names, but the rows below have {width} cells. Name "
        "every column, put quotes round numbers that hold commas, or give --delimiter or --header."
    )
