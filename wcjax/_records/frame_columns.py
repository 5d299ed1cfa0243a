"""Which columns of a pandas frame are its variables, and which give its dates."""

from typing import Any

import numpy as np
import pandas as pd

from .._dates.columns import UnclearDates, is_elapsed_time
from .._dates.reading import DateReader, RowDates
from .._dates.search import Search, Source, names_a_time
from .._errors import InputError
from .._events.parser import variable_index
from .._labels import RowLabels, is_plain
from .._recording import as_recorded
from .frame_libraries import Columns, Wanted

_SAMPLE = 25
_CONVERT = "Convert the dates with pd.to_datetime, and give them as the index or as one column."


def read_columns(frame: pd.DataFrame, wanted: Wanted) -> Columns:
    """The variables of a frame, and the dates in its index or its other columns."""
    levels = [] if is_plain(frame.index) else range(frame.index.nlevels)
    given = [frame.index.get_level_values(level) for level in levels]
    given += [column for _, column in frame.items()]
    names = ["index" if own.name is None else str(own.name) for own in given]
    cells = pd.DataFrame({i: _plain(own) for i, own in enumerate(given)}).rename_axis("row")
    own_columns = range(len(levels), len(given))
    numeric = [i for i in own_columns if cells[i].dtype.kind in "iuf"]
    timed = cells.copy(deep=False)
    for i in (i for i in cells if _is_time_of_day(names[i], cells[i])):
        timed[i] = _as_clock(cells[i])
    asked = (
        [_column(name, names, own_columns) for name in wanted] if isinstance(wanted, list) else []
    )
    # Numbers are parts of dates only if there are more of them than the variables need.
    count = len(asked) or (2 if wanted is None else 1)
    known = asked or (numeric if len(numeric) <= count else [])
    search = Search(names, ([] if i in known else _sample(timed[i]) for i in timed), known)
    sources = search.sources(0 if known else count)
    dating = {i for source in sources for i in source.columns}

    notes: list[str] = []
    rest = {i: cells[i] for i in asked or own_columns if i not in dating}
    is_needed = bool(asked) or len(frame.columns) == count
    variables, messages = _variables(rest, names, wanted, is_needed, notes)
    values = np.column_stack([as_recorded(own, "The data") for own in variables.values()])
    is_complete: Any = ~np.isnan(values).any(axis=1)
    reader = DateReader(timed, names, is_complete, is_strict=False)
    dated = _dates(reader, sources, notes, messages)
    if not sources and (other := search.look_alike(variables)) is not None:
        notes.append(f"{names[other]!r} may hold dates, but was not read as such. {_CONVERT}")
    chosen = [names[i] for i in variables]
    if dated is None:
        return Columns(
            chosen, values, RowLabels(frame.index), np.zeros(len(values), bool), notes, messages
        )
    stamps = next((cells[i].array for i in dated.source.whole if cells[i].dtype.kind == "M"), None)
    labels = RowLabels(frame.index, dated.dates, stamps)
    return Columns(chosen, values, labels, dated.surplus, notes, messages)


def _column(name: str, names: list[str], among: range) -> int:
    own = [names[i] for i in among]
    if own.count(name) == 1:
        return among[own.index(name)]
    return among[variable_index(name, own)]


def _plain(column: Any) -> pd.Series:
    """Without its index, and with periods as the dates on which they start."""
    plain = pd.Series(column.array, dtype=object if column.dtype == object else None)
    return plain.dt.to_timestamp() if isinstance(plain.dtype, pd.PeriodDtype) else plain


def _is_time_of_day(name: str, column: pd.Series) -> bool:
    return column.dtype.kind == "m" and names_a_time(name) and column.max() <= pd.Timedelta(days=1)


def _as_clock(durations: pd.Series) -> pd.Series:
    """As text, such as 9:30:00."""
    seconds = durations.dt.total_seconds()
    return seconds.map(lambda s: f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:09.6f}", "ignore")


def _sample(column: pd.Series) -> list[Any]:
    present = column.dropna()
    return present.iloc[:: max(1, len(present) // _SAMPLE)].tolist()


def _dates(
    reader: DateReader, sources: list[Source], notes: list[str], messages: list[str]
) -> RowDates | None:
    if not sources or not reader.kept.any():
        return None
    try:
        dated = reader.best(sources)
    except UnclearDates as error:
        messages.append(
            f"Dates were not read, so the rows keep their order. {error.cause} {_CONVERT}"
        )
        return None
    notes += dated.notes
    return dated


def _variables(
    columns: dict[int, pd.Series],
    names: list[str],
    wanted: Wanted,
    is_needed: bool,
    notes: list[str],
) -> tuple[dict[int, pd.Series], list[str]]:
    """The columns of numbers by position, and warnings about the rest."""
    variables, durations, labels = {}, [], []
    for i, column in columns.items():
        if column.dtype.kind == "m":
            if is_needed or not is_elapsed_time(column):
                variables[i] = column.dt.total_seconds()
                durations.append(i)
        elif (numbers := _as_numbers(names[i], column, is_needed)) is not None:
            variables[i] = numbers
        elif column.dtype.kind != "M":
            labels.append(names[i])
    spare = list(variables)[2:] if wanted is None and len(variables) - len(durations) == 2 else []
    variables = {i: own for i, own in variables.items() if i not in spare}
    chosen, messages = [names[i] for i in variables], []
    if isinstance(wanted, list) and len(chosen) < len(wanted):
        raise InputError(f"Of the variables {wanted}, only {chosen} hold numbers.")
    if not chosen or (wanted is None and len(chosen) > 2):
        raise InputError(
            f"The data need one or exactly two numeric columns; they have {chosen}. Choose among "
            'them, as in variables=["temperature", "ozone"]. For many sites, use wc.fit_sites.'
        )
    variable_index(chosen[0], chosen)  # Refuses two columns of one name.
    if spare:
        messages.append(
            f"Fitted {chosen}, and left out {[names[i] for i in spare]}. To fit others, pass only "
            "those columns."
        )
    if labels:
        messages.append(f"Fitted {chosen}, and left out {labels}, which hold no numbers.")
    notes += [
        f"{names[i]!r} holds durations, taken in seconds." for i in durations if i in variables
    ]
    return variables, messages


def _as_numbers(name: Any, column: Any, is_needed: bool) -> Any:
    """The column, or None for labels. Numbers held as text may be a variable, so are refused."""
    if column.dtype.kind in "iufc" or (is_needed and column.dtype.kind == "b"):
        return column
    if column.dtype.kind in "Mb":
        return None
    present = column.dropna().astype(object)
    is_text = present.map(lambda cell: isinstance(cell, str | bool)).any()
    if (
        (is_needed or not is_text)
        and pd.to_numeric(present, errors="coerce").notna().all()
        and len(present)
    ):
        return column.astype(object).where(column.notna(), np.nan).astype(float)
    if _is_numeric(present):
        raise InputError(
            f"Column {name!r} holds numbers as text, perhaps because of entries such as '<0.5'. "
            "wc.read_table keeps those as censored values. In a frame, convert it with "
            "pd.to_numeric and give censored=, or pass only the two columns to fit."
        )
    return None


def _is_numeric(column: Any) -> bool:
    text = column.dropna().astype(str).str.strip("<> ").str.replace(",", ".")
    return bool(len(text)) and pd.to_numeric(text, errors="coerce").notna().mean() >= 0.5
