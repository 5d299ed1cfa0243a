"""The dependence of a single variable, which has none."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ..._arrays import Floats, expit
from ..._copulas.inputs import as_key
from ..._numerics.spans import Span, log_odds
from ..._runtime.pytrees import namespace, pytree, static
from ..averaging import Averaging


@pytree
class Alone:
    """A `Dependence`: the uniform distribution."""

    averaging: Averaging | None = static()

    def under(self, averaging: Averaging) -> "Alone":
        return dataclasses.replace(self, averaging=averaging)

    def log_density(self, logits: Floats) -> Floats:
        return namespace(logits).zeros(logits.shape[:2])

    def masses(self, boxes: Sequence[Span], tolerance: float) -> Floats:
        return boxes[0].width

    def draw(self, conditions: np.ndarray, seeds: Iterator[Any]) -> Floats:
        generator = np.random.default_rng(np.asarray(jax.random.key_data(as_key(next(seeds)))))
        return _inside(generator, (len(conditions), 1))

    def draw_within(
        self,
        boxes: Floats,
        conditions: np.ndarray,
        wanted: np.ndarray,
        generator: np.random.Generator,
    ) -> Floats:
        ends, share = boxes[0][:, wanted], _inside(generator, (len(wanted),))
        below, above = (low + share * (high - low) for low, high in (expit(ends), expit(-ends)))
        return log_odds(below, above)[:, None]


def _inside(generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Uniform draws that are never 0 or 1."""
    return (generator.integers(2**52, size=shape) + 0.5) / 2**52
