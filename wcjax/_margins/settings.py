"""A user's options for a margin, checked and turned into those of each of its tails."""

import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .base import Tail
from .pareto.fit import FittedTail, checked_quantile, checked_setting
from .pareto.grid import ShapePrior
from .pareto.limits import Limit, Range, checked_range, limit_at

Ends = Literal["upper", "lower", "both"]
Quantile = float | Literal["auto"]

USUAL_QUANTILE = 0.9


class Settings(NamedTuple):
    """`fit_joint`'s options for one margin."""

    kind: Any
    quantile: Quantile
    threshold: Any
    tail: Ends
    limits: Any = None


class TailSetting(NamedTuple):
    """An automatic tail has a `prior`. Its `quantile` is only where a season may stretch it."""

    side: float
    quantile: float
    threshold: float | None
    prior: ShapePrior | None = None
    limit: Limit | None = None


def facing(tail: Ends) -> Tail:
    """The end that is at 1 on the copula's scale."""
    if tail not in get_args(Ends):
        raise InputError(f"tail must be 'upper' or 'lower', or 'both'; got {tail!r}.")
    return "upper" if tail == "both" else tail


def range_of(settings: Settings, name: str, values: Floats) -> Range:
    """Unless it is given a lower limit, a variable that was never negative keeps above 0."""
    given = (None, None) if settings.limits is None else settings.limits
    low, high = checked_range(given, values, name)
    is_positive = values.min() >= 0 if is_automatic(settings.quantile) else values.min() > 0
    return (0.0 if is_positive and next(iter(given)) is None else low), high


def is_automatic(quantile: Quantile) -> bool:
    return isinstance(quantile, str) and quantile == "auto"


def tail_settings(
    settings: Settings, name: str, values: Floats, limits: Range
) -> list[TailSetting]:
    threshold, tail, is_auto = settings.threshold, settings.tail, is_automatic(settings.quantile)
    quantile = USUAL_QUANTILE if is_auto else checked_quantile(settings.quantile)
    sides = {"upper": [1.0], "lower": [-1.0], "both": [1.0, -1.0]}[tail]
    if tail == "both" and threshold is not None and np.shape(threshold) != (2,):
        raise InputError(f"With a GPD at each end, {name} takes two thresholds: (lower, upper).")
    thresholds = [threshold] * 2 if tail != "both" or threshold is None else threshold[::-1]
    checked = [
        None if own is None else checked_setting(own, "threshold", "finite", -math.inf, math.inf)
        for own in thresholds
    ]
    # An atom such as that of dry days is the end itself, and has no tail beyond it.
    at_lowest = np.mean(values == values.min())
    if (
        tail == "both"
        and checked[1] is None
        and at_lowest > max((1 - quantile) / 2, 1 / len(values))
    ):
        sides = sides[:1]
    return [
        TailSetting(
            side,
            quantile,
            own,
            ShapePrior() if is_auto and own is None else None,
            limit_at(limits, side, values),
        )
        for side, own in zip(sides, checked, strict=False)
    ]


def settings_of(tails: tuple[FittedTail, ...], facing: Tail) -> list[TailSetting]:
    """Those that gave these tails."""
    return [
        TailSetting(
            side,
            tail.quantile if tail.prior is None else USUAL_QUANTILE,
            tail.threshold if tail.threshold_is_fixed else None,
            tail.prior,
            tail.limit,
        )
        for side, tail in zip((1.0, -1.0) if facing == "upper" else (-1.0,), tails, strict=False)
    ]
