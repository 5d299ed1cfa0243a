"""Data on uniform margins: making them from ranks, and checking them before a fit."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NoReturn, get_args

import numpy as np
from jaxtyping import Bool, Float

from ..._arrays import as_floats
from ..._errors import InputError
from ..._limits import MAX_ROWS
from .samples import Boxes, Sample, Uniform, boxed

Ties = Literal["interval", "midrank"]

MIN_ROWS = 10
_REMEDY = "Put the data on uniform margins first, with wc.pseudo_observations(data)."


def pseudo_observations(x: Any) -> Float[np.ndarray, "n ..."]:
    """Each column's ranks divided by n + 1. Tied values share their average rank."""
    values = as_floats(x, "The data")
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
        ranks[order, j] = _average_ranks(_run_lengths(column[order]))
    return (ranks / (len(values) + 1)).reshape(values.shape)


def checked_ties(ties: Any) -> Ties:
    if ties not in get_args(Ties):
        raise InputError(f'ties must be "interval" or "midrank"; got {ties!r}.')
    return ties


def stand_for_intervals(column: Float[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    """Which values do: the tied ones or, if most of them are tied, all, as they were all rounded.

    The commonest value does not count towards that, since zeros do not make the rest discrete.
    """
    _, kind, counts = np.unique(column, return_inverse=True, return_counts=True)
    others = np.delete(counts, counts.argmax())
    return (counts[kind] > 1) | (2 * others[others > 1].sum() > others.sum())


def as_sample(uv: Any, ties: Ties = "midrank", width: int = 2) -> tuple[Sample, tuple[str, ...]]:
    """`vetted` data. Under "interval", tied values stand for the ranks that they share."""
    if isinstance(uv, Boxes):
        return uv, ()
    points, doubts = vetted(uv, ties=checked_ties(ties) == "midrank", width=width)
    if ties == "midrank":
        return points, doubts
    counts = np.array(
        [[np.searchsorted(np.sort(x), x, side) for side in ("left", "right")] for x in points.T]
    )
    with np.errstate(divide="ignore"):
        spans = np.log(counts / (len(points) - counts))
    return boxed(points, spans, np.column_stack(list(map(stand_for_intervals, points.T)))), doubts


def vetted(
    uv: Any, names: Sequence[Any] | None = None, *, ties: bool = True, width: int = 2
) -> tuple[Uniform, tuple[str, ...]]:
    """The data as an array, if a copula can be fitted to them, and reasons to doubt any fit.

    `ties=False` is for margins, which report their own. A vine checks its `width` first.
    """
    values = as_floats(uv, "The data")
    if values.ndim != 2 or values.shape[1] != width:
        raise InputError(
            f"The data must have shape (n, 2), one (u, v) pair a row; got {values.shape}. "
            "np.column_stack([u, v]) joins two columns."
        )
    n = len(values)
    if not MIN_ROWS <= n <= MAX_ROWS:
        raise InputError(
            f"A fit needs at least {MIN_ROWS} rows and at most {MAX_ROWS:,}; got {n:,}."
        )
    columns = list(map(np.sort, values.T))
    if not all(0 < column[0] < column[-1] < 1 for column in columns):  # NaN sorts last.
        _refuse(values, uv)
    doubts = []
    for j, column in enumerate(columns):
        name = _name_column(j, names or _column_names(uv))
        runs = _run_lengths(column)
        distance = np.abs(column - _average_ranks(runs) / (n + 1)).max()
        if distance > max(0.3, 3.5 / math.sqrt(n)):
            raise InputError(_not_uniform(name, distance))
        # Chance alone exceeds 2.5/√n once in 100,000 independent samples.
        if distance > max(0.1, 2.5 / math.sqrt(n)):
            doubts.append(_not_uniform(name, distance))
        if ties and len(runs) < n and (tied := runs.max()) >= max(n / 10, 5):
            doubts.append(
                f"{name} has {tied / n:.0%} of its values tied. A copula takes the data as "
                'continuous, so its fit is only approximate. ties="interval" allows for them.'
            )
    return values, tuple(doubts)


def _refuse(values: Uniform, source: Any) -> NoReturn:
    """Say why these are not columns that vary strictly between 0 and 1."""
    _require_usable(values, source)
    if values.min() < 0 or values.max() > 1:
        raise InputError(
            f"A copula is fitted to values between 0 and 1, but these run from {values.min():g} "
            f"to {values.max():g}. {_REMEDY}"
        )
    rows = _name_rows((values == 0) | (values == 1), source)
    raise InputError(
        f"Values of exactly 0 or 1 have no density, and occur in {rows}. "
        "wc.pseudo_observations(data) divides ranks by n + 1 to avoid them."
    )


def _not_uniform(name: str, distance: float) -> str:
    return (
        f"{name} is not uniform: its distribution function is up to {distance:.2f} away. {_REMEDY}"
    )


def _run_lengths(ordered: Float[np.ndarray, " n"]) -> np.ndarray:
    (ends,) = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]).nonzero()
    return ends[1:] - ends[:-1]


def _average_ranks(runs: np.ndarray) -> Float[np.ndarray, " n"]:
    """Of sorted values, from their `_run_lengths`."""
    last = runs.cumsum()
    return last if last[-1] == len(runs) else (last - (runs - 1) / 2).repeat(runs)


def _require_usable(values: Float[np.ndarray, "n columns"], source: Any) -> None:
    if (unusable := ~np.isfinite(values)).any():
        raise InputError(
            f"The data have NaN or infinite values in {_name_rows(unusable, source)}. "
            "Drop those rows first, for example with DataFrame.dropna()."
        )
    for j, column in enumerate(values.T):
        if column.min() == column.max():
            raise InputError(
                f"{_name_column(j, _column_names(source))} is constant: every value is "
                f"{column[0]:g}. Dependence needs two columns that vary."
            )


def _name_rows(faulty: Bool[np.ndarray, "n columns"], source: Any) -> str:
    rows = np.flatnonzero(faulty.any(axis=1))
    is_frame = hasattr(source, "iloc")
    listed = ", ".join(map(str, source.index[rows[:10]] if is_frame else rows[:10]))
    more = f" and {len(rows) - 10:,} more" if len(rows) > 10 else ""
    basis = "by index label" if is_frame else "counting from 0"
    return f"{'rows' if len(rows) > 1 else 'row'} {listed}{more} ({basis})"


def _column_names(source: Any) -> Sequence[Any] | None:
    return getattr(source, "columns", None)


def _name_column(index: int, names: Sequence[Any] | None) -> str:
    return f"Column {index if names is None else repr(names[index])}"
