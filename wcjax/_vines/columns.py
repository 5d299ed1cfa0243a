"""A record's values as they pass up the trees: each a point, or both ends of an interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Floats, expit
from .._copulas.base import Copula
from .._copulas.conditionals import conditional_of
from .._inference.data.interval_rules import as_points
from .._inference.data.samples import Boxes, Rows, Sample, boxed, middles, spans_of
from .._numerics.spans import log_odds

_FARTHEST = 30.0  # A fit takes values as probabilities, and these are still apart from 1.
_RULE = 2  # The level of the rule that averages over an interval.


class Column(NamedTuple):
    """Logits. The ends of an exact value are the value."""

    middles: Float[np.ndarray, " n"]
    ends: Float[np.ndarray, "2 n"]

    @property
    def is_exact(self) -> bool:
        return bool((self.ends[0] == self.ends[1]).all())


def columns_of(data: Sample) -> list[Column]:
    logits, spans = log_odds(middles(data), 1 - middles(data)).T, spans_of(data)
    return list(map(Column, logits, logits[:, None].repeat(2, 1) if spans is None else spans))


def pair_sample(columns: Sequence[Column], weights: Floats | None) -> Sample:
    u, v = columns
    points = expit(np.column_stack([u.middles, v.middles]).clip(-_FARTHEST, _FARTHEST))
    spans = np.stack([u.ends, v.ends])
    spans = np.where(np.isinf(spans), spans, spans.clip(-_FARTHEST, _FARTHEST))
    sample = boxed(points, spans, np.ones(points.shape, bool))
    return sample if weights is None else Boxes(points, spans_of(sample), weights)


def conditioned(copula: Copula, columns: Sequence[Column], side: int) -> Column:
    """The column on this side of the copula, given the other.

    Where that is an interval, the conditional cdf is averaged over it.
    """
    own, other, level = columns[side], columns[1 - side], conditional_of(copula, 1 - side).level
    logits = np.stack([other.middles, own.middles])
    spans = None if other.is_exact else np.stack([other.ends, logits[[1, 1]]])
    points = as_points(Rows(logits, np.ones(len(own.middles)), spans), _RULE)

    def moved(values: Floats) -> Floats:
        if points.groups is None:
            return np.asarray(level(other.middles, values))
        is_end = np.isinf(values)
        found = level(points.logits[0], np.where(is_end, 0.0, values)[points.groups])
        below, above = (points.pooled(-np.logaddexp(0, sign * found))[0] for sign in (-1, 1))
        return np.where(is_end, values, below - above)

    centres = moved(own.middles)
    ends = [centres, centres] if own.is_exact else list(map(moved, own.ends))
    return Column(centres, np.stack(ends))
