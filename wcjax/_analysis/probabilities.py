"""Probabilities, quantiles and return curves in users' units, from a copula and two margins."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._copulas.base import UPPER, Copula
from .._copulas.bulk import EXACT
from .._errors import InputError, warn
from .events import Event, Interval, Query
from .gpd import Floats
from .margin_base import Margin
from .margins import EmpiricalMargin, GPDMargin
from .rectangles import Span, conditional_mass, expit, quadrant_mass, rectangle_mass
from .solving import false_position

_LARGEST_LOGIT = 700.0
_CURVE_TOLERANCE = 1e-7


class Distribution(NamedTuple):
    """A copula on whose scale each margin's extreme end is at 1."""

    copula: Copula
    margins: Sequence[Margin]
    tolerance: float = EXACT  # The relative error allowed in a probability.

    def spans(self, event: Event) -> list[Span]:
        return [span_of(*pair) for pair in zip(self.margins, event.intervals, strict=True)]

    def probability(self, event: Event, given: Event | None = None) -> float:
        if given is None:
            return self._mass(self.spans(event), None)
        exact, total = self._condition(given)
        if (event & given).is_empty:
            return 0.0
        return min(self._mass(self.spans(event & given), exact) / total, 1.0)

    def probabilities(self, queries: Sequence[Query]) -> Floats:
        """Each `probability`, or NaN where its condition is impossible."""
        found = np.full(len(queries), np.nan)
        for i, query in enumerate(queries):
            with contextlib.suppress(InputError):
                found[i] = self.probability(*query)
        return found

    def checked_probability(self, event: Event, given: Event | None) -> float:
        """`probability`, with a warning if a margin makes it zero."""
        probability = self.probability(event, given)
        if math.isnan(probability):
            raise InputError(f"{self.copula!r} gives NaN for {event.label}. Run wc.check on it.")
        if probability == 0:
            for reason in self._empty_reasons(event).values():
                warn(f"The probability is 0. {reason}")
        return probability

    def conditional_quantile(self, axis: int, probabilities: Floats, given: Event) -> Floats:
        from scipy.optimize import brentq

        margin, spans = self.margins[axis], self.spans(given)
        if given.intervals[axis].is_exact:
            raise InputError(f"The condition already fixes {margin.name}. Ask about the other one.")
        exact, total = self._condition(given)
        own, sign = spans[axis], 1 if margin.tail == "upper" else -1

        def excess(z: float, p: float) -> float:
            """Rises with z through 0, and is worked out in whichever tail is the smaller."""
            side = sign if p > 0.5 else -sign
            spans[axis] = Span(z, own.high) if side > 0 else Span(own.low, z)
            share = max(self._mass(spans, exact) / total, 1e-300)
            return side * math.log(min(p, 1 - p) / share)

        def solve(p: float) -> float:
            limits = np.clip(own, -_LARGEST_LOGIT, _LARGEST_LOGIT)
            for reach in (4.0, 12.0, 36.0, _LARGEST_LOGIT):
                low, high = np.clip([-reach, reach], *limits)
                if excess(low, p) <= 0 <= excess(high, p):
                    return float(brentq(excess, low, high, args=(p,), xtol=1e-10))
            raise InputError(f"The {p:g} quantile of {margin.name} is too extreme to compute.")

        logits = np.array([solve(p) for p in probabilities.ravel()])
        return values_at(margin, logits).reshape(probabilities.shape)

    def return_curve(self, probability: float, points: int) -> Floats:
        """Corners, in users' units, beyond which both variables lie with this probability."""
        # On exponential margins log P is almost straight along a ray, which suits false position.
        angle = np.linspace(0, 1, points)[1:-1]
        rays, target = np.column_stack([angle, 1 - angle]), math.log(probability)

        def gap(distance: Floats, rows: np.ndarray) -> Floats:
            corners = _logit_of_exponential(distance[:, None] * rays[rows])
            return np.log(np.maximum(quadrant_mass(self.copula, corners, UPPER), 1e-300)) - target

        # The Fréchet bounds bracket each root.
        nearest, farthest = np.full(len(rays), 1 - probability), -target / rays.max(axis=1)
        distances = false_position(gap, nearest, farthest, _CURVE_TOLERANCE)
        if np.isnan(distances).any():
            raise InputError("The return curve is too extreme to compute. Use a shorter period.")
        # The ends lie almost on the axes, as a margin may have no lowest value.
        edge = 1e-12
        corners = np.vstack([[edge, -target], distances[:, None] * rays, [-target, edge]])
        logits = _logit_of_exponential(corners).T
        return np.column_stack(list(map(values_at, self.margins, logits)))

    def _condition(self, given: Event) -> tuple[int | None, float]:
        """The axis given as an exact value that has no mass, if any, and the condition's mass."""
        spans = self.spans(given)
        exact = None
        for axis, (interval, span) in enumerate(zip(given.intervals, spans, strict=True)):
            if interval.is_exact and span.width == 0 and math.isfinite(span.low):
                exact = axis
        total = self._mass(spans, exact)
        if not total > 0:
            others = [text for axis, text in self._empty_reasons(given).items() if axis != exact]
            raise InputError(
                f"Cannot condition on {given.label}, which has probability zero. "
                + (" ".join(others) or "Use a less extreme condition.")
            )
        return exact, total

    def _mass(self, spans: list[Span], exact: int | None) -> float:
        if exact is None:
            return rectangle_mass(self.copula, spans[0], spans[1], self.tolerance)
        point = np.array([spans[exact].low])
        return float(conditional_mass(self.copula, exact, point, spans[1 - exact])[0])

    def _empty_reasons(self, event: Event) -> dict[int, str]:
        """For each axis whose interval has no mass, why not."""
        parts = zip(self.margins, event.intervals, self.spans(event), strict=True)
        return {
            axis: _why_empty(margin, interval, span)
            for axis, (margin, interval, span) in enumerate(parts)
            if span.width == 0
        }


def span_of(margin: Margin, interval: Interval) -> Span:
    """The part of the copula's scale that maps into `interval`."""

    def logit(end: float, inclusive: bool) -> float:
        if math.isinf(end):
            return end
        below, above = margin._split(np.asarray(end), inclusive=inclusive)
        with np.errstate(divide="ignore"):
            return float(np.log(below) - np.log(above))

    low = logit(interval.lower, not interval.lower_closed)
    high = logit(interval.upper, interval.upper_closed)
    return Span(low, high) if margin.tail == "upper" else Span(-high, -low)


def values_at(margin: Margin, logits: Floats) -> Floats:
    """Logits of the copula's scale, in the margin's units."""
    z = logits if margin.tail == "upper" else -logits
    return np.where(z > 0, margin.isf(expit(-z)), margin.ppf(expit(z)))


def _logit_of_exponential(x: Floats) -> Floats:
    return x + np.log(-np.expm1(-x))


def _why_empty(margin: Margin, interval: Interval, span: Span) -> str:
    label, name = interval.label(margin.name), margin.name
    if math.isfinite(span.low):
        if interval.is_exact:
            return f"The single value {label} has no mass. Use a range."
        return f"The margin of {name} has no mass in {label}: no value falls there. Widen it."
    if span.low > 0 and isinstance(margin, GPDMargin):
        end = float(margin._from_uniform(1.0))
        return (
            f"{label} is past the end of the fitted tail of {name}, {end:.5g}. That end is only an "
            "estimate: a bootstrap shows how sure it is."
        )
    if isinstance(margin, GPDMargin | EmpiricalMargin):
        return (
            f"{label} is outside the data, at an end where the margin is empirical and cannot "
            f"extrapolate. Fit a GPD tail to that end of {name}."
        )
    return f"{label} is outside the distribution given for {name}."
