"""What to say of an event that a margin rules out. These checks need known values, not traced."""

import math
from collections.abc import Sequence

from ..._errors import InputError, warn
from ..._events.regions import Event, Interval, Region, union
from ..._margins.base import Margin
from ..._margins.end_points import end_of, has_gpd, is_empirical, is_high, remedy
from ..._numerics.spans import Span
from ..distribution import Condition, Distribution, span_of


def checked_probability(distribution: Distribution, event: Region, given: Region | None) -> float:
    """The probability, with a warning for any part of the event that a margin rules out."""
    probability = float(distribution.probability(event, given))
    if math.isnan(probability):
        if given is not None:
            possible_condition(distribution, given)
        raise _not_a_number(event)
    if probability == 0 or len(event.boxes) > 1:
        subject = "Part of the event has probability" if probability else "The probability is"
        for reason in _empty_reasons(distribution, event, given):
            warn(f"{subject} 0. {reason}")
    return probability


def possible_condition(distribution: Distribution, given: Region) -> Condition:
    condition = distribution.condition(given)
    if math.isnan(condition.total.item()):
        raise _not_a_number(given)
    if not condition.total.item():
        reasons = " ".join(_empty_reasons(distribution, given, given))
        raise InputError(
            f"Cannot condition on {given.label}, which has probability zero. "
            + (reasons or "Use a less extreme condition.")
        )
    return condition


def _not_a_number(event: Region) -> InputError:
    return InputError(
        f"The model gives NaN for {event.label}. Check any parameters that you have replaced, and "
        "run wc.check on its copula."
    )


def _empty_reasons(distribution: Distribution, region: Region, given: Region | None) -> list[str]:
    """For each interval that has no mass, why not. An exact value that is given needs none."""
    reasons = []
    for box in region.boxes:
        for axis, (margin, interval) in enumerate(
            zip(distribution.margins, box.intervals, strict=True)
        ):
            span = span_of(margin, interval)
            is_given = given is not None and given.exact_value(axis) == interval.lower
            if span.width == 0 and not (is_given and math.isfinite(span.low)):
                reasons.append(_why_empty(margin, interval, span))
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
