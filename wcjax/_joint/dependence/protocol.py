"""All that a joint distribution asks of its dependence, for any number of variables."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from jaxtyping import Float, Int

from ..._numerics.spans import Span


class Dependence(Protocol):
    """A pytree on uniform margins, whose extreme ends are at 1. It may differ between conditions.

    `log_density` and `masses` must work under `jit`, `grad` and `vmap`.
    """

    def replicate(self, index: int) -> "Dependence":
        """One of a stack."""

    def log_density(
        self, logits: Float[np.ndarray, "n conditions variables"]
    ) -> Float[np.ndarray, "n conditions"]: ...

    def masses(
        self, boxes: Sequence[Span], tolerance: float
    ) -> Float[np.ndarray, "replicates questions boxes conditions"]:
        """`boxes` has spans of that shape for each variable. There is one replicate, unless this is
        a stack. The relative `tolerance` is that of each question's sum."""

    def draw(
        self, conditions: Int[np.ndarray, " n"], seeds: Iterator[Any]
    ) -> Float[np.ndarray, "n variables"]:
        """A uniform row under each of these conditions."""

    def draw_within(
        self,
        boxes: Float[np.ndarray, "variables 2 boxes"],
        conditions: Int[np.ndarray, " boxes"],
        wanted: Int[np.ndarray, " n"],
        generator: np.random.Generator,
    ) -> Float[np.ndarray, "n variables"]:
        """The logits of a row in each of the `wanted` boxes, under that box's condition."""
