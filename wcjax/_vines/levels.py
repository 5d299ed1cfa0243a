"""Probabilities on either of two scales that keep the digits of both tails."""

import functools
from typing import Any

from jaxtyping import Array, Float

from .._copulas.conditionals import BLOCKS, FARTHEST, Logits
from .._numerics.normal import normal_logit, normal_quantile
from .._runtime.programs import compiled
from .._runtime.rowwise import map_rows


class Levels:
    """Given as `logits` or as normal `scores`. The other is worked out if it is needed.

    A Gaussian pair is linear in the scores, so a run of such pairs converts nothing.
    """

    def __init__(self, **known: Any) -> None:
        vars(self).update(known)

    @functools.cached_property
    def logits(self) -> Logits:
        return map_rows(_converted, None, self.scores[:, None], BLOCKS, True)

    @functools.cached_property
    def scores(self) -> Any:
        return map_rows(_converted, None, self.logits[:, None], BLOCKS, False)


@compiled
def _converted(_: None, rows: Float[Array, "rows 1"], to_logits: bool) -> Float[Array, " rows"]:
    if to_logits:
        return normal_logit(rows[:, 0]).clip(-FARTHEST, FARTHEST)
    return normal_quantile(rows[:, 0].clip(-FARTHEST, FARTHEST))
