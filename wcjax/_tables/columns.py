"""Which columns the user means."""

import re

import numpy as np
import pandas as pd

from .._errors import InputError
from .cells import key, label, quoted
from .numbers import is_numeric

Column = str | int

_INDEX_NAME = re.compile(r"unnamed: 0(?:\.\d)?|\.\.\.1")
_COUNTER_NAMES = ("index", "x", "id", "row", "rownames", "#", "no", "no.")


def display_names(names: list[str]) -> list[str]:
    """A different name for every column."""
    return [
        name if name and names.count(name) == 1 else f"{name} column {position}".strip()
        for position, name in enumerate(names, 1)
    ]


def locate(column: Column, option: str, names: list[str]) -> int:
    """The index of a column given by its name, or else by its position counted from 1."""
    wanted, shown = str(column), display_names(names)
    for spellings, form in ((names, label), (names, key), (shown, key)):
        found = [i for i, name in enumerate(spellings) if name and form(name) == form(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            positions = " or ".join(str(i + 1) for i in found[:20])
            raise InputError(
                f"{len(found)} columns are named {wanted!r}. Give {option} a position: {positions}."
            )
    if wanted.strip() in map(str, range(1, len(names) + 1)):
        return int(wanted) - 1
    raise InputError(
        f"There is no column {wanted!r}. Give {option} a position from 1 to {len(names)}, or one "
        f"of {_listed(shown)}. If those are not the names, give --header or --encoding."
    )


def complete_variables(
    asked: list[int | None], cells: pd.DataFrame, names: list[str], others: list[int]
) -> list[int]:
    """Fill the gaps in `asked` if the numeric columns, `others` apart, leave no choice."""
    given = [column for column in asked if column is not None]
    if not (gaps := len(asked) - len(given)):
        return given
    numeric = [
        column
        for column in cells.columns
        if column not in others + given
        and is_numeric(cells[column])
        and not _is_index(cells[column], column, names)
    ]
    if len(numeric) > gaps and numeric[0] == 0 and _is_counter(cells[0], names[0]):
        numeric = numeric[1:]
    if len(numeric) == 1 and not given and len(cells.columns) == len({*others, *numeric}):
        return numeric  # Besides its dates and any further columns, the file has one variable.
    if len(numeric) != gaps:
        shown = display_names(names)
        choices = [shown[column] for column in sorted(given + numeric)]
        if len(numeric) > gaps:
            raise InputError(
                f"Choose two columns with --x and --y, from {_listed(choices)}. "
                "For one, give --variables."
            )
        raise InputError(
            f"Two numeric columns are needed; found {_listed(choices) or 'none'} among "
            f"{_listed(shown)}. Give --x and --y, or --delimiter if the columns are split wrongly. "
            "For a single variable, give --variables."
        )
    return [numeric.pop(0) if column is None else column for column in asked]


def _is_index(cells: pd.Series, column: int, names: list[str]) -> bool:
    unnamed = column == 0 and not names[0] and any(names) and cells.is_unique
    is_listed = column == 0 and all(re.fullmatch(r"\d+\)", label(cell)) for cell in cells.iloc[:25])
    return unnamed or is_listed or bool(_INDEX_NAME.fullmatch(key(names[column])))


def _is_counter(cells: pd.Series, name: str) -> bool:
    if key(name) not in _COUNTER_NAMES:
        return False
    rows = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)
    return rows[0] in (0, 1) and np.array_equal(rows, rows[0] + np.arange(len(rows)))


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:60])) + (", ..." if len(names) > 60 else "")
