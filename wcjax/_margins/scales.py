"""Between a margin's units and the copula's scale, on which its extreme end is at 1."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, expit
from .._errors import InputError
from .base import Margin

_INSIDE = np.finfo(float).tiny, np.nextafter(1.0, 0.0)


def to_uniform(margin: Margin, x: ArrayLike) -> Floats:
    """Data on the copula's scale, strictly inside (0, 1)."""
    u = margin._mid_probability(margin._checked_points(x))
    return np.clip(u, *_INSIDE)


def from_uniform(margin: Margin, u: ArrayLike) -> Floats:
    """Values from the copula's scale: uniform `u` gives exactly this distribution."""
    return margin.ppf(u) if margin.tail == "upper" else margin.isf(u)


def to_logits(margin: Margin, x: ArrayLike, *, inclusive: bool) -> Floats:
    """The logit, on the copula's scale, of a cut just above x if `inclusive`, else just below."""
    x = np.asarray(x, float)
    below, above = margin._split(np.where(np.isinf(x), 0.0, x), inclusive=inclusive)
    with np.errstate(divide="ignore"):
        z = np.where(np.isinf(x), x, np.log(below) - np.log(above))
    return z if margin.tail == "upper" else -z


def from_logits(margin: Margin, logits: Floats) -> Floats:
    """`from_uniform`, with all its digits at both ends."""
    z = logits if margin.tail == "upper" else -logits
    return np.where(z > 0, margin.isf(expit(-z)), margin.ppf(expit(z)))


def half_steps(margin: Margin, x: Floats) -> Floats:
    """How far each recorded value may be from the real one, where the margin is continuous."""
    return np.broadcast_to(margin._half_steps(x), x.shape)


def to_spans(margin: Margin, x: Floats, flags: np.ndarray) -> tuple[Floats, Floats]:
    """The logits of the lower and upper ends of what each recorded value stands for, and its
    middle on the copula's scale."""
    low, high, is_halved = margin._ends(x, flags)
    if (is_void := (flags != 0) & ((low[1] == 0) | (high[0] == 0))).any():
        raise InputError(
            f"{is_void.sum():,} {margin.name} values are censored at a limit, such as "
            f"{x[is_void][0]:g}, that its margin puts nothing beyond. Check the flags."
        )
    with np.errstate(divide="ignore"):
        spans = np.log([low[0], high[0]]) - np.log([low[1], high[1]])
    middles = (low + high)[int(margin.tail != "upper")] / 2
    if not is_halved.all():
        exact = to_uniform(margin, np.where(is_halved, x[is_halved.argmin()], x))
        middles = np.where(is_halved, middles, exact)
    return spans if margin.tail == "upper" else -spans[::-1], middles.clip(*_INSIDE)
