"""Checking the data of a vine's fit, with their ties, censoring and weights."""

from typing import Any

import numpy as np

from .._arrays import as_floats
from .._errors import InputError
from .._inference.data.pseudo_observations import Ties, as_sample
from .._inference.data.samples import Sample, boxed, middles, weighted
from .columns import columns_of
from .vine import checked_dimension


def vine_sample(u: Any, ties: Ties, censored: Any, weights: Any) -> tuple[Sample, tuple[str, ...]]:
    """The data, and reasons to doubt any fit to them."""
    shape = as_floats(u, "The data").shape
    if len(shape) != 2 or shape[1] < 2:
        raise InputError(
            f"The data must have a row for each observation and a column for each of two or more "
            f"variables; got the shape {shape}."
        )
    data, doubts = as_sample(u, ties, checked_dimension(shape[1]))
    if censored is not None:
        data = _censored(data, as_floats(censored, "censored"))
    if weights is not None:
        weights = as_floats(weights, "weights")
        if weights.shape != shape[:1] or not ((weights > 0) & (weights < np.inf)).all():
            raise InputError(
                f"weights must be {shape[0]:,} positive, finite numbers, one for each row. Drop "
                "the rows that should have no weight."
            )
        data = weighted(data, weights / weights.max())
    return data, doubts


def names_of(u: Any) -> list[str] | None:
    """A data frame's, unless two are the same."""
    names = list(map(str, getattr(u, "columns", ())))
    return names if names and len(set(names)) == len(names) else None


def _censored(data: Sample, flags: np.ndarray) -> Sample:
    points = middles(data)
    if flags.shape != points.shape or not np.isin(flags, (-1, 0, 1)).all():
        raise InputError(
            f"censored must have the data's shape, {points.shape}, and hold 1 where the real value "
            "is at least the one given, −1 where it is at most that, and 0 where it is exact."
        )
    spans = np.stack([column.ends for column in columns_of(data)])
    spans[:, 0][flags.T < 0], spans[:, 1][flags.T > 0] = -np.inf, np.inf
    # The middle of an interval stands for it where a fit is only rough.
    centres = np.select([flags < 0, flags > 0], [points / 2, (1 + points) / 2], points)
    return boxed(centres, spans, np.ones(points.shape, bool))
