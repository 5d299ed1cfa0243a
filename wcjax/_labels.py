"""Pairing a labelled column, such as a pandas Series, with the rows that it describes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ._chronology import Dates
from ._errors import InputError

_REMEDY = "Align the two first, or pass .to_numpy() to pair the rows by position."


class RowLabels(NamedTuple):
    """What some rows are known by: a pandas index and their dates, if they have them.

    `stamps` is the column of pandas' dates that those came from, which knows of any time zone.
    """

    index: Any = None
    dates: Dates | None = None
    stamps: Any = None


def labelled(column: Any) -> Any:
    """An xarray DataArray of one dimension as a Series. Anything else is left as it is."""
    if hasattr(column, "coords") and hasattr(column, "dims") and not hasattr(column, "data_vars"):
        long = [dim for dim, size in column.sizes.items() if size > 1]
        if len(long) == 1:
            return column.squeeze(drop=True).to_series()
    return column


def index_of(data: Any) -> Any:
    """The pandas index of a frame, a Series or a DataArray, or else None."""
    data = labelled(data)
    return data.index if hasattr(data, "iloc") else None


def is_plain(index: Any) -> bool:
    """Whether it is absent or counts 0, 1, 2..., as pandas does for rows without labels."""
    if index is None:
        return True
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def index_dates(index: Any) -> Dates | None:
    """An index as dates, in UTC if they have a zone, or None if it holds something else."""
    import pandas as pd

    from ._dates.columns import UnclearDates, as_text
    from ._dates.reading import parse_column
    from ._dates.spellings import is_compact, is_date

    if isinstance(index, pd.MultiIndex):
        levels = (index_dates(index.get_level_values(i)) for i in range(index.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    is_typed = index.dtype.kind == "M" or isinstance(index.dtype, pd.PeriodDtype)
    texts = list(map(as_text, index[:5]))
    is_sure = is_typed or any(map(is_date, texts))
    if not texts or not (is_sure or all(map(is_compact, texts))):
        return None
    try:
        dates = parse_column(pd.Series(index).rename_axis("row")).dates
    except UnclearDates:
        return None
    return dates if is_sure or not np.isnat(dates).any() else None


def positions(index: Any, rows: RowLabels, subject: str, needed: Any = True) -> np.ndarray | None:
    """Where each row stands in a column with this index, or None if they pair by position.

    They do that if the labels are the same, or if either side has none. Rows that are not `needed`
    may lack a match, and then get any position.

    Raises:
        InputError: If both have labels, and those do not give each row one value.
    """
    import pandas as pd

    own = rows.index
    if index is None or (own is not None and index.equals(own)):
        return None
    is_nested = isinstance(index, pd.MultiIndex) and isinstance(own, pd.MultiIndex)
    dates = None if is_nested else index_dates(index)
    wanted = rows.dates if rows.dates is not None or own is None else index_dates(own)
    if dates is not None and wanted is not None:
        _check_zones(index, own if rows.stamps is None else rows.stamps, subject)
        if len(dates) == len(wanted) and ((dates == wanted) | np.isnat(dates)).all():
            return None
        return _matched(pd.Index(dates), pd.Index(wanted), subject, needed)
    if own is None:
        return None
    if is_plain(own) or is_plain(index):
        # A plain count is a set of labels only where the other side has been drawn from it.
        drawn, count = (index, len(own)) if is_plain(own) else (own, len(index))
        is_drawn = drawn.dtype.kind in "iu" and drawn.isin(range(count)).all()
        is_refilled = len(index) == len(own) and not drawn.is_unique  # As by `pd.concat`.
        if not is_drawn or is_refilled or (is_plain(own) and len(index) != len(own)):
            return None
    if is_nested and set(index.names) == set(own.names) and None not in own.names:
        index = index.reorder_levels(own.names)
    return _matched(index.to_flat_index(), own.to_flat_index(), subject, needed)


def is_reordered_count(first: Any, second: Any) -> bool:
    """Whether one index is 0, 1, 2... and the other has those in another order.

    The rows may then pair by label; or by position, if the first has only lost its labels.
    """
    if first is None or second is None or is_plain(first) == is_plain(second):
        return False
    other = second if is_plain(first) else first
    return len(first) == len(second) and other.dtype.kind in "iu" and is_plain(other.sort_values())


def is_out_of_order(index: Any, rows: RowLabels) -> bool:
    """Whether labels that are no dates, and that dated rows do not share, seem to be shuffled."""
    if index is None or rows.dates is None or index.is_monotonic_increasing:
        return False
    return not index.equals(rows.index) and index_dates(index) is None


def require_comparable(index: Any, rows: RowLabels, subject: str) -> None:
    """Refuse two indexes of which just one has labels, so that only position could pair them."""
    if index is None or rows.index is None or len(index) != len(rows.index):
        return
    is_dated = rows.dates is not None and index_dates(index) is not None
    if is_plain(index) != is_plain(rows.index) and not is_dated:
        raise InputError(f"The data and {subject} have different indexes. {_REMEDY}")


def aligned_columns(columns: Mapping[Any, Any], rows: RowLabels, what: str) -> dict[Any, Any]:
    """Columns in the order of the rows. Rows without labels take the first column's."""
    found = {}
    for name, column in columns.items():
        column = labelled(column)
        if is_reordered_count(index_of(column), rows.index):
            require_comparable(index_of(column), RowLabels(rows.index), repr(name))
        places = positions(index_of(column), rows, f"{what} {name!r}")
        found[name] = column if places is None else column.iloc[places]
        if (
            is_plain(rows.index)
            and rows.dates is None
            and (own := index_of(found[name])) is not None
        ):
            rows = RowLabels(own)
    return found


def _matched(labels: Any, wanted: Any, subject: str, needed: Any) -> np.ndarray:
    if labels.equals(wanted[::-1]) and not labels.is_unique:
        return np.arange(len(labels))[::-1]
    places = np.flatnonzero(labels.isin(wanted) & labels.notna())
    labels = labels[places]
    if not labels.is_unique:
        raise InputError(
            f"{subject} cannot be matched to the rows, as the two have different indexes and the "
            f"label {labels[labels.duplicated()][0]} is repeated. {_REMEDY}"
        )
    found = labels.get_indexer(wanted)
    if (is_absent := (found < 0) & needed).any() or not len(places):
        raise InputError(
            f"{subject} cannot be matched to the rows, as the two have different indexes: "
            f"{is_absent.sum():,} of {len(wanted):,} rows have no match, the first being "
            f"{wanted[is_absent.argmax()]}. {_REMEDY}"
        )
    return places[found]


def _check_zones(index: Any, own: Any, subject: str) -> None:
    if hasattr(index, "tz") and hasattr(own, "tz") and (index.tz is None) != (own.tz is None):
        zone = index.tz or own.tz
        if str(zone).upper() != "UTC":
            raise InputError(
                f"{subject} cannot be matched to the rows, as only one of the two has a time zone "
                f"({zone}). Give the other its zone with .tz_localize()."
            )
