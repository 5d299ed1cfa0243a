"""The copula's scale of an averaged margin, and where it lies under each condition."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats, expit
from ..base import Margin
from ..scales import from_logits
from .margin import VaryingMargin

_LEVELS = 3 * np.sinh(np.linspace(-3.2, 3.2, 321))


class _Table(NamedTuple):
    """Cuts just below and just above ascending values, with the mass on either side of each."""

    values: Float[np.ndarray, " cuts"]
    each: Float[np.ndarray, "2 cuts conditions"]
    average: Float[np.ndarray, "2 cuts"]

    def places(self, z: Floats) -> tuple[np.ndarray, Floats]:
        """The cut below each logit, and how far it is to the next."""
        numbers, (below, above) = np.arange(len(self.values)), self.average
        found = np.where(
            z < 0, np.interp(expit(z), below, numbers), np.interp(-expit(-z), -above, numbers)
        )
        first = np.minimum(found.astype(int), len(numbers) - 2)
        # Worked out afresh, as a tiny fraction is lost in `found`.
        side = (z >= 0) * 1
        start, stop = self.average[side, first], self.average[side, first + 1]
        with np.errstate(invalid="ignore", divide="ignore"):
            return first, np.nan_to_num((expit(-np.abs(z)) - start) / (stop - start)).clip(0, 1)


@functools.lru_cache(maxsize=8)
def _table(margin: VaryingMargin) -> _Table:
    weights = margin._nodes.weights
    values = np.sort(from_logits(margin._local, _LEVELS[:, None]), axis=None)
    values = np.unique(np.append(values[:: min(len(weights), 512)], values[-1]))
    sides = [margin._local._split(values[:, None], inclusive=own) for own in (False, True)]
    each = np.moveaxis(np.array(sides), 0, 2).reshape(2, -1, len(weights))
    ends = np.eye(2)[..., None].repeat(len(weights), axis=2)
    each = np.concatenate([ends[:, 1:], each, ends[:, :1]], axis=1)
    return _Table(np.pad(values.repeat(2), 1, "edge"), each, each @ weights)


def local_logits(margin: Margin, z: Floats) -> Float[np.ndarray, "*z conditions"]:
    """Where the average's logits `z` lie under each condition."""
    if not isinstance(margin, VaryingMargin) or len(margin._nodes.weights) == 1:
        return z[..., None]
    table, sign = _table(margin), 1 if margin.tail == "upper" else -1
    first, fraction = table.places(sign * z)
    low, high = table.each[:, first], table.each[:, first + 1]
    below, above = (1 - fraction[..., None]) * low + fraction[..., None] * high
    with np.errstate(divide="ignore"):
        return sign * (np.log(below) - np.log(above))


def values_at(margin: Margin, z: Floats) -> Floats:
    """`from_logits`, read from a table if the margin is an average."""
    if not isinstance(margin, VaryingMargin):
        return from_logits(margin, z)
    if len(margin._nodes.weights) == 1:
        return from_logits(margin._local, z[..., None])[..., 0]
    table = _table(margin)
    first, fraction = table.places(z if margin.tail == "upper" else -z)
    low, high = table.values[first], table.values[first + 1]
    return margin._cells.recorded(low + fraction * (high - low))
