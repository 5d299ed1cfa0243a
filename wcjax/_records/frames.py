"""From a user's frame, of any library, to a record."""

import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._arrays import Floats, as_floats
from .._chronology import MOST_UNDATED, Dates, filled, in_time_order
from .._copulas.inputs import as_numbers
from .._errors import InputError
from .._events.parser import variable_index
from .._inference.covariates.terms import require_aligned
from .._inference.data.pseudo_observations import MIN_ROWS, Ties, checked_ties
from .._recording import as_recorded, code_warnings
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace
from .censoring import Flags
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


class Reading(NamedTuple):
    names: list[str]
    record: Record
    notes: tuple[str, ...]
    warnings: list[str]


@runtime_checkable
class ReadTable(Protocol):
    """A frame with an account of how it was read, as `read_table` gives."""

    frame: "pd.DataFrame"
    extra: "pd.DataFrame"
    rows_read: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    dates: "pd.Series | None"
    censored: "pd.DataFrame | None"


def read_frame(
    frame: Any, censored: Any = None, ties: Ties = "interval", covariates: Any = (), count: int = 2
) -> Reading:
    """The record in a data frame, a dict, an array or a table, and what was left out.

    `covariates` names further columns of it, or is a table of them. `count` is how many variables
    there must be.
    """
    frame, table = _split_off(frame, covariates)
    notes: list[str] = []
    messages, marked, times, is_table = [], None, None, isinstance(frame, ReadTable)
    if is_table:
        if lost := frame.rows_read - len(frame.frame):
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in frame.dropped.items())
            messages.append(f"Dropped {lost:,} of {frame.rows_read:,} rows: {reasons}.")
        times = None if frame.dates is None else frame.dates.to_numpy()
        frame, notes, marked = frame.frame, list(frame.notes), frame.censored
    names, given, left_out, dates = _columns(_as_pandas(frame), count)
    if left_out:
        messages.append(f"Fitted {names}, and left out {left_out}, which hold no numbers.")
    missing: Any = np.isnan(given).any(axis=1)
    rows, flags = given[~missing], _flags(censored, names, missing)
    if missing.any():
        messages.append(f"Dropped {missing.sum():,} of {len(given):,} rows, which lack a value.")
    if len(rows) < MIN_ROWS:
        raise InputError(f"A fit needs at least {MIN_ROWS} complete rows; got {len(rows)}.")
    if marked is not None:
        flags = np.where(flags == 0, marked.to_numpy(np.int8)[~missing], flags)
    if checked_ties(ties) == "midrank" and flags.any():
        raise InputError('Censored values have no rank. Fit them with ties="interval".')
    for name, values in () if is_table else zip(names, rows.T, strict=True):
        messages += code_warnings(values, name)
    order, table = None, {name: _covariate(table, name, missing) for name in table}
    if dates is not None and (times := _usable(dates, ~missing, notes)) is not None:
        order, remarks = in_time_order(times)
        notes += remarks
        if order is not None:
            rows, flags, times = rows[order], flags[order], times[order]
            table = {name: column[order] for name, column in table.items()}
    dropped = tuple(np.flatnonzero(missing).tolist())
    record = Record(rows, dropped, flags if ties == "interval" else None, order, times, None, table)
    return Reading(names, record, tuple(notes), messages)


def rows_of(data: Any, names: Sequence[str]) -> Any:
    """These variables on the last axis of an array, which may be traced. Columns go by name."""
    data = data.frame if isinstance(data, ReadTable) else data
    if not (is_traced(data) or isinstance(data, Mapping) or hasattr(data, "iloc")):
        data = _as_pandas(data)
    if hasattr(data, "keys"):
        labels = {str(label): label for label in data.keys()}  # noqa: SIM118
        if missing := [name for name in names if name not in labels]:
            raise InputError(f"The rows have no column {missing[0]!r}; they have {list(labels)}.")
        columns = [as_numbers(data[labels[name]], f"The {name} values") for name in names]
        if len({column.shape for column in columns if column.ndim}) > 1:
            raise InputError(f"The columns {list(names)} must be of equal length.")
        xp = namespace(columns)
        data = xp.stack(xp.broadcast_arrays(*columns), axis=-1)
    rows = as_numbers(data, "The rows")
    if rows.shape[-1:] != (len(names),):
        raise InputError(f"The rows must have shape (..., {len(names)}); got {rows.shape}.")
    if not is_traced(rows) and not np.isfinite(rows).all():
        raise InputError("Some values are missing (NaN) or infinite. Drop those rows first.")
    return rows


def _split_off(frame: Any, covariates: Any) -> tuple[Any, dict[str, Any]]:
    """The data without their covariates, and those by name."""
    if hasattr(covariates, "items") and not hasattr(covariates, "name"):
        require_aligned(frame, covariates)
        return frame, {str(name): column for name, column in covariates.items()}
    names = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            'covariates takes names of columns, such as ["nao"], or a dict of columns.'
        )
    if not names:
        return frame, {}
    is_table = isinstance(frame, ReadTable)
    holder = frame.extra if is_table else _as_pandas(frame)
    known = list(getattr(holder, "columns", ()))
    for name in (name for name in names if name not in known):
        remedy = (
            f"Ask for it with read_table(..., extra=[{name!r}])"
            if is_table
            else f"The data have the columns {known}"
        )
        raise InputError(f"There is no covariate {name!r}. {remedy}.")
    return frame if is_table else holder.drop(columns=list(names)), {
        name: holder[name] for name in names
    }


def _covariate(table: dict[str, Any], name: str, missing: np.ndarray) -> Any:
    """Its values in the complete rows."""
    import pandas as pd

    if np.shape(table[name]) != missing.shape:
        raise InputError(
            f"The covariate {name!r} needs one value for each of the {len(missing):,} rows; got "
            f"shape {np.shape(table[name])}."
        )
    column = pd.Series(table[name]).array[~missing]
    return column if column.dtype == "category" else np.asarray(column)


def _usable(dates: Dates, is_kept: np.ndarray, notes: list[str]) -> Dates | None:
    """The dates of the rows kept, with any gaps filled, unless there are too many."""
    if gaps := int(np.isnat(dates[is_kept]).sum()):
        if gaps > MOST_UNDATED * is_kept.sum():
            notes.append(f"{gaps:,} rows have no date, so the rows were left in their order.")
            return None
        notes.append(f"{gaps:,} rows have no date, and were placed between their neighbours.")
    return filled(dates)[is_kept]


def _flags(censored: Any, names: list[str], missing: np.ndarray) -> Flags:
    """The flags of the complete rows."""
    flags = np.zeros((np.count_nonzero(~missing), len(names)), np.int8)
    if censored is not None and not hasattr(censored, "items"):
        raise InputError(f"censored is a dict by name, such as {{{names[0]!r}: flags}}.")
    for name, given in () if censored is None else censored.items():
        axis, own = variable_index(name, names), as_floats(given, f"The flags of {name}")
        if own.shape != missing.shape:
            raise InputError(
                f"censored needs one flag for each of the {len(missing):,} rows of {name}; got "
                f"{own.size:,}, of shape {own.shape}."
            )
        if (is_other := ~np.isin(own[~missing], (-1, 0, 1))).any():
            raise InputError(
                f"A flag of {name} is {own[~missing][is_other][0]:g}. Use 1 for at least the "
                "value, -1 for at most, and 0 for exact."
            )
        flags[:, axis] = own[~missing]
    return flags


def _as_pandas(frame: Any) -> Any:
    """Any kind of data frame as a pandas one. An array is left as it is."""
    if isinstance(frame, np.ndarray | list | tuple) or hasattr(frame, "select_dtypes"):
        return frame
    import narwhals
    import pandas as pd

    if hasattr(frame, "data_vars"):  # An xarray Dataset, whose other coordinates are no variables.
        if len((frame := frame.squeeze(drop=True)).sizes) != 1:
            raise InputError(
                f"The Dataset has the dimensions {list(frame.sizes)}, but a record has one. Choose "
                "a place with .sel()."
            )
        dated = [name for name, own in frame.coords.items() if own.ndim and own.dtype.kind == "M"]
        return frame.to_dataframe().reset_index()[[*dated, *frame.data_vars]]
    if not isinstance(frame, Mapping):
        wrapped: Any = narwhals.from_native(frame, pass_through=True)
        if not isinstance(wrapped, narwhals.DataFrame | narwhals.LazyFrame):
            return frame
        eager = wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped
        frame = {name: eager.get_column(name).to_numpy() for name in eager.columns}
    try:
        return pd.DataFrame(frame)
    except ValueError as error:
        raise InputError(f"The data must be columns of equal length: {error}.") from None


def _columns(frame: Any, count: int) -> tuple[list[str], Floats, list[str], Dates | None]:
    """The variables' names and values, the names of any columns of text, and any dates."""
    if not hasattr(frame, "select_dtypes"):
        values = as_floats(frame, "The data")
        if values.ndim != 2 or values.shape[1] != count:
            raise InputError(f"The data must have shape (n, {count}); got {values.shape}.")
        columns = frame.T if isinstance(frame, np.ndarray) else values.T
        names = list("xyz"[:count]) if count <= 3 else [f"x{i + 1}" for i in range(count)]
        return names, np.column_stack([as_recorded(x, "The data") for x in columns]), [], None
    names, variables, left_out, dates = [], [], [], [_as_dates(frame.index)]
    for name, column in frame.items():
        if (own := _as_dates(column)) is not None:
            dates.append(own)
        elif (numbers := _as_numbers(name, column, len(frame.columns) == count)) is not None:
            names.append(str(name))
            variables.append(as_recorded(numbers, "The data"))
        elif column.dtype.kind != "m":
            left_out.append(str(name))
    if len(names) != count:
        wanted = "two" if count == 2 else count
        raise InputError(
            f"The data need exactly {wanted} numeric columns; they have {names}. Choose {wanted}, "
            'as in frame[["temperature", "ozone"]].'
        )
    variable_index(names[0], names)  # Refuses two columns of one name.
    return (
        names,
        np.column_stack(variables),
        left_out,
        next((own for own in dates if own is not None), None),
    )


def _as_dates(column: Any) -> Dates | None:
    """In UTC, if it holds dates, periods or ISO text."""
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    if column.dtype.kind != "M":
        if column.dtype.kind not in "OU" or isinstance(column, pd.MultiIndex):
            return None
        present = pd.Series(column).dropna()
        is_date = len(present) and isinstance(present.iloc[0], datetime.date)
        if not (is_date or (len(present) and present.astype(str).str.match(r"\d{4}-\d\d\b").all())):
            return None
    parsed = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True))
    return parsed.tz_localize(None).to_numpy()


def _as_numbers(name: Any, column: Any, is_needed: bool) -> Any:
    """The column, or None for labels. Numbers held as text may be a variable, so are refused."""
    import pandas as pd

    if column.dtype.kind in "iufc" or (is_needed and column.dtype.kind == "b"):
        return column
    if column.dtype.kind in "mb":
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
    import pandas as pd

    text = column.dropna().astype(str).str.strip("<> ").str.replace(",", ".")
    return bool(len(text)) and pd.to_numeric(text, errors="coerce").notna().mean() >= 0.5
