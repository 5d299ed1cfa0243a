"""Data on uniform margins: making them from ranks, and checking them before a fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from .._copulas.inputs import as_numbers
from .._errors import InputError
from .._limits import MAX_ROWS

Uniform = Float[np.ndarray, "n 2"]

MIN_ROWS = 10
_REMEDY = "Put the data on uniform margins first, with wc.pseudo_observations(data)."


def pseudo_observations(x: Any) -> Float[np.ndarray, "n ..."]:
    """Each column's ranks divided by n + 1. Tied values share their average rank."""
    values = np.asarray(as_numbers(x, "The data"))
    if values.ndim not in (1, 2) or len(values) < 2 or values.size == 0:
        raise InputError(
            f"The data must have shape (n, 2) or (n,), one row an observation, with at least "
            f"2 rows; got {values.shape}."
        )
    columns = values.reshape(len(values), -1)
    if len(values) == 2 < columns.shape[1]:
        raise InputError(f"The data have shape {values.shape}. Transpose them to (n, 2).")
    _require_usable(columns, x)
    ranks = np.empty(columns.shape)
    for j, column in enumerate(columns.T):
        order = np.argsort(column)
        ranks[order, j] = _average_ranks(column[order])
    return (ranks / (len(values) + 1)).reshape(values.shape)


def checked_uniform(uv: Any) -> Uniform:
    """The data as an array, if a copula can be fitted to them."""
    values = np.asarray(as_numbers(uv, "The data"))
    if values.ndim != 2 or values.shape[1] != 2:
        raise InputError(
            f"The data must have shape (n, 2), one (u, v) pair a row; got {values.shape}. "
            "np.column_stack([u, v]) joins two columns."
        )
    n = len(values)
    if not MIN_ROWS <= n <= MAX_ROWS:
        raise InputError(
            f"A fit needs at least {MIN_ROWS} rows and at most {MAX_ROWS:,}; got {n:,}."
        )
    _require_usable(values, uv)
    if values.min() < 0 or values.max() > 1:
        raise InputError(
            f"A copula is fitted to values between 0 and 1, but these run from {values.min():g} "
            f"to {values.max():g}. {_REMEDY}"
        )
    if (on_edge := (values == 0) | (values == 1)).any():
        raise InputError(
            f"Values of exactly 0 or 1 have no density, and occur in {_name_rows(on_edge, uv)}. "
            "wc.pseudo_observations(data) divides ranks by n + 1 to avoid them."
        )
    for j, column in enumerate(np.sort(values.T)):
        if (distance := _distance_from_uniform(column)) > max(0.3, 3.5 / math.sqrt(n)):
            raise InputError(_not_uniform(_name_column(j, column_names(uv)), distance))
    return values


def data_warnings(
    values: Uniform, names: Sequence[Any] | None, *, ties: bool = True
) -> tuple[str, ...]:
    """Reasons to doubt any copula fitted to these checked data. Margins report their own ties."""
    messages, n = [], len(values)
    for j, column in enumerate(np.sort(values.T)):
        name = _name_column(j, names)
        # Chance alone exceeds 2.5/√n once in 100,000 independent samples.
        if (distance := _distance_from_uniform(column)) > max(0.1, 2.5 / math.sqrt(n)):
            messages.append(_not_uniform(name, distance))
        if ties and (tied := _run_lengths(column).max()) >= max(n / 10, 5):
            messages.append(
                f"{name} has {tied / n:.0%} of its values tied. A copula takes the data as "
                "continuous, so its fit is only approximate."
            )
    return tuple(messages)


def _distance_from_uniform(ordered: Float[np.ndarray, " n"]) -> float:
    return np.abs(ordered - _average_ranks(ordered) / (len(ordered) + 1)).max()


def _not_uniform(name: str, distance: float) -> str:
    return (
        f"{name} is not uniform: its distribution function is up to {distance:.2f} away. {_REMEDY}"
    )


def _run_lengths(ordered: Float[np.ndarray, " n"]) -> np.ndarray:
    return np.diff(np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])))


def _average_ranks(ordered: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    runs = _run_lengths(ordered)
    return np.repeat(runs.cumsum() - (runs - 1) / 2, runs)


def _require_usable(values: Float[np.ndarray, "n columns"], source: Any) -> None:
    if (unusable := ~np.isfinite(values)).any():
        raise InputError(
            f"The data have NaN or infinite values in {_name_rows(unusable, source)}. "
            "Drop those rows first, for example with DataFrame.dropna()."
        )
    for j, column in enumerate(values.T):
        if column.min() == column.max():
            raise InputError(
                f"{_name_column(j, column_names(source))} is constant: every value is "
                f"{column[0]:g}. Dependence needs two columns that vary."
            )


def _name_rows(faulty: Bool[np.ndarray, "n columns"], source: Any) -> str:
    rows = np.flatnonzero(faulty.any(axis=1))
    is_frame = hasattr(source, "iloc")
    listed = ", ".join(map(str, source.index[rows[:10]] if is_frame else rows[:10]))
    more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
    basis = "by index label" if is_frame else "counting from 0"
    return f"row{'s' * (len(rows) > 1)} {listed}{more} ({basis})"


def column_names(source: Any) -> Sequence[Any] | None:
    return getattr(source, "columns", None)


def _name_column(index: int, names: Sequence[Any] | None) -> str:
    return f"Column {index if names is None else repr(names[index])}"
