"""Checking the data of a vine's fit, with their ties, censoring and weights."""

from typing import Any

import numpy as np

from .._arrays import as_floats
from .._copulas.inputs import as_probabilities
from .._errors import InputError
from .._inference.data.pseudo_observations import Ties, as_sample
from .._inference.data.samples import Sample, boxed, weighted
from .._numerics.spans import log_odds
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
    width = checked_dimension(shape[1])
    data, doubts = as_sample(u, ties, width) if censored is None else _censored(u, ties, censored)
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


def _censored(u: Any, ties: Ties, censored: Any) -> tuple[Sample, tuple[str, ...]]:
    values, flags = as_probabilities(u, "u"), as_floats(censored, "censored")
    if flags.shape != values.shape or not np.isin(flags, (-1, 0, 1)).all():
        raise InputError(
            f"censored must have the data's shape, {values.shape}, and hold 1 where the real value "
            "is at least the one given, −1 where it is at most that, and 0 where it is exact."
        )
    # Limits are not uniform, but the middles of their intervals nearly are.
    points = np.select([flags < 0, flags > 0], [values / 2, (1 + values) / 2], values)
    data, doubts = as_sample(points, ties, values.shape[1])
    low, high = np.stack([column.ends for column in columns_of(data)], axis=2)
    # A limit that is a midrank stands for all the ranks of its tie.
    limits = log_odds(values, 1 - values)
    low = np.select([flags < 0, flags > 0], [-np.inf, np.minimum(low, limits)], low)
    high = np.select([flags < 0, flags > 0], [np.maximum(high, limits), np.inf], high)
    return boxed(points, np.stack([low.T, high.T], axis=1), np.ones(points.shape, bool)), doubts
