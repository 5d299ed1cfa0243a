"""Bending a seasonal margin's far values, so that the year as a whole has the record's own tail.

A season that scales a variable also scales any error in its tail, and calm months' storms then pass
for what the rough months could bring. So the season only shares the tail out among the months, and
the size of the tail comes from the values as they were recorded.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._numerics.stacked import search, take
from ..._runtime.pytrees import namespace
from ..base import Margin, sign_of
from ..pareto.margin import tails_of

_RARITIES = 0.1 * np.exp(-np.linspace(0, 20, 25))
_DEPTHS = np.linspace(2, 28, 105)  # Minus the logs of probabilities.
_LEAST_SLOPE = 1e-6


class Bend(NamedTuple):
    """A broken line from the values that the season alone gives to the margin's own."""

    plain: Float[np.ndarray, "*replicates knots"]
    bent: Float[np.ndarray, "*replicates knots"]

    def apply(self, plain: Floats) -> Floats:
        return _along(plain, self.plain, self.bent)[0]

    def undo(self, bent: Floats) -> tuple[Floats, Floats]:
        """The plain value, and its derivative."""
        return _along(bent, self.bent, self.plain)


def _along(x: Floats, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    xp = namespace(x, knots, values)
    finite = xp.where(xp.isinf(x), 0.0, x)
    i = (search(knots, finite, "right") - 1).clip(0, knots.shape[-1] - 2)
    start, run = take(knots, i), take(knots, i + 1) - take(knots, i)
    slope = (take(values, i + 1) - take(values, i)) / xp.where(run > 0, run, 1.0)
    return xp.where(xp.isinf(x), x, take(values, i) + slope * (finite - start)), slope


def bend_to(all_year: Margin, local: Margin, stack: tuple[int, ...]) -> Bend:
    """`local` is the plain margin under each of some conditions that are equally common."""
    xp, ends = namespace(all_year, local), {}
    rarities = np.broadcast_to(_RARITIES[:, None], (*stack, len(_RARITIES), 1))
    depths = np.broadcast_to(_DEPTHS, (*stack, len(_DEPTHS)))
    for side in map(sign_of, tails_of(all_year)):
        # Both are turned here, so that they rise towards this end.
        plain = (side * local._quantile(rarities, is_above=side > 0)).max(axis=-1)
        chances = local._split(side * plain[..., None], inclusive=side > 0)[side > 0].mean(axis=-1)
        # Read from a table, the all-year quantile has no steps, and so a true derivative.
        table = side * all_year._quantile(np.exp(-depths), is_above=side > 0)
        bent = _along(-xp.log(xp.maximum(chances, 1e-300)), depths, table)[0]
        bent = xp.concatenate([plain[..., :1], bent[..., 1:]], axis=-1) - _LEAST_SLOPE * plain
        rising = np.maximum.accumulate(bent, axis=-1) if xp is np else jax.lax.cummax(bent)
        ends[side] = (side * xp.stack([plain, rising + _LEAST_SLOPE * plain]))[..., ::side]
    if len(ends) == 1:  # A second knot on the diagonal leaves the other end as it is.
        ((side, own),) = ends.items()
        inner = own[..., :1] if side > 0 else own[..., -1:]
        ends[-side] = inner - side * (own[0, ..., -1:] - own[0, ..., :1])
    return Bend(*xp.concatenate([ends[-1], ends[1]], axis=-1))
