"""A column on its way to dates. Its index numbers the rows, and is named "line" or "row"."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._arrays import Floats
from .._chronology import Dates
from .._errors import InputError
from .._recording import MISSING

Rows = NDArray[np.bool_]

NO_DATE = np.datetime64("NaT", "us")
DAY = np.timedelta64(1, "D")


class UnclearDates(InputError):
    """The remedy is kept apart, since it names options that only a file has."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


@dataclasses.dataclass(frozen=True)
class Dated:
    """The dates of rows.

    Attributes:
        dates: NaT where a row has none, or none that could be read.
        surplus: Which rows fall on a day of a model's calendar that the real one lacks.
        notes: What was assumed.
    """

    dates: Dates
    surplus: Rows
    notes: tuple[str, ...] = ()

    @classmethod
    def plainly(cls, dates: Any, *notes: str) -> "Dated":
        """From NumPy's or pandas' dates. Those with a zone become UTC."""
        index = pd.DatetimeIndex(dates)
        naive = index if index.tz is None else index.tz_convert(None)
        return cls(naive.to_numpy().astype("datetime64[us]"), np.zeros(len(index), bool), notes)


def as_text(cell: Any) -> str:
    """A cell on one line, or "" if it is missing."""
    text = f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())
    return "" if text.lower() in MISSING else text


def distinct_texts(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Which text each row has, and those texts. Working on them alone saves most of the time."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    return codes, [as_text(cell) for cell in cells.tolist()]


def as_number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def as_numbers(column: pd.Series) -> Floats:
    """NaN where a cell holds no number."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    codes, texts = distinct_texts(column)
    return np.array(list(map(as_number, texts)))[codes]


def as_durations(seconds: Floats) -> NDArray[np.timedelta64]:
    """NaT where they are missing, or too long for any calendar."""
    is_known = np.abs(seconds) < 3e11
    ticks = (np.where(is_known, seconds, 0) * 1e6).round().astype("timedelta64[us]")
    return np.where(is_known, ticks, np.timedelta64("NaT", "us"))


def is_elapsed_time(durations: pd.Series) -> bool:
    """Whether they only rise or fall, as the time since some start does. Others are a variable."""
    present = durations.dropna()
    return present.is_monotonic_increasing or present.is_monotonic_decreasing


def first_of(column: pd.Series, rows: Rows) -> str:
    """Such as "Line 7 has 'soon'", for the first of these rows."""
    at = int(rows.argmax())
    return f"{column.index.name.title()} {column.index[at]} has {as_text(column.iloc[at])[:60]!r}"
