"""Between a margin's units and the copula's scale, on which its extreme end is at 1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._numerics.spans import from_logit, log_odds
from .._runtime.pytrees import namespace
from .base import Margin, sign_of

_INSIDE = np.finfo(float).tiny, np.nextafter(1.0, 0.0)


def to_uniform(margin: Margin, x: ArrayLike) -> Floats:
    """Data on the copula's scale, strictly inside (0, 1)."""
    u = margin._mid_probability(margin._checked_points(x))
    return np.clip(u, *_INSIDE)


def from_uniform(margin: Margin, u: ArrayLike) -> Floats:
    """Values from the copula's scale: uniform `u` gives exactly this distribution."""
    return margin.ppf(u) if margin.tail == "upper" else margin.isf(u)


def to_logits(margin: Margin, x: Any, *, inclusive: bool) -> Floats:
    """The logit, on the copula's scale, of a cut just above x if `inclusive`, else just below."""
    xp = namespace(margin, x)
    z = log_odds(*margin._split(xp.where(xp.isinf(x), 0.0, x), inclusive=inclusive))
    return sign_of(margin) * xp.where(xp.isinf(x), x, z)


def to_mid_logits(margin: Margin, x: Floats) -> Floats:
    """The logit of the middle of any step at x."""
    (below, from_here), (through, above) = (margin._split(x, inclusive=i) for i in (False, True))
    return sign_of(margin) * log_odds(below + through, from_here + above)


def from_logits(margin: Margin, logits: Floats) -> Floats:
    """`from_uniform`, with all its digits at both ends."""
    xp, z = namespace(margin, logits), sign_of(margin) * logits
    # Each side is also worked out where it is not wanted, and must stay finite there.
    high = margin._quantile(from_logit(xp.where(z > 0, -z, 0.0)), is_above=True)
    low = margin._quantile(from_logit(xp.where(z > 0, 0.0, z)), is_above=False)
    return xp.where(z > 0, high, low)


def has_mass_at(margin: Margin, x: Floats) -> np.ndarray:
    return margin._has_mass_at(x)


def log_density(margin: Margin, x: Floats) -> Floats:
    """`logpdf`, unchecked."""
    return margin._log_density(x)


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
