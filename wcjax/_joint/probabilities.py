"""Probabilities and quantiles in users' units, from a copula and two margins."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.bulk import EXACT
from .._errors import InputError, warn
from .._margins.base import Margin
from .._margins.empirical import EmpiricalMargin
from .._margins.scales import from_logits, from_uniform, to_logit
from .._margins.tailed import GPDMargin
from .events import Event, Interval, Query
from .rectangles import LARGEST_LOGIT, Span, conditional_mass, rectangle_mass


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
            limits = np.clip(own, -LARGEST_LOGIT, LARGEST_LOGIT)
            for reach in (4.0, 12.0, 36.0, LARGEST_LOGIT):
                low, high = np.clip([-reach, reach], *limits)
                if excess(low, p) <= 0 <= excess(high, p):
                    return float(brentq(excess, low, high, args=(p,), xtol=1e-10))
            raise InputError(f"The {p:g} quantile of {margin.name} is too extreme to compute.")

        logits = np.array([solve(p) for p in probabilities.ravel()])
        return from_logits(margin, logits).reshape(probabilities.shape)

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

    low = to_logit(margin, interval.lower, inclusive=not interval.lower_closed)
    high = to_logit(margin, interval.upper, inclusive=interval.upper_closed)
    return Span(low, high) if margin.tail == "upper" else Span(high, low)


def _why_empty(margin: Margin, interval: Interval, span: Span) -> str:
    label, name = interval.label(margin.name), margin.name
    if math.isfinite(span.low):
        if interval.is_exact:
            return f"The single value {label} has no mass. Use a range."
        return f"The margin of {name} has no mass in {label}: no value falls there. Widen it."
    if span.low > 0 and isinstance(margin, GPDMargin):
        end = float(from_uniform(margin, 1.0))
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
