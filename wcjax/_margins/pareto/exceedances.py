"""The data beyond a threshold, as the GPD's likelihood takes them."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._inference.data.samples import effective_counts
from ..._records.censoring import Flags
from ..base import sign_of
from ..empirical import EmpiricalMargin
from .likelihood import Excesses
from .limits import Limit

MIN_EXCEEDANCES = 10
FEWEST_KINDS = 3  # Of exact values, for two parameters.


class Exceedances(NamedTuple):
    exact: Floats  # The excesses of the values that are not censored, in ascending order.
    weights: Floats  # Theirs.
    rows: int  # With those that are censored beyond the threshold.
    intervals: Excesses  # All that the likelihood counts, the censored rows' limits included.


def outward(body: EmpiricalMargin) -> tuple[Floats, Flags]:
    """Its data and their flags, turned and ordered so that the most extreme come last."""
    assert body._data is not None
    sign = sign_of(body)
    return sign * body._data.values[::sign], sign * body._data.flags[::sign]


def between_steps(inner: float, outer: float, step: float) -> float:
    """A threshold between two neighbouring values that were rounded to this step."""
    return max(outer - step / 2, min(inner + step / 2, (inner + outer) / 2))


def exceedances_of(
    body: EmpiricalMargin, threshold: float, step: float, limit: Limit | None = None
) -> Exceedances:
    """With a `step`, each excess stands for the interval that rounds to it.

    A value on the `limit` is censored there, as the GPD is cut short.
    """
    (values, flags), sign = outward(body), sign_of(body)
    is_beyond = slice(np.searchsorted(values, sign * threshold, "right"), None)
    excesses, flags = values[is_beyond] - sign * threshold, flags[is_beyond]
    if limit is not None and limit.has_mass:
        is_on_limit = (values[is_beyond] == sign * limit.value) & (flags == 0)
        excesses, flags = np.maximum(excesses - is_on_limit * step / 2, 0), flags + is_on_limit
    weights = np.ones(len(excesses))
    if body._data is not None and body._data.weights is not None:
        weights = effective_counts(body._data.weights[::sign][is_beyond])

    def distinct(side: int) -> tuple[Floats, Floats]:
        own = excesses[flags == side]  # They are in order already.
        firsts = np.flatnonzero(own != np.append(-1.0, own[:-1]))
        return own[firsts], np.add.reduceat(weights[flags == side], firsts)

    exact, counts = distinct(0)
    intervals = Excesses(np.maximum(exact - step / 2, 0), exact + step / 2, counts)
    if not flags.any():
        return Exceedances(excesses, weights, len(excesses), intervals)
    (above, many), (below, some) = distinct(1), distinct(-1)
    # A value under a limit in the tail is in the tail itself only with some chance.
    in_body = body._split(np.asarray(threshold), inclusive=sign > 0)[sign < 0]
    chance = 1 - in_body / body._split(threshold + sign * below, inclusive=sign < 0)[sign < 0]
    censored = (above, above + np.inf, many), (0 * below, below, some * chance)
    intervals = Excesses(*map(np.concatenate, zip(intervals, *censored, strict=True)))
    return Exceedances(
        excesses[flags == 0], weights[flags == 0], int(np.sum(flags >= 0)), intervals
    )
