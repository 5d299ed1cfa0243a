"""From a user's frame, of any library, to a record."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._arrays import Floats, as_floats
from .._chronology import Dates, in_time_order
from .._copulas.inputs import as_numbers
from .._errors import InputError
from .._events.parser import variable_index
from .._inference.data.pseudo_observations import MIN_ROWS, Ties, checked_ties
from .._labels import (
    RowLabels,
    aligned_columns,
    index_of,
    is_out_of_order,
    is_reordered_count,
    labelled,
    positions,
    require_comparable,
)
from .._recording import as_recorded, code_warnings
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace
from .censoring import Flags
from .frame_libraries import Columns, Wanted, as_pandas, default_names
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


class Reading(NamedTuple):
    names: list[str]
    record: Record
    notes: tuple[str, ...]
    warnings: list[str]


class Gathered(NamedTuple):
    """The data's columns, row for row as they were given, with any incomplete rows."""

    names: list[str]
    values: Floats
    dates: Dates | None
    surplus: np.ndarray  # The rows on days that the real calendar lacks.
    flags: Flags
    covariates: dict[str, Any]
    notes: list[str]
    warnings: list[str]
    has_checked_codes: bool

    def of(self, rows: np.ndarray) -> "Gathered":
        """Some of the rows, without what was said of them all."""
        return self._replace(
            values=self.values[rows],
            dates=None if self.dates is None else self.dates[rows],
            surplus=self.surplus[rows],
            flags=self.flags[rows],
            covariates={name: column[rows] for name, column in self.covariates.items()},
            notes=[],
            warnings=[],
        )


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


def gather(
    frame: Any, censored: Any = None, covariates: Any = (), variables: Any = None
) -> Gathered:
    """The columns of a data frame, a dict, an array or a table.

    `variables` is a name, several, or "all". By default the data must have just one or two.
    `covariates` names further columns, or is a table of them. Covariates and flags that have labels
    are matched to the rows by them.
    """
    (frame, table), wanted = _split_off(frame, covariates), _checked_variables(variables)
    if isinstance(frame, ReadTable):
        data = _from_table(frame, wanted)
    else:
        data = _from_frame(as_pandas(frame), wanted)
    names, notes, messages = data.names, data.notes, data.warnings
    missing: Any = np.isnan(data.values).any(axis=1) | data.surplus

    def in_row_order(column: Any, subject: str) -> Any:
        column = labelled(column)
        found = positions(index_of(column), data.labels, subject, ~missing)
        if found is None:
            if is_out_of_order(index_of(column), data.labels):
                messages.append(
                    f"{subject} has an index that is out of order and was not read as dates, so it "
                    "was paired with the rows by position. If that is right, pass .to_numpy()."
                )
            return column
        if is_reordered_count(column.index, data.labels.index):
            messages.append(
                f"{subject} was matched to the rows by its index, which numbers them in another "
                "order. If it is in their order already, pass .to_numpy()."
            )
        else:
            notes.append(f"{subject} was matched to the rows by its labels.")
        return column.iloc[found]

    if censored is not None and (not hasattr(censored, "items") or hasattr(censored, "dtype")):
        raise InputError(f"censored is a dict by name, such as {{{names[0]!r}: flags}}.")
    marks = {
        name: in_row_order(own, f"The censoring of {name!r}")
        for name, own in (() if censored is None else censored.items())
    }
    flags = _flags(marks, names, missing)
    if isinstance(frame, ReadTable) and frame.censored is not None:
        marked = frame.censored.reindex(columns=names, fill_value=0).to_numpy(np.int8)
        flags = np.where(flags == 0, marked, flags)
    if hasattr(covariates, "columns") and not is_reordered_count(
        index_of(covariates), data.labels.index
    ):
        require_comparable(index_of(covariates), data.labels, "the covariates")
    table = {name: in_row_order(own, f"The covariate {name!r}") for name, own in table.items()}
    table = {name: _covariate(table, name, len(missing)) for name in table}
    dates, is_table = data.labels.dates, isinstance(frame, ReadTable)
    return Gathered(
        names, data.values, dates, data.surplus, flags, table, notes, messages, is_table
    )


def reading_of(data: Gathered, ties: Ties = "interval") -> Reading:
    """The record of the complete rows, in time order, and what was left out."""
    names, notes, messages = data.names, list(data.notes), list(data.warnings)
    missing: Any = np.isnan(data.values).any(axis=1)
    if missing.any():
        messages.append(f"Dropped {missing.sum():,} of {len(missing):,} rows, which lack a value.")
    if surplus := np.count_nonzero(data.surplus & ~missing):
        messages.append(
            f"Dropped {surplus:,} of {len(missing):,} rows, on days that the real calendar lacks."
        )
    missing |= data.surplus
    complete = data.of(np.flatnonzero(~missing)) if missing.any() else data
    rows, flags, times, table = complete.values, complete.flags, complete.dates, complete.covariates
    if len(rows) < MIN_ROWS:
        raise InputError(f"A fit needs at least {MIN_ROWS} complete rows; got {len(rows)}.")
    if not data.has_checked_codes:
        for name, values in zip(names, rows.T, strict=True):
            messages += code_warnings(values, name)
    if checked_ties(ties) == "midrank" and flags.any():
        raise InputError('Censored values have no rank. Fit them with ties="interval".')
    table = {
        name: own if own.dtype == "category" else np.asarray(own) for name, own in table.items()
    }
    order = None
    if times is not None:
        order, remarks = in_time_order(times)
        notes += [remark for remark in remarks if remark not in notes]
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
        data = as_pandas(data)
    if hasattr(data, "keys"):
        labels = {str(label): label for label in data.keys()}  # noqa: SIM118
        if missing := [name for name in names if name not in labels]:
            raise InputError(f"The rows have no column {missing[0]!r}; they have {list(labels)}.")
        given = aligned_columns(
            {name: data[labels[name]] for name in names}, RowLabels(), "The column"
        )
        columns = [as_numbers(_in_seconds(given[name]), f"The {name} values") for name in names]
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


def _in_seconds(column: Any) -> Any:
    is_duration = getattr(getattr(column, "dtype", None), "kind", None) == "m"
    return np.asarray(column) / np.timedelta64(1, "s") if is_duration else column


def _checked_variables(variables: Any) -> Wanted:
    if variables is None or (isinstance(variables, str) and variables == "all"):
        return None if variables is None else "all"
    is_one = isinstance(variables, str) or not isinstance(variables, Iterable)
    names = [str(name) for name in ([variables] if is_one else variables)]
    if not names or len(set(names)) < len(names):
        raise InputError(f'variables takes different names of columns, or "all"; got {names}.')
    return names


def _from_frame(frame: Any, wanted: Wanted) -> Columns:
    if hasattr(frame, "select_dtypes"):
        from .frame_columns import read_columns  # It imports pandas, which an array does not need.

        return read_columns(frame, wanted)
    values = as_floats(frame, "The data")
    if values.ndim not in (1, 2) or not values.size or (wanted is None and values[0].size > 2):
        raise InputError(f"The data must have shape (n, 2) or (n,); got {values.shape}.")
    columns = list((frame if isinstance(frame, np.ndarray) else values).reshape(len(values), -1).T)
    names = default_names(len(columns))
    if isinstance(wanted, list):
        places = [variable_index(name, names) for name in wanted]
        names, columns = [names[i] for i in places], [columns[i] for i in places]
    values = np.column_stack([as_recorded(own, "The data") for own in columns])
    return Columns(names, values, RowLabels(), np.zeros(len(values), bool), [], [])


def _from_table(table: ReadTable, wanted: Wanted) -> Columns:
    frame = (
        table.frame.join(table.extra, rsuffix=" (extra)")
        if isinstance(wanted, list)
        else table.frame
    )
    data = _from_frame(frame, wanted or "all")
    if lost := table.rows_read - len(table.frame):
        reasons = ", ".join(f"{rows:,} {reason}" for reason, rows in table.dropped.items())
        data.warnings.insert(0, f"Dropped {lost:,} of {table.rows_read:,} rows: {reasons}.")
    dates = data.labels.dates if table.dates is None else table.dates.to_numpy()
    return data._replace(labels=RowLabels(table.frame.index, dates), notes=list(table.notes))


def _split_off(frame: Any, covariates: Any) -> tuple[Any, dict[str, Any]]:
    """The data without their covariates, and those by name."""
    if hasattr(covariates, "items") and not hasattr(covariates, "dtype"):
        return frame, {str(name): column for name, column in covariates.items()}
    names = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            'covariates takes names of columns, such as ["nao"], or a dict of columns.'
        )
    if not names:
        return frame, {}
    is_table = isinstance(frame, ReadTable)
    holder = frame.extra if is_table else as_pandas(frame)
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


def _covariate(table: dict[str, Any], name: str, rows: int) -> Any:
    import pandas as pd

    if np.shape(table[name]) != (rows,):
        raise InputError(
            f"The covariate {name!r} needs one value for each of the {rows:,} rows; got "
            f"shape {np.shape(table[name])}."
        )
    return pd.Series(table[name]).array


def _flags(censored: dict[Any, Any], names: list[str], missing: np.ndarray) -> Flags:
    """A row that is `missing` needs no flag."""
    flags = np.zeros((len(missing), len(names)), np.int8)
    for name, given in censored.items():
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
        flags[~missing, axis] = own[~missing]
    return flags
