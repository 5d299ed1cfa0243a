"""Probabilities and quantiles in users' units, from copulas and two margins."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.evaluation.bulk import EXACT
from .._errors import InputError, warn
from .._events.parser import Query
from .._events.regions import Event, Interval, Region, union
from .._margins.base import Margin
from .._margins.end_points import end_of, has_gpd, is_empirical, is_high, remedy
from .._margins.scales import to_logits
from .._margins.varying.average import local_logits, values_at
from .._margins.varying.margin import VaryingMargin, at_nodes, densities_at, is_atom
from .rectangles import LARGEST_LOGIT, ROUGH, Span, conditional_mass, rectangle_mass

_NEGLIGIBLE = 1e-12  # A condition's share of the most that a probability could be.


class Dependence(NamedTuple):
    """The copula under each of some weighted conditions. By default there is just one."""

    copulas: Sequence[Copula]
    strata: np.ndarray = np.zeros(1, int)  # Which copula each condition has.
    weights: Floats = np.ones(1)

    def each(self, strata: np.ndarray | None = None) -> Iterator[tuple[Copula, np.ndarray]]:
        """Each copula, with its conditions or its places in `strata`."""
        for i, copula in enumerate(self.copulas):
            if (own := np.flatnonzero((self.strata if strata is None else strata) == i)).size:
                yield copula, own

    def mean(self, measure: Callable[[Copula], Any]) -> Any:
        return sum(
            self.weights[own].sum() * np.asarray(measure(copula)) for copula, own in self.each()
        )


class Point(NamedTuple):
    """A variable that is given as an exact value, which has no mass of its own."""

    axis: int
    value: float


class Distribution(NamedTuple):
    """On the copulas' scale, each margin's extreme end is at 1."""

    dependence: Dependence
    margins: Sequence[Margin]
    tolerance: float = EXACT  # The relative error allowed in a probability.

    @property
    def is_average(self) -> bool:
        return len(self.dependence.weights) > 1

    def spans(self, box: Event) -> list[Span]:
        """Under each condition."""
        found = map(span_of, map(at_nodes, self.margins), box.intervals)
        return [Span(*np.broadcast_arrays(*own, self.dependence.weights)[:2]) for own in found]

    def probability(self, event: Region, given: Region | None = None) -> float:
        point, total = (None, 1.0) if given is None else self.condition(given)
        return min(self._total(event if given is None else event & given, point) / total, 1.0)

    def probabilities(self, queries: Sequence[Query]) -> Floats:
        """Each `probability`, or NaN where its condition is impossible."""
        found = np.full(len(queries), np.nan)
        for i, query in enumerate(queries):
            with contextlib.suppress(InputError):
                found[i] = self.probability(*query)
        return found

    def checked_probability(self, event: Region, given: Region | None) -> float:
        """`probability`, with a warning for any part of the event that a margin rules out."""
        probability = self.probability(event, given)
        if math.isnan(probability):
            copula = self.dependence.copulas[0]
            raise InputError(f"{copula!r} gives NaN for {event.label}. Run wc.check on it.")
        if probability == 0 or len(event.boxes) > 1:
            subject = "Part of the event has probability" if probability else "The probability is"
            for reason in self._empty_reasons(event, self._point(given) if given else None):
                warn(f"{subject} 0. {reason}")
        return probability

    def quantile_logits(self, axis: int, probabilities: Floats, given: Region) -> Floats:
        """Of one variable's conditional quantiles, on its margin's own scale."""
        from scipy.optimize import brentq

        margin, boxes = self.margins[axis], list(map(self.spans, given.pieces))
        if (
            len({box.intervals[axis] for box in given.boxes}) == 1
            and given.boxes[0].intervals[axis].is_exact
        ):
            raise InputError(f"The condition already fixes {margin.name}. Ask about the other one.")
        (point, total), sign = self.condition(given), 1 if margin.tail == "upper" else -1

        def excess(z: float, p: float) -> float:
            """Rises with z through 0, and is worked out in whichever tail is the smaller."""
            side, cut = sign if p > 0.5 else -sign, local_logits(margin, np.asarray(z))
            half = [Span(), Span()]
            half[axis] = Span(low=cut) if side > 0 else Span(high=cut)
            mass = sum(self.masses(list(map(Span.within, box, half)), point).sum() for box in boxes)
            return side * math.log(min(p, 1 - p) / max(mass / total, 1e-300))

        def solve(p: float) -> float:
            for reach in (4.0, 12.0, 36.0, LARGEST_LOGIT):
                if excess(-reach, p) <= 0 <= excess(reach, p):
                    return float(brentq(excess, -reach, reach, args=(p,), xtol=1e-10))
            raise InputError(f"The {p:g} quantile of {margin.name} is too extreme to compute.")

        return np.reshape([solve(p) for p in probabilities.ravel()], probabilities.shape)

    def values(self, logits: Floats) -> Floats:
        """Points in users' units, from their logits under the margins as they are averaged."""
        return np.column_stack(list(map(values_at, self.margins, logits.T)))

    def condition(self, given: Region) -> tuple[Point | None, float]:
        """Any exact value in it, and its mass."""
        point = self._point(given)
        if not (total := self._total(given, point)) > 0:
            raise InputError(
                f"Cannot condition on {given.label}, which has probability zero. "
                + (" ".join(self._empty_reasons(given, point)) or "Use a less extreme condition.")
            )
        return point, total

    def masses(self, spans: list[Span], point: Point | None) -> Floats:
        """What each condition adds to a rectangle's mass or, along a `point`, to its density."""
        weights = self.dependence.weights
        if point is None:
            ceilings = weights * np.minimum(spans[0].width, spans[1].width)
        else:
            ceilings = weights * densities_at(self.margins[point.axis], point.value)
            weights = ceilings = ceilings * np.isfinite(spans[point.axis].low)
        # Averaging is itself good to only about three digits.
        tolerance = max(self.tolerance, ROUGH * self.is_average)
        strata = np.where(ceilings > _NEGLIGIBLE * ceilings.max(), self.dependence.strata, -1)
        found = np.zeros(len(weights))
        for copula, own in self.dependence.each(strata):
            u, v = (span.where(own) for span in spans)
            if point is None:
                found[own] = rectangle_mass(copula, u, v, tolerance)
            else:
                fixed, free = (v, u) if point.axis else (u, v)
                found[own] = conditional_mass(copula, point.axis, fixed.low, free)
        return weights * found

    def _total(self, region: Region, point: Point | None) -> float:
        return float(sum(self.masses(self.spans(box), point).sum() for box in region.pieces))

    def _point(self, given: Region) -> Point | None:
        for axis in (1, 0):
            margin, (interval, *others) = (
                self.margins[axis],
                {b.intervals[axis] for b in given.boxes},
            )
            if interval.is_exact and not others:
                span, value = span_of(margin, interval), interval.lower
                has_mass = (
                    is_atom(margin, value) if isinstance(margin, VaryingMargin) else span.width
                )
                if not has_mass and math.isfinite(span.low):
                    return Point(axis, value)
        return None

    def _empty_reasons(self, region: Region, point: Point | None) -> list[str]:
        """For each interval that has no mass, why not."""
        reasons = (
            _why_empty(margin, interval, span)
            for box in region.boxes
            for axis, (margin, interval) in enumerate(zip(self.margins, box.intervals, strict=True))
            if (span := span_of(margin, interval)).width == 0 and point != (axis, interval.lower)
        )
        return list(dict.fromkeys(reasons))


def within_reach(event: Region, margins: Sequence[Margin]) -> Region:
    """The event, with any bound past the end of a fitted margin brought back to that end."""

    def moved(margin: Margin, interval: Interval) -> Interval:
        span = span_of(margin, interval)
        side = 1 if span.low > 0 else -1
        if (
            span.width
            or math.isfinite(span.low)
            or not (has_gpd(margin, side) or is_empirical(margin, side))
        ):
            return interval
        end = end_of(margin, side)
        return Interval(lower=end) if is_high(margin, side) else Interval(upper=end)

    boxes = (Event(box.names, tuple(map(moved, margins, box.intervals))) for box in event.boxes)
    return union(event.names, boxes)


def span_of(margin: Margin, interval: Interval) -> Span:
    """The part of the copula's scale that maps into `interval`."""
    low = to_logits(margin, interval.lower, inclusive=not interval.lower_closed)
    high = to_logits(margin, interval.upper, inclusive=interval.upper_closed)
    return Span(low, high) if margin.tail == "upper" else Span(high, low)


def _why_empty(margin: Margin, interval: Interval, span: Span) -> str:
    label, name, side = interval.label(margin.name), margin.name, 1 if span.low > 0 else -1
    if math.isfinite(span.low):
        if interval.is_exact:
            return f"The single value {label} has no mass. Use a range."
        return f"The margin of {name} has no mass in {label}: no value falls there. Widen it."
    if has_gpd(margin, side):
        return (
            f"{label} is past the end of the fitted tail of {name}, {end_of(margin, side):.5g}. "
            "That end is only an estimate: a bootstrap gives an upper limit."
        )
    if is_empirical(margin, side):
        return (
            f"{label} is outside the data, at an end where the margin is empirical and cannot "
            f"extrapolate. {remedy(margin, side)}"
        )
    return f"{label} is outside the distribution given for {name}."
