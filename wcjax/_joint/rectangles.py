"""The mass of a rectangle under a copula, with its relative precision kept in every corner.

A side of a rectangle is a `Span` of logits, which holds both u and 1 − u to full precision.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from jax.scipy.special import expit

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.bulk import EXACT
from .._copulas.masses import log_masses
from .._copulas.rotations import SIGNS, Rotated

ROUGH = 2e-4  # A tolerance that gives three digits, as a replicate needs.
# Past this logit, u keeps fewer than ten digits of 1 − u, so the axis is reflected.
_FAR = 14.0
# The share of its largest term that a difference must keep for its digits to be trusted.
_SOUND_SHARE = 1e-3
LARGEST_LOGIT = 700.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEGREES = {signs: degrees for degrees, signs in SIGNS.items()}


class Span(NamedTuple):
    """The logits from `low` to `high`."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def width(self) -> float:
        """Its probability."""
        if self.low >= self.high:
            return 0.0
        return float(expit(self.high) * expit(-self.low) * -np.expm1(self.low - self.high))

    @property
    def is_everything(self) -> bool:
        return self == Span()

    def as_differences(self) -> list[tuple[float, list[float]]]:
        """Ways to write it as a half-line less a shorter one: a side (1 is above) and the ends."""
        if self.high == math.inf:
            return [(1.0, [self.low])]
        if self.low == -math.inf:
            return [(-1.0, [self.high])]
        ways = [(1.0, [self.low, self.high]), (-1.0, [self.high, self.low])]
        return ways if self.low + self.high > 0 else ways[::-1]


def rectangle_mass(copula: Copula, u: Span, v: Span, tolerance: float = EXACT) -> float:
    """P(U in u, V in v), to about this relative error."""
    ceiling = min(u.width, v.width)
    if ceiling == 0 or u.is_everything or v.is_everything:
        return ceiling
    for (u_side, xs), (v_side, ys) in itertools.product(u.as_differences(), v.as_differences()):
        corners = np.array(list(itertools.product(xs, ys)))
        # A difference magnifies the errors of its terms.
        allowed = tolerance if len(corners) == 1 else max(tolerance / 100, EXACT)
        terms = quadrant_mass(copula, corners, np.array([u_side, v_side]), allowed)
        signs = np.outer([1, -1][: len(xs)], [1, -1][: len(ys)]).ravel()
        if not (mass := float(signs @ terms)) < _SOUND_SHARE * terms[0]:
            return min(mass, ceiling)
    # Every difference cancels, so one span is too narrow for the density to change much over it.
    axis = int(v.high - v.low < u.high - u.low)
    narrow, other = (v, u) if axis else (u, v)
    half = (narrow.high - narrow.low) / 2
    z = narrow.low + half * (1 + _NODES)
    weights = half * _WEIGHTS * expit(z) * expit(-z)
    return min(float(weights @ conditional_mass(copula, axis, z, other)), ceiling)


def quadrant_mass(
    copula: Copula, corners: Floats, sides: Floats, tolerance: float = EXACT
) -> Floats:
    """The mass above (side 1) or below (side −1) each row of logits in `corners`."""
    return np.exp(log_masses(copula, corners.clip(-LARGEST_LOGIT, LARGEST_LOGIT), sides, tolerance))


def conditional_mass(copula: Copula, axis: int, given: Floats, span: Span) -> Floats:
    """The probability of `span`, given each of these logits of U (axis 0) or V (axis 1)."""
    if span.width == 0 or span.is_everything:
        return np.full(len(given), span.width)
    options = []
    for side, ends in span.as_differences():
        # The conditional cdf is precise near 0, so a half-line above is reflected to lie below.
        order = slice(None, None, -1 if axis else 1)
        signs = np.array([-1 if given.max() > _FAR else 1, -side])
        points = expit(signs * np.stack(np.broadcast_arrays(given[:, None], ends), axis=-1))
        cdf = _reflected(copula, signs[order]).conditional_cdf(
            points[..., order], given="v" if axis else "u"
        )
        terms = np.asarray(cdf)
        mass = np.maximum(terms @ [1, -1][: len(ends)], 0.0)
        if (mass >= _SOUND_SHARE * terms[:, 0]).all():
            return mass
        options.append((terms.max(), mass))
    return min(options, key=lambda option: option[0])[1]


def _reflected(copula: Copula, signs: Any) -> Copula:
    degrees = _DEGREES[int(signs[0]), int(signs[1])]
    return Rotated(copula, degrees) if degrees else copula
