"""From a user's table to the columns of a design matrix."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..._labels import RowLabels, aligned_columns, index_of, positions, require_comparable

_MAX_LEVELS = 50

Columns = dict[str, Float[np.ndarray, "n terms"]]


@dataclasses.dataclass(frozen=True)
class Covariate:
    """A number with the range that was seen, or a factor whose first level is the reference."""

    name: str
    levels: tuple[str, ...] = ()
    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0

    @property
    def terms(self) -> list[str]:
        return [f"{self.name}[{level}]" for level in self.levels[1:]] or [self.name]

    @property
    def typical(self) -> Any:
        return self.levels[0] if self.levels else self.mean

    def as_plain(self, values: Any) -> list[Any]:
        """A column as Python text or numbers, which `encode` reads as it does the column."""
        return (_labels(values) if self.levels else np.asarray(values, float)).tolist()

    def encode(self, column: Any) -> Float[np.ndarray, "n terms"]:
        if not self.levels:
            if _is_factor(column):
                raise InputError(
                    f"The covariate {self.name!r} was a number in the fit, but is not here."
                )
            return column.to_numpy(float)[:, None]
        labels = _labels(column)
        if unknown := sorted(set(labels) - set(self.levels)):
            raise InputError(
                f"The factor {self.name!r} has no level {unknown[0]!r}. "
                f"Its levels are: {', '.join(self.levels)}."
            )
        return (labels[:, None] == np.array(self.levels[1:], object)).astype(float)


def describe(table: Any, name: str) -> Covariate:
    """Text and categories are factors; numbers and booleans are numbers."""
    column = _column(table, name)
    if column.nunique() < 2:
        raise InputError(
            f"The covariate {name!r} is constant, so it cannot have an effect. Leave it out."
        )
    if not _is_factor(column):
        values = column.to_numpy(float)
        return Covariate(name, (), float(values.min()), float(values.max()), float(values.mean()))
    seen = set(_labels(column))
    if len(seen) > _MAX_LEVELS:
        raise InputError(
            f"The covariate {name!r} is a factor with {len(seen):,} levels; at most {_MAX_LEVELS} "
            "are allowed. If it holds numbers, convert it with pandas.to_numeric."
        )
    order = _labels(column.cat.categories) if column.dtype == "category" else sorted(seen)
    return Covariate(name, tuple(level for level in order if level in seen))


def encode(covariates: Sequence[Covariate], table: Any, rows: int | None = None) -> Columns:
    """Each covariate's terms. Without `rows`, a single value stands for a whole column."""
    columns = {c.name: c.encode(_column(table, c.name)) for c in covariates}
    wanted = max(map(len, columns.values())) if rows is None else rows
    for name, column in columns.items():
        if len(column) != wanted and (rows is not None or len(column) != 1):
            raise InputError(
                f"The covariate {name!r} has {len(column):,} values, but there are {wanted:,} rows."
            )
    return {name: np.broadcast_to(c, (wanted, c.shape[1])) for name, c in columns.items()}


def aligned_with(uv: Any, table: Any) -> Any:
    """The covariates in the order of the rows, where both have labels."""
    rows = RowLabels(index_of(uv))
    if hasattr(table, "columns"):
        require_comparable(index_of(table), rows, "the covariates")
        found = positions(index_of(table), rows, "The covariates")
        return table if found is None else table.iloc[found]
    return aligned_columns(table, rows, "The covariate") if isinstance(table, Mapping) else table


def _column(table: Any, name: str) -> Any:
    import pandas as pd

    if not isinstance(table, Mapping | pd.DataFrame | pd.Series):
        raise InputError(
            f'Covariates come as a DataFrame or a dict, such as {{"year": years}}; '
            f"got {type(table).__name__}."
        )
    if name not in table:
        known = ", ".join(map(str, table.keys())) or "none"
        raise InputError(f"There is no covariate {name!r}. The columns are: {known}.")
    values = table[name]
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise InputError(
            f"The covariate {name!r} must be one column; got shape {np.shape(values)}."
        )
    if np.ndim(values) == 0 or not isinstance(values, list | pd.Series | pd.Index | pd.Categorical):
        values = np.ma.atleast_1d(values)
    column = pd.Series(values).infer_objects()
    if column.dtype.kind in "Mmc" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"The covariate {name!r} holds dates, times or complex values. Turn it into real "
            "numbers first, such as dates.dt.year + dates.dt.dayofyear / 365.25."
        )
    if len(faulty := np.flatnonzero(column.isna() | column.isin([np.inf, -np.inf]))):
        raise InputError(
            f"The covariate {name!r} has missing or infinite values in {len(faulty):,} rows, the "
            f"first being row {faulty[0]} (counting from 0). Drop those rows from the data and "
            "from the covariates."
        )
    return column


def _is_factor(column: Any) -> bool:
    return column.dtype.kind not in "biuf"


def _labels(values: Any) -> np.ndarray:
    """As text, in which 3 and 3.0 are the same level."""
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values.tolist())
    return np.array(list(map(str, whole)), object)
