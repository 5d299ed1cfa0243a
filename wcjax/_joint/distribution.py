"""Densities, probabilities and quantiles in users' units, from margins and their dependence.

Each is written once, and with no checks. It serves a fitted model, a stack of a bootstrap's
replicates, and a model or bounds that JAX is tracing.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Floats
from .._copulas.evaluation.masses import EXACT, ROUGH
from .._events.parser import Query
from .._events.regions import Interval, Region
from .._margins.base import Margin, sign_of
from .._margins.scales import has_mass_at, log_density, to_logits, to_mid_logits
from .._margins.varying.margin import at_nodes, densities_at, local_logits, values_at
from .._numerics.roots import increasing_root, root_between
from .._numerics.spans import EMPTY, LARGEST_LOGIT, Span, log_or_minus_infinity
from .._runtime.pytrees import constant, namespace, select
from .dependence.protocol import Dependence

_NEGLIGIBLE = 1e-12  # A condition's share of the most that a probability could be.
_HAIR = 1e-5  # In logits. A value with no mass is given as a span this far to either side.
_MOST_CELLS = 2**20  # Of rows by conditions, at one time.

# A span for each variable. Their shape is that of a stack, and then (questions, boxes, conditions).
Boxes = list[Span]


class Point(NamedTuple):
    """A variable that is given as an exact value."""

    value: Any
    is_massless: Any


class Condition(NamedTuple):
    """What is given."""

    boxes: Boxes
    weights: Floats  # Of the conditions. Along a massless point they turn masses into densities.
    points: dict[int, Point]
    total: Float[np.ndarray, "*stack 1"]


@dataclasses.dataclass(frozen=True)
class Distribution:
    """Margins and their dependence, under each of some weighted conditions. By default just one."""

    margins: Sequence[Margin]
    dependence: Dependence
    weights: Floats = dataclasses.field(default_factory=lambda: np.ones(1))
    tolerance: float = EXACT  # The relative error allowed in a probability.
    stack: tuple[int, ...] = ()  # The shape of the replicates' axis, which all answers then have.

    def __getitem__(self, replicate: int) -> "Distribution":
        margins, dependence = select(self.margins, replicate), self.dependence.replicate(replicate)
        return Distribution(margins, dependence, self.weights, self.tolerance)

    @property
    def is_average(self) -> bool:
        return len(self.weights) > 1

    def logpdf(self, rows: Float[np.ndarray, "n variables"]) -> Floats:
        xp = namespace(self.margins, self.dependence, rows)
        if xp is np and (parts := math.ceil(len(rows) * len(self.weights) / _MOST_CELLS)) > 1:
            return np.concatenate(list(map(self.logpdf, np.array_split(rows, parts))))
        local, columns = list(map(at_nodes, self.margins)), rows.T[..., None]
        logs = sum(map(log_density, local, columns)) + xp.log(self.weights)
        logits = xp.broadcast_arrays(*map(to_mid_logits, local, columns), logs)[:-1]
        logits = xp.stack(logits, axis=-1).clip(-LARGEST_LOGIT, LARGEST_LOGIT)
        logs = logs + self.dependence.log_density(
            xp.where(xp.isfinite(logs)[..., None], logits, 0.0)
        )
        top = constant(xp.maximum(logs.max(axis=1), -1e300))
        return top + log_or_minus_infinity(xp.exp(logs - top[:, None]).sum(axis=1))

    def probability(self, event: Region, given: Region | None = None) -> Floats:
        """NaN if the condition is impossible."""
        if given is None:
            return self._total(self._boxes(event), self.weights)[..., 0].clip(max=1.0)
        condition, boxes = self.condition(given), self._boxes(event)
        for axis, (value, is_massless) in condition.points.items():
            holds = [box.intervals[axis].contains(value) for box in event.pieces]
            all_or_none = Span().where(namespace(holds).stack(holds)[:, None], EMPTY)
            boxes[axis] = all_or_none.where(is_massless, boxes[axis])
        shape = (*self.stack, 1, -1, len(self.weights))
        crossed = [
            mine.at(np.s_[..., None, :]).within(theirs.at(np.s_[..., None, :, :]))
            for mine, theirs in zip(boxes, condition.boxes, strict=True)
        ]
        both = [Span(low.reshape(shape), high.reshape(shape)) for low, high in crossed]
        with np.errstate(invalid="ignore"):
            return (self._total(both, condition.weights) / condition.total)[..., 0].clip(max=1.0)

    def probabilities(self, queries: Sequence[Query]) -> Float[np.ndarray, "*stack queries"]:
        found = np.reshape([self.probability(*query) for query in queries], (-1, *self.stack))
        return found.T

    def quantile_logits(self, axis: int, levels: Floats, condition: Condition) -> Floats:
        """Of one variable's conditional quantiles, on its margin's scale. NaN if too extreme."""
        margin, boxes = self.margins[axis], list(condition.boxes)
        xp = namespace(self.margins, self.dependence, levels, condition)
        # Each is worked out in whichever tail is the smaller.
        side = sign_of(margin) * xp.where(levels > 0.5, 1.0, -1.0)
        log_wanted = xp.log(xp.where(levels > 0.5, 1 - levels, levels))

        def excess(z: Floats) -> Floats:
            """It rises with z through 0."""
            cut = local_logits(margin, z)[..., None, :]
            half = Span(low=cut).where(side[:, None, None] > 0, Span(high=cut))
            halved = [*boxes[:axis], boxes[axis].within(half), *boxes[axis + 1 :]]
            with np.errstate(invalid="ignore"):
                share = self._total(halved, condition.weights) / condition.total
            return side * (log_wanted - xp.log(xp.maximum(share, 1e-300)))

        if xp is not np:
            found = increasing_root(
                excess, constant(-side * log_wanted), -LARGEST_LOGIT, LARGEST_LOGIT
            )
            return xp.where(xp.abs(found) > LARGEST_LOGIT - 1, np.nan, found)
        # Far ends are costly, so the bracket moves out only as far as it must.
        low, high = (np.full((*self.stack, len(levels)), end) for end in (-4.0, 4.0))
        for reach in (12.0, 36.0, LARGEST_LOGIT, np.nan):
            is_below, is_above = excess(low) > 0, excess(high) < 0
            if not (is_below | is_above).any():
                break
            low, high = (
                np.select([is_below, is_above], [-reach, high], low),
                np.select([is_below, is_above], [low, reach], high),
            )
        return root_between(excess, low, high, self.tolerance / 100)

    def quantiles(self, axis: int, logits: Floats) -> Floats:
        """One variable's values, from their logits under its margin as it is averaged."""
        xp = namespace(self.margins, logits)
        is_known = ~xp.isnan(logits)
        return xp.where(
            is_known, values_at(self.margins[axis], xp.where(is_known, logits, 0.0)), np.nan
        )

    def values(self, logits: Floats) -> Floats:
        """Points in users' units, from their logits on the last axis."""
        return np.stack([self.quantiles(i, logits[..., i]) for i in range(logits.shape[-1])], -1)

    def condition(self, given: Region) -> Condition:
        boxes, weights, points = self._boxes(given), self.weights, {}
        for axis, margin in enumerate(self.margins):
            if (value := given.exact_value(axis)) is None:
                continue
            xp = namespace(margin, value)
            x = xp.broadcast_to(value, (*self.stack, 1))
            points[axis] = point = Point(value, ~has_mass_at(margin, x)[..., None, None])
            hair = Span(boxes[axis].low - _HAIR, boxes[axis].low + _HAIR)
            width = hair.width[..., :1, :]
            density = densities_at(margin, x)[..., None, None, :]
            factors = xp.where(width > 0, density, 0.0) / xp.where(width > 0, width, 1.0)
            boxes[axis] = hair.where(point.is_massless, boxes[axis])
            weights = weights * xp.where(point.is_massless, factors, 1.0)
        return Condition(boxes, weights, points, self._total(boxes, weights))

    def masses(self, boxes: Boxes, weights: Floats) -> Floats:
        """What each box adds under each condition."""
        xp = namespace(boxes, weights)
        ceilings = weights * functools.reduce(xp.minimum, (span.width for span in boxes))
        is_negligible = ceilings < _NEGLIGIBLE * ceilings.max(axis=(-2, -1), keepdims=True)
        shape = (-1, *ceilings.shape[-3:])
        kept = (EMPTY.where(is_negligible, span) for span in boxes)
        spans = [Span(low.reshape(shape), high.reshape(shape)) for low, high in kept]
        # Averaging is itself good to only about three digits.
        tolerance = max(self.tolerance, ROUGH) if self.is_average else self.tolerance
        return weights * self.dependence.masses(spans, tolerance).reshape(ceilings.shape)

    def _total(self, boxes: Boxes, weights: Floats) -> Floats:
        return self.masses(boxes, weights).sum(axis=(-2, -1))

    def _boxes(self, region: Region) -> Boxes:
        """As one question, whose boxes do not overlap."""
        boxes, shape = [], (*self.stack, len(self.weights))
        for axis, margin in enumerate(map(at_nodes, self.margins)):
            spans = [
                span_of(margin, box.intervals[axis], (*self.stack, 1)) for box in region.pieces
            ]
            xp = namespace(spans)
            low, high = (
                [xp.broadcast_to(end, shape) for end in ends] for ends in zip(*spans, strict=True)
            )
            boxes.append(
                Span(xp.stack(low, axis=-2), xp.stack(high, axis=-2)).at(np.s_[..., None, :, :])
            )
        return boxes


def span_of(margin: Margin, interval: Interval, shape: tuple[int, ...] = ()) -> Span:
    """The part of the copula's scale that maps into `interval`."""

    def logits(bound: Any, inclusive: bool) -> Any:
        if isinstance(bound, float) and math.isinf(bound):
            return sign_of(margin) * bound
        return to_logits(margin, namespace(bound).broadcast_to(bound, shape), inclusive=inclusive)

    ends = (
        logits(interval.lower, not interval.lower_closed),
        logits(interval.upper, interval.upper_closed),
    )
    return Span(*ends[:: sign_of(margin)])
