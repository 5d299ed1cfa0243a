"""The data of a fit: points of the unit square, or rectangles where values are tied or censored."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from jaxtyping import Float

from ..._arrays import expit

P = ParamSpec("P")
T = TypeVar("T")

Uniform = Float[np.ndarray, "n 2"]
# The logits of each axis's lower and upper end. They are equal where a value is exact.
Spans = Float[np.ndarray, "2 2 n"]


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """Weighted rows in no order, on the logit scale. With `spans`, `logits` are their middles."""

    logits: Float[np.ndarray, "2 n"]
    weights: Float[np.ndarray, " n"]
    spans: Spans | None = None
    memory: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def where(self, chosen: np.ndarray) -> "Rows":
        spans = None if self.spans is None else self.spans.compress(chosen, axis=2)
        return Rows(self.logits.compress(chosen, axis=1), self.weights[chosen], spans)


@dataclasses.dataclass(frozen=True, eq=False)
class Boxes:
    """Rows in their order, of which some are known only to lie in a rectangle, or weigh more."""

    middles: Uniform
    spans: Spans | None
    weights: Float[np.ndarray, " n"] | None = None

    def __len__(self) -> int:
        return len(self.middles)

    def __getitem__(self, chosen: np.ndarray) -> "Boxes":
        rows = np.arange(len(self))[chosen]
        spans, weights = (
            None if own is None else own.take(rows, axis=-1) for own in (self.spans, self.weights)
        )
        return Boxes(self.middles.take(rows, axis=0), spans, weights)

    @functools.cached_property
    def distinct(self) -> Rows:
        if self.spans is None:
            return Rows(_logits(self.middles), weights_of(self))
        ends = self.spans.reshape(4, -1)
        # One key brings equal rows together, and sorts several times faster than four.
        key = (ends.clip(-1e3, 1e3) * np.sqrt([[1], [2], [3], [5]])).sum(axis=0)
        first, kind, _ = distinct_columns(ends, np.argsort(key))
        return Rows(
            _logits(self.middles.take(first, axis=0)),
            np.bincount(kind, weights_of(self)),
            self.spans.take(first, axis=2),
        )


Sample = Uniform | Boxes


def middles(sample: Sample) -> Uniform:
    return sample.middles if isinstance(sample, Boxes) else sample


def scattered(sample: Sample) -> Uniform:
    """With each interval's value drawn from it, so that the columns are truly uniform."""
    if (spans := spans_of(sample)) is None:
        return middles(sample)
    low, high = expit(spans).transpose(1, 2, 0)
    return low + (high - low) * np.random.default_rng(0).random(low.shape)


def spans_of(sample: Sample) -> Spans | None:
    return sample.spans if isinstance(sample, Boxes) else None


def weights_of(sample: Sample) -> Float[np.ndarray, " n"]:
    weights = sample.weights if isinstance(sample, Boxes) else None
    return np.ones(len(sample)) if weights is None else weights


def weighted(sample: Sample, weights: Float[np.ndarray, " n"] | None) -> Sample:
    if weights is None:
        return sample
    return Boxes(middles(sample), spans_of(sample), effective_counts(weights))


def effective_counts(weights: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The weights, scaled to add up to the number of equal rows that would say as much."""
    return weights * (weights.sum() / (weights @ weights)) if len(weights) else weights


def boxed(points: Uniform, spans: Spans, is_interval: np.ndarray) -> Sample:
    """`is_interval` has the shape of `points`. If it is all false, so are they returned."""
    is_open = is_interval.T & (spans[:, 0] < spans[:, 1])
    if not is_open.any():
        return points
    return Boxes(points, np.where(is_open[:, None], spans, _logits(points)[:, None]))


def as_rows(data: Sample | Rows, signs: tuple[int, int] = (1, 1)) -> Rows:
    if not isinstance(data, Rows):
        data = data.distinct if isinstance(data, Boxes) else Rows(_logits(data), np.ones(len(data)))
    return data if signs == (1, 1) else reflected(data, signs)


def reflected(rows: Rows, signs: tuple[int, int]) -> Rows:
    factors = np.array(signs)[:, None]
    spans = None if rows.spans is None else np.sort(rows.spans * factors[..., None], axis=1)
    return Rows(rows.logits * factors, rows.weights, spans)


def joined_rows(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    spans = [own.logits[:, None].repeat(2, 1) if own.spans is None else own.spans for own in parts]
    return Rows(
        np.hstack([own.logits for own in parts]),
        np.concatenate([own.weights for own in parts]),
        np.concatenate(spans, axis=2),
    )


def distinct_columns(
    keys: np.ndarray, order: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One column of each kind, each column's kind, and each kind's count."""
    order = np.lexsort(keys) if order is None else order
    ordered = keys.take(order, axis=1)
    is_new = np.concatenate([[True], (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)])
    kind = np.empty(len(order), int)
    kind[order] = is_new.cumsum() - 1
    return order[is_new], kind, np.bincount(kind)


def remembered(function: Callable[Concatenate[Rows, P], T]) -> Callable[Concatenate[Rows, P], T]:
    """Work it out once for these rows, which all the models of a search share."""

    @functools.wraps(function)
    def call(rows: Rows, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = function, *args, *kwargs.items()
        if key not in rows.memory:
            rows.memory[key] = function(rows, *args, **kwargs)
        return rows.memory[key]

    return call


def _logits(uv: Uniform) -> Float[np.ndarray, "2 n"]:
    columns = np.ascontiguousarray(uv.T)
    return np.log(columns / (1 - columns))
