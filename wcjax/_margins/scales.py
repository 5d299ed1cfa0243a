"""Between a margin's units and the copula's scale, on which its extreme end is at 1."""

import math

import numpy as np
from jax.scipy.special import expit
from numpy.typing import ArrayLike

from .._arrays import Floats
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
