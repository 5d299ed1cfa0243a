"""A plan for resampling rows in blocks, and the intervals that its replicates give."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._inference.data import pseudo_observations
from .._inference.results import normal_multiplier
from .._limits import MAX_REPLICATES, MAX_ROWS, checked_count
from .gpd import Floats
from .resampling import Indices, block_bootstrap_indices, group_codes
from .serial import automatic_block_length

FEWEST_REPLICATES = 19  # The fewest with which a test can reject at 5%.
_ROUNDING = 1e-9  # Keeps a product that is whole on paper, such as 0.025 × 40, from falling short.


class Blocks(NamedTuple):
    """Runs of `length` rows, within the groups that `codes` number.

    `wanted` is the length that the autocorrelation calls for, if the length was left to it.
    """

    length: int
    codes: Indices
    wanted: int = 0

    @property
    def lost_variance(self) -> float:
        """How much of its group a block covers. Resamples miss about that share of variance."""
        return float(np.minimum(np.bincount(self.codes), self.length).sum() / len(self.codes))

    @property
    def warnings(self) -> list[str]:
        found = []
        if self.wanted > self.length:
            found.append(
                f"The autocorrelation calls for blocks of {self.wanted:,} rows, but they were cut "
                f"to {self.length:,}, a fifth of the mean group, so the intervals may be too "
                "narrow. Use larger groups or a longer series, or set the block length."
            )
        if self.lost_variance > 0.25:
            found.append(
                f"Blocks of {self.length:,} rows cover {self.lost_variance:.0%} of their group on "
                "average, so the intervals may be too narrow. Use shorter blocks or larger groups."
            )
        return found

    @property
    def description(self) -> str:
        groups = self.codes.max() + 1
        rows = f"blocks of {self.length:,} rows" if self.length > 1 else "single rows"
        return rows + f" within {groups:,} groups" * bool(groups > 1)

    def indices(self, replicates: int, seed: int) -> Iterator[Indices]:
        return block_bootstrap_indices(
            len(self.codes), replicates, block_length=self.length, groups=self.codes, seed=seed
        )


def make_blocks(
    rows: Floats, length: int | None, groups: ArrayLike | None, dropped: tuple[int, ...] = ()
) -> Blocks:
    """Check the options. `groups` may still have labels for the rows at the positions `dropped`."""
    if isinstance(groups, str):
        raise InputError(f"groups takes a label for each row, such as frame[{groups!r}].")
    if dropped and np.shape(groups) == (len(rows) + len(dropped),):  # type: ignore[arg-type]
        groups = np.delete(np.asarray(groups), dropped)
    codes, wanted = group_codes(groups, len(rows)), 0
    if length is None:
        in_groups = pseudo_observations(rows)[np.argsort(codes, kind="stable")]
        room = len(rows) // (5 * (int(codes.max()) + 1))
        wanted = automatic_block_length(in_groups)
        length = max(1, min(wanted, room))
    blocks = Blocks(checked_count(length, "block_length", MAX_ROWS), codes, wanted)
    blocks.indices(1, 0)  # Refuses blocks that fill their groups.
    return blocks


def percentile_interval(values: Floats, level: float, lost_variance: float = 0.0) -> Any:
    """The ends of an interval from replicates on axis 0, widened for the variance that they miss.

    The ends are order statistics, rounded outwards, so that infinite replicates do no harm. NaN
    ones are left out.
    """
    outside = _share_outside(level, lost_variance)
    count = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    place = np.maximum(np.floor(outside * (count + 1) + _ROUNDING), 1).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), np.stack([place - 1, count - place]), axis=0)


def shortage_warnings(values: Floats, level: float, lost_variance: float = 0.0) -> list[str]:
    """A warning if even the range of these replicates falls short of an interval of this level."""
    counts = np.sum(~np.isnan(values), axis=0)
    count = int(np.min(counts, where=counts > 0, initial=len(values)))
    outside = _share_outside(level, lost_variance)
    if outside * (count + 1) + _ROUNDING >= 1:
        return []
    needed = math.ceil((1 - _ROUNDING) / max(outside, 1 / (MAX_REPLICATES + 1))) - 1
    return [
        f"{count:,} usable replicates are too few for a {100 * level:g}% interval: it is only "
        f"their range, which is too narrow. It needs at least {needed:,}."
    ]


def _share_outside(level: float, lost_variance: float) -> float:
    return NormalDist().cdf(-normal_multiplier(level) / math.sqrt(1 - lost_variance))
