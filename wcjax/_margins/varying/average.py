"""The logits of a margin that is averaged over conditions, and where they lie under each."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._numerics.spans import from_logit, log_odds
from ..._numerics.stacked import search, take
from ..._runtime.pytrees import namespace
from ..base import Margin
from ..scales import from_logits

_LEVELS = 3 * np.sinh(np.linspace(-3.2, 3.2, 321))


class AverageScale(NamedTuple):
    """Cuts just below and just above ascending values, with the mass on either side of each."""

    values: Float[np.ndarray, " cuts"]
    each: Float[np.ndarray, "2 cuts conditions"]
    average: Float[np.ndarray, "2 cuts"]

    def local_logits(self, z: Floats) -> Float[np.ndarray, "*z conditions"]:
        first, fraction = self._places(z)
        share = fraction[..., None]
        return log_odds(
            *(
                (1 - share) * take(own, first, 2) + share * take(own, first + 1, 2)
                for own in self.each
            )
        )

    def values_at(self, z: Floats) -> Floats:
        first, fraction = self._places(z)
        low, high = take(self.values, first), take(self.values, first + 1)
        return low + fraction * (high - low)

    def _places(self, z: Floats) -> tuple[np.ndarray, Floats]:
        """The cut below each logit, and how far it is to the next. Each tail uses its own mass."""
        xp, found = namespace(self, z), []
        for rising, level in (
            (self.average[0], from_logit(z)),
            (-self.average[1], -from_logit(-z)),
        ):
            first = (search(rising, level, "right") - 1).clip(0, rising.shape[-1] - 2)
            start, rise = take(rising, first), take(rising, first + 1) - take(rising, first)
            found.append((first, ((level - start) / xp.where(rise > 0, rise, 1.0)).clip(0, 1)))
        (low_cut, low_fraction), (high_cut, high_fraction) = found
        return xp.where(z < 0, low_cut, high_cut), xp.where(z < 0, low_fraction, high_fraction)


def average_scale(local: Margin, weights: Floats, replicates: tuple[int, ...]) -> AverageScale:
    """`local` is the margin under each of the conditions that have these weights."""
    xp, levels = namespace(local), np.broadcast_to(_LEVELS[:, None], (*replicates, len(_LEVELS), 1))
    every = xp.sort(from_logits(local, levels).reshape(*replicates, -1))
    values = xp.concatenate([every[..., :: min(len(weights), 512)], every[..., -1:]], axis=-1)
    short, through = (xp.stack(local._split(values[..., None], inclusive=i)) for i in (False, True))
    # A value that comes again has been passed already.
    is_repeat = xp.diff(values, prepend=-np.inf)[..., None] == 0
    cuts = xp.stack([xp.where(is_repeat, through, short), through], axis=-2)
    cuts = cuts.reshape(2, *replicates, -1, len(weights))
    nothing, everything = xp.zeros_like(cuts[0, ..., :1, :]), xp.ones_like(cuts[0, ..., :1, :])
    ends = xp.stack([nothing, everything]), xp.stack([everything, nothing])
    each = xp.concatenate([ends[0], cuts, ends[1]], axis=-2)
    repeated = xp.concatenate(
        [values[..., :1], values.repeat(2, axis=-1), values[..., -1:]], axis=-1
    )
    return AverageScale(repeated, each, each @ weights)
