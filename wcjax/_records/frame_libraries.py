"""Any library's data frame as a pandas one."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._labels import RowLabels, aligned_columns, index_of, is_plain, labelled

# The variables by name, all that there are, or by default the only one or two.
Wanted = list[str] | Literal["all"] | None


class Columns(NamedTuple):
    """What a frame holds, row for row.

    `surplus` marks the rows on a day of a model's calendar that the real one lacks.
    """

    names: list[str]
    values: Floats
    labels: RowLabels
    surplus: np.ndarray
    notes: list[str]
    warnings: list[str]


def as_pandas(frame: Any) -> Any:
    """A pandas DataFrame, from one column or several. An array is left as it is."""
    if isinstance(frame, np.ndarray | list | tuple) or hasattr(frame, "select_dtypes"):
        return frame
    import narwhals

    if hasattr(frame, "data_vars"):
        return _from_dataset(frame)
    if hasattr(frame, "coords"):
        return _from_data_array(frame)
    if hasattr(frame, "iloc"):
        return frame.to_frame("x" if frame.name is None else frame.name)
    if isinstance(frame, Mapping):
        return _from_columns(frame)
    wrapped: Any = narwhals.from_native(frame, pass_through=True, allow_series=True)
    if isinstance(wrapped, narwhals.Series):
        return _from_columns({wrapped.name or "x": wrapped.to_numpy()})
    if not isinstance(wrapped, narwhals.DataFrame | narwhals.LazyFrame):
        return frame
    eager = wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped
    return _from_columns({name: _values(eager.get_column(name)) for name in eager.columns})


def _values(column: Any) -> Any:
    """Those of a narwhals Series. NumPy's dates are in UTC, and would forget their zone."""
    import pandas as pd

    values, zone = column.to_numpy(), getattr(column.dtype, "time_zone", None)
    return pd.to_datetime(values, utc=True).tz_convert(zone) if zone else values


def _from_columns(given: Mapping[Any, Any]) -> Any:
    """Series are joined on their labels, so that a row which one of them lacks has a gap."""
    import pandas as pd

    columns = {name: labelled(column) for name, column in given.items()}
    indexes = [index_of(column) for column in columns.values()]
    named = [index for index in indexes if not is_plain(index)]
    # A join reorders the rows, which would part them from any column that goes by position.
    kinds = {_kind_of_labels(index) for index in indexes}
    is_joinable = len(kinds) == 1 and None not in kinds
    if named and not is_joinable:
        columns = aligned_columns(columns, RowLabels(named[0]), "The column")
        columns = {name: getattr(column, "array", column) for name, column in columns.items()}
    try:
        return pd.DataFrame(columns, index=named[0] if named and not is_joinable else None)
    except ValueError as error:
        raise InputError(f"The data must be columns of equal length: {error}.") from None


def _kind_of_labels(index: Any) -> tuple[str, bool] | None:
    """What two indexes must share to be joined, or None if this one cannot be."""
    if index is None or not index.is_unique:
        return None
    return index.dtype.kind, getattr(index, "tz", None) is None


def _from_dataset(dataset: Any) -> Any:
    """Its coordinates are no variables, but any that holds dates becomes a column."""
    bounds = {
        own.attrs.get("bounds", own.encoding.get("bounds")) for own in dataset.coords.values()
    }
    dataset = dataset.drop_vars(
        name
        for name in dataset.variables
        if name in bounds or str(name).endswith(("_bnds", "_bounds"))
    ).squeeze(drop=True)
    # A variable without dimensions, such as a map projection, describes the others.
    dataset = dataset[[name for name, own in dataset.data_vars.items() if own.ndim]]
    if len(dataset.sizes) != 1:
        raise InputError(
            f"The Dataset has the dimensions {list(dataset.sizes)}, but a record has one. Choose "
            "a place with .sel()."
        )
    frame = dataset.to_dataframe()
    dated = [
        name
        for name, own in dataset.coords.items()
        if own.ndim
        and name not in (*frame.index.names, *dataset.dims)
        and (own.dtype.kind == "M" or hasattr(own.values[0], "calendar"))
    ]
    return frame[[*dated, *dataset.data_vars]]


def _from_data_array(array: Any) -> Any:
    """One variable; or several, side by side along the shorter of two dimensions."""
    array = array.squeeze(drop=True)
    if array.ndim != 2:
        return _from_dataset(array.to_dataset(name="x" if array.name is None else array.name))
    across = min(reversed(array.dims), key=array.sizes.get)
    if across not in array.coords:
        array = array.assign_coords({across: default_names(array.sizes[across])})
    return _from_dataset(array.to_dataset(dim=across))


def default_names(count: int) -> list[str]:
    return list("xyz"[:count]) if count <= 3 else [f"x{i + 1}" for i in range(count)]
