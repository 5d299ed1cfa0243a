"""From a user's frame to the rows that a joint model is fitted to."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._arrays import Floats, as_floats
from .._errors import InputError
from .._inference.uniform import MIN_ROWS
from .events import variable_index

if TYPE_CHECKING:
    import pandas as pd


class Record(NamedTuple):
    """Complete rows of two variables, in their own units and in their order."""

    rows: Floats
    dropped: tuple[int, ...] = ()  # Positions in the data as given, to line up group labels.


class Reading(NamedTuple):
    names: list[str]
    record: Record
    notes: tuple[str, ...]
    warnings: list[str]


@runtime_checkable
class ReadTable(Protocol):
    """A frame with an account of how it was read, as `read_table` gives."""

    frame: "pd.DataFrame"
    rows_read: int
    dropped: dict[str, int]
    notes: tuple[str, ...]


def read_frame(frame: Any) -> Reading:
    """The record in a DataFrame, a dict, an array or a table, and what was left out."""
    notes: tuple[str, ...] = ()
    messages = []
    if isinstance(frame, ReadTable):
        if lost := frame.rows_read - len(frame.frame):
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in frame.dropped.items())
            messages.append(f"Dropped {lost:,} of {frame.rows_read:,} rows: {reasons}.")
        frame, notes = frame.frame, frame.notes
    names, given, left_out = _columns(frame)
    if left_out:
        messages.append(f"Fitted {names}, and left out {left_out}, which hold no numbers.")
    missing = np.isnan(given).any(axis=1)
    rows = given[~missing]
    if missing.any():
        messages.append(f"Dropped {missing.sum():,} of {len(given):,} rows, which lack a value.")
    if len(rows) < MIN_ROWS:
        raise InputError(f"A fit needs at least {MIN_ROWS} complete rows; got {len(rows)}.")
    return Reading(names, Record(rows, tuple(np.flatnonzero(missing).tolist())), notes, messages)


def _columns(frame: Any) -> tuple[list[str], Floats, list[str]]:
    """The variables' names, their values, and the names of any other columns but dates."""
    if isinstance(frame, Mapping):
        import pandas as pd

        try:
            frame = pd.DataFrame(frame)
        except ValueError as error:
            raise InputError(f"The data must be two columns of equal length: {error}.") from None
    names, left_out = ["x", "y"], []
    if hasattr(frame, "columns"):
        if len(frame.columns) != 2 and hasattr(frame, "select_dtypes"):
            others = frame.select_dtypes(exclude="number").items()
            left_out = [str(name) for name, column in others if _is_label(name, column)]
            frame = frame.select_dtypes("number", exclude="timedelta")
        names = [str(name) for name in frame.columns]
        if len(names) != 2:
            raise InputError(
                f"The data need exactly two numeric columns; they have {names}. Choose two, as in "
                'frame[["temperature", "ozone"]].'
            )
        variable_index(names[0], names)  # Refuses two columns of one name.
    values = as_floats(frame, "The data")
    if values.ndim != 2 or values.shape[1] != 2:
        raise InputError(f"The data must have shape (n, 2); got {values.shape}.")
    return names, values, left_out


def _is_label(name: Any, column: Any) -> bool:
    """True for text, False for dates. Numbers held as text may be a variable, so are refused."""
    import pandas as pd

    text = column.dropna().astype(str)
    if column.dtype.kind in "Mm" or (len(text) and text.str.match(r"\d{4}-\d\d\b").all()):
        return False
    is_number = pd.to_numeric(text.str.strip("<> ").str.replace(",", "."), errors="coerce").notna()
    if is_number.any() and is_number.mean() >= 0.5:
        raise InputError(
            f"Column {name!r} holds numbers as text, perhaps because of entries such as '<0.5'. "
            "Convert it with pd.to_numeric, or pass only the two columns to fit."
        )
    return True
