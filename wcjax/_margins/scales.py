"""Between a margin's units and the copula's scale, on which its extreme end is at 1."""

import math

import numpy as np
from jax.scipy.special import expit
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .base import Margin


def to_uniform(margin: Margin, x: ArrayLike) -> Floats:
    """Data on the copula's scale, strictly inside (0, 1)."""
    u = margin._mid_probability(margin._checked_points(x))
    return np.clip(u, np.finfo(float).tiny, np.nextafter(1.0, 0.0))


def from_uniform(margin: Margin, u: ArrayLike) -> Floats:
    """Values from the copula's scale: uniform `u` gives exactly this distribution."""
    return margin.ppf(u) if margin.tail == "upper" else margin.isf(u)


def to_logit(margin: Margin, x: float, *, inclusive: bool) -> float:
    """The logit, on the copula's scale, of a cut just above x if `inclusive`, else just below."""
    if math.isfinite(x):
        below, above = margin._split(np.asarray(x), inclusive=inclusive)
        with np.errstate(divide="ignore"):
            x = float(np.log(below) - np.log(above))
    return x if margin.tail == "upper" else -x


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
    order, place = np.argsort(x), np.empty(len(x), int)  # In order, the searches are quick.
    x, flags, place[order] = x[order], flags[order], np.arange(len(x))
    reach, is_censored = half_steps(margin, x), flags != 0
    low = np.array(margin._split(x - reach, inclusive=False))
    high = np.array(margin._split(x + reach, inclusive=True))
    # A censored value lies strictly beyond its limit.
    low[:, is_censored] = margin._split(x[is_censored], inclusive=True)
    high[:, is_censored] = margin._split(x[is_censored], inclusive=False)
    low[:, flags < 0], high[:, flags > 0] = [[0.0], [1.0]], [[1.0], [0.0]]
    if (is_void := is_censored & ((low[1] == 0) | (high[0] == 0))).any():
        raise InputError(
            f"{is_void.sum():,} {margin.name} values are censored at a limit, such as "
            f"{x[is_void][0]:g}, that its margin puts nothing beyond. Check the flags."
        )
    with np.errstate(divide="ignore"):
        spans = np.log([low[0], high[0]]) - np.log([low[1], high[1]])
    middles = (low + high)[int(margin.tail != "upper")] / 2
    middles[flags == 0] = to_uniform(margin, x[flags == 0])
    return (spans if margin.tail == "upper" else -spans[::-1])[:, place], middles[place]
