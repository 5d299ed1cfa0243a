"""The ends of a margin, and what to say of an answer that rests on one."""

import math

import numpy as np

from .._arrays import Floats, expit
from .base import Margin
from .empirical import EmpiricalMargin
from .pareto.margin import GPDMargin, tails_of
from .varying.margin import reference_of
from .varying.rounding import ATOM


def has_gpd(margin: Margin, side: int) -> bool:
    """At the end of the copula's scale at 1 (side 1), or at the other (−1)."""
    return len(tails_of(reference_of(margin))) > (side < 0)


def is_empirical(margin: Margin, side: int) -> bool:
    return isinstance(reference_of(margin), EmpiricalMargin | GPDMargin) and not has_gpd(
        margin, side
    )


def is_high(margin: Margin, side: int) -> bool:
    return (side > 0) == (margin.tail == "upper")


def end_of(margin: Margin, side: int) -> float:
    return float(margin.isf(0.0) if is_high(margin, side) else margin.ppf(0.0))


def remedy(margin: Margin, side: int) -> str:
    return (
        "Use GPD margins."
        if side > 0
        else f'Fit a GPD tail to that end of {margin.name}, with tail="both".'
    )


def end_warnings(margin: Margin, logits: Floats, sides: tuple[int, ...] = (1, -1)) -> list[str]:
    """For each empirical end that a quantile at these logits stops at."""
    found, reference = [], reference_of(margin)
    for side in (side for side in sides if is_empirical(margin, side)):
        end, high = end_of(reference, side), is_high(margin, side)
        share = float(reference._split(np.asarray(end), inclusive=not high)[int(high)])
        is_limit = side < 0 and (
            end_of(margin, side) == 0 or share > max(ATOM, 1 / math.sqrt(_count(reference)))
        )
        if not is_limit and (expit(-side * logits) <= share).any():
            found.append(
                f"The result stops at the most extreme {margin.name} observed, its "
                f"{'highest' if high else 'lowest'}, as an empirical margin cannot extrapolate. "
                + remedy(margin, side)
            )
    return found


def _count(margin: Margin) -> int:
    body = margin._body if isinstance(margin, GPDMargin) else margin
    return body._size if isinstance(body, EmpiricalMargin) else 1
