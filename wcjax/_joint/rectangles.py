"""The mass of a rectangle under a copula, with its relative precision kept in every corner.

A side of a rectangle is a `Span` of logits, which holds both u and 1 − u to full precision.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, expit
from .._copulas.base import Copula
from .._copulas.evaluation.bulk import EXACT
from .._copulas.evaluation.quadrants import log_masses
from .._copulas.rotations import SIGNS, Rotated

ROUGH = 2e-4  # A tolerance that gives three digits, as a replicate needs.
# Past this logit, u keeps fewer than ten digits of 1 − u, so the axis is reflected.
_FAR = 14.0
# The share of its largest term that a difference must keep for its digits to be trusted.
_SOUND_SHARE = 1e-3
LARGEST_LOGIT, _WHOLE = 700.0, 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEGREES = {signs: degrees for degrees, signs in SIGNS.items()}


class Span(NamedTuple):
    """The logits from `low` to `high`. Arrays hold one span for each of several conditions."""

    low: Any = -math.inf
    high: Any = math.inf

    @property
    def width(self) -> Any:
        """Its probability."""
        with np.errstate(invalid="ignore", over="ignore"):
            width = expit(self.high) * expit(-self.low) * -np.expm1(np.subtract(*self))
        return np.where(self.low < self.high, width, 0.0)[()]

    def within(self, other: "Span") -> "Span":
        return Span(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def where(self, chosen: Any) -> "Span":
        return Span(self.low[chosen], self.high[chosen])

    def form(self) -> np.ndarray:
        """A number that spans share if `as_differences` writes them alike. 3 is the whole line."""
        is_endless = (self.low == -math.inf) + 2 * (self.high == math.inf)
        return np.where(is_endless, is_endless, 4 * (self.low > -self.high))

    def as_differences(self) -> list[tuple[float, list[Floats]]]:
        """Ways to write spans of one form as a half-line less a shorter one: a side (1 is above)
        and the ends."""
        above, below = (1.0, [self.low, self.high]), (-1.0, [self.high, self.low])
        ways = {
            0: [below, above],
            4: [above, below],
            1: [(-1.0, [self.high])],
            2: [(1.0, [self.low])],
        }
        return ways[int(self.form()[0])]


def rectangle_mass(copula: Copula, u: Span, v: Span, tolerance: float = EXACT) -> Any:
    """P(U in u, V in v), to about this relative error."""
    ends = np.broadcast_arrays(*u, *v)
    u, v = Span(*map(np.ravel, ends[:2])), Span(*map(np.ravel, ends[2:]))
    mass, forms = np.minimum(u.width, v.width), 5 * u.form() + v.form()
    is_open = (mass > 0) & (u.form() != _WHOLE) & (v.form() != _WHOLE)
    for form in np.unique(forms[is_open]):
        own = is_open & (forms == form)
        mass[own] = np.minimum(_alike(copula, u.where(own), v.where(own), tolerance), mass[own])
    return mass.reshape(ends[0].shape)[()]


def _alike(copula: Copula, u: Span, v: Span, tolerance: float) -> Floats:
    mass, left = np.empty(len(u.low)), np.arange(len(u.low))
    for (u_side, xs), (v_side, ys) in itertools.product(u.as_differences(), v.as_differences()):
        corners = np.array(list(itertools.product(xs, ys)))[..., left].swapaxes(1, 2)
        # A difference magnifies the errors of its terms.
        allowed = tolerance if len(corners) == 1 else max(tolerance / 100, EXACT)
        terms = quadrant_mass(copula, corners, np.array([u_side, v_side]), allowed)
        mass[left] = np.outer([1, -1][: len(xs)], [1, -1][: len(ys)]).ravel() @ terms
        if not (left := left[mass[left] < _SOUND_SHARE * terms[0]]).size:
            return mass
    # Every difference cancels, so one span is too narrow for the density to change much over it.
    is_v = (v.high - v.low < u.high - u.low)[left]
    for axis, (narrow, other) in enumerate([(u, v), (v, u)]):
        if (own := left[is_v == axis, None]).size:
            half = (narrow.high - narrow.low)[own] / 2
            z = narrow.low[own] + half * (1 + _NODES)
            weights = half * _WEIGHTS * expit(z) * expit(-z)
            mass[own[:, 0]] = (weights * conditional_mass(copula, axis, z, other.where(own))).sum(1)
    return mass


def quadrant_mass(
    copula: Copula, corners: Floats, sides: Floats, tolerance: float = EXACT
) -> Floats:
    """The mass above (side 1) or below (side −1) each row of logits in `corners`."""
    return np.exp(log_masses(copula, corners.clip(-LARGEST_LOGIT, LARGEST_LOGIT), sides, tolerance))


def conditional_mass(copula: Copula, axis: int, given: Floats, span: Span) -> Floats:
    """The probability of `span`, given each of these logits of U (axis 0) or V (axis 1)."""
    shape = np.shape(given)
    given, *ends = map(np.ravel, np.broadcast_arrays(given, *span))
    span = Span(*ends)
    mass, forms = span.width, 2 * span.form() + (given > _FAR)
    is_open = (mass > 0) & (span.form() != _WHOLE)
    for form in np.unique(forms[is_open]):
        own = is_open & (forms == form)
        mass[own] = _alike_given(copula, axis, given[own], span.where(own))
    return mass.reshape(shape)


def _alike_given(copula: Copula, axis: int, given: Floats, span: Span) -> Floats:
    best, lowest = np.zeros(len(given)), np.full(len(given), np.inf)
    for side, ends in span.as_differences():
        # The conditional cdf is precise near 0, so a half-line above is reflected to lie below.
        order = slice(None, None, -1 if axis else 1)
        signs = np.array([-1 if given[0] > _FAR else 1, -side])
        points = expit(signs * np.stack(np.broadcast_arrays(given, ends), axis=-1))
        reflected = _reflected(copula, signs[order])
        terms = np.asarray(reflected.conditional_cdf(points[..., order], "v" if axis else "u"))
        mass = np.maximum([1, -1][: len(ends)] @ terms, 0.0)
        best, lowest = np.where(terms[0] < lowest, mass, best), np.minimum(terms[0], lowest)
        if (best >= _SOUND_SHARE * lowest).all():
            break
    return best


def _reflected(copula: Copula, signs: Any) -> Copula:
    degrees = _DEGREES[int(signs[0]), int(signs[1])]
    return Rotated(copula, degrees) if degrees else copula
