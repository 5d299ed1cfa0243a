"""Files that join several downloads, each under its own line of names."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from .._dates.search import part_named
from .cells import Cell, Kind, key, kind, label
from .layout import HEAD_ROWS, names_in
from .splitting import Row, is_aligned, split

_NUMBER_START = r"""[ "<>]*+[-+−]?[.,]?\d"""
_STARTS_AS_NUMBER = re.compile(_NUMBER_START)
_MOST_LINES_UNDER_NAMES = 5  # Of units and the like.
_FEWEST_ROWS = 3  # Fewer, under names that do not recur, describe the site.


def text_headings(text: str, delimiter: str) -> list[Row]:
    """The rows of words that have a row of numbers as wide just below them."""
    mark = r"[ \t]" if is_aligned(delimiter) else re.escape(delimiter)
    wordy = re.compile(rf"\n(?!{_NUMBER_START})(?=[^\n]*?{mark})(?![^\n]*?{mark}{_NUMBER_START})")
    first = [0] if wordy.match("\n" + text[: text.find("\n")]) else []
    headings, line, counted = [], 1, 0
    for start in itertools.chain(first, (match.end() for match in wordy.finditer(text))):
        line, counted = line + text.count("\n", counted, start), start
        end = start
        for _ in range(_MOST_LINES_UNDER_NAMES + 1):
            end = text.find("\n", end) + 1 or len(text)
        rows = [cells for _, cells in split(text[start:end].split("\n"), delimiter)]
        if rows and _heads(rows[0], iter(rows[1:])):
            headings.append((line, rows[0]))
    return headings


def sheet_headings(rows: list[Row]) -> list[Row]:
    """The same for a workbook."""
    return [
        (line, cells)
        for at, (line, cells) in enumerate(rows)
        if not _has_numbers(cells)
        and _heads(cells, (own for _, own in rows[at + 1 : at + 1 + _MOST_LINES_UNDER_NAMES]))
    ]


def second_heading(headings: list[Row]) -> int | None:
    """The line of any names in the head of a file that resemble earlier ones, with data between."""
    head = [(line, _keys(cells)) for line, cells in headings if line <= HEAD_ROWS]
    firsts: dict[tuple[str, ...], int] = {}  # How many other lines precede each one's first use.
    for at, (line, keys) in enumerate(head):
        earlier = (
            own
            for own, above in firsts.items()
            if line - at - above >= (1 if set(own) <= set(keys) else _FEWEST_ROWS)
        )
        if keys not in firsts and any(_are_alike(own, keys) for own in earlier):
            return line
        firsts.setdefault(keys, line - at)
    return None


def later_headings(headings: list[Row], names: list[str], first_line: int) -> list[int]:
    """The lines after `first_line` at which the columns change."""
    lines, first = [], _keys(names)
    current, last = first, 0
    for line, cells in headings:
        if line > first_line and _are_alike(keys := _keys(cells), first):
            if keys != current and line > last + 1:  # Just under names, it would be their units.
                lines.append(line)
                current = keys
            last = line
    return lines


def matched_names(parts: list[list[str]]) -> tuple[list[str], list[list[int]]]:
    """The names of all parts together, and where each part's columns stand among them."""
    is_cased = any(len(set(map(_key, names))) < len(set(names)) for names in parts)  # MM and mm.
    spelling: Callable[[str], str] = _key if not is_cased else lambda name: part_named(name) or name
    places: dict[tuple[str, int], int] = {}
    every: list[str] = []
    found = []
    for names in parts:
        spelled = list(map(spelling, names))
        identities = [(own, spelled[:i].count(own)) for i, own in enumerate(spelled)]
        for name, identity in zip(names, identities, strict=True):
            if identity not in places:
                places[identity] = len(every)
                every.append(name)
        found.append([places[identity] for identity in identities])
    return every, found


def _key(name: str) -> str:
    """YYYY and YY are one column."""
    return part_named(name) or key(name)


def _keys(cells: Sequence[Cell]) -> tuple[str, ...]:
    keys = [_key(name) for name in names_in(cells) if name != "#"]
    while keys and not keys[-1]:
        keys.pop()
    return tuple(keys)


def _are_alike(first: Sequence[str], second: Sequence[str]) -> bool:
    shared = len((set(first) & set(second)) - {""})
    return shared >= 2 and 2 * shared >= min(len(first), len(second))


def _has_numbers(cells: Sequence[Cell]) -> bool:
    return any(not isinstance(cell, str) or _STARTS_AS_NUMBER.match(cell) for cell in cells)


def _heads(cells: Sequence[Cell], below: Iterator[Sequence[Cell]]) -> bool:
    data = next(filter(_has_numbers, below), None)
    if data is None or sum(kind(cell) is Kind.TEXT for cell in cells) < 2:
        return False
    filled = max((i for i, cell in enumerate(data, 1) if label(cell)), default=0)
    return filled <= len(_keys(cells)) <= len(data)
