"""Counting the episodes of the complete record, from one with absent or weighted rows.

An extreme row ends an episode if no other follows it within the gap. Absent rows hide some episodes
and split others. If each slot is kept with the chance p, and k extreme rows are seen to follow,
(1 − 1/p)^k is an unbiased estimate of whether none truly does (Good and Toulmin 1956).
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from .._arrays import Floats
from .._errors import warn
from .exposure import Exposure

_NEIGHBOURS = 501  # Rows, over which p is taken to be constant.
_GRADES = 100  # Of p.
_MOST_TERMS, _LARGEST_TERM = 8, 1.5
_TOO_SPARSE = 0.33


@dataclasses.dataclass(frozen=True, eq=False)
class Sampling:
    """The rows that show episodes: those at the step that a year is counted in, or a finer one.

    Attributes:
        rows: Their places in the record.
        positions: Their places in the complete record.
        sizes: How many of its rows each stands for, if absent neighbours are left aside.
        weights: How many episodes it stands for, if it ends one.
        step: That of the complete record, in the unit of a gap. 0 if its rows are irregular.
    """

    rows: Int[np.ndarray, " rows"]
    positions: Float[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    weights: Float[np.ndarray, " rows"]
    step: float

    def tally(self, times: Floats, gap: float) -> Callable[[np.ndarray], tuple[float, float]]:
        """From the places of the rows in an event, to their size and their number of episodes."""
        grades = np.rint(_GRADES * self._kept(gap)).astype(int).clip(1, _GRADES)

        def count(chosen: np.ndarray) -> tuple[float, float]:
            distinct, first = np.unique(times[chosen], return_index=True)
            following = (
                np.searchsorted(distinct, distinct + gap, "right") - np.arange(len(first)) - 1
            )
            rows = chosen[first]
            ends = _endings()[grades[rows], following.clip(max=_MOST_TERMS + 1)]
            # Noise can leave the estimate far below the episodes that were plainly seen.
            fewest = self.weights[rows] @ ((following == 0) * grades[rows] / _GRADES) / 2
            size = self.sizes[chosen].sum()
            return size, min(max(self.weights[rows] @ ends, fewest), size)

        return count

    def _kept(self, gap: float) -> Floats:
        """Near each row, the share of the slots just after a row that have one too."""
        from scipy.ndimage import uniform_filter1d

        if not self.step or gap < self.step:
            return np.ones(len(self.rows))
        slots, place = np.unique(self.positions, return_inverse=True)
        # Most of an episode lies within a quarter of the gap that would part it from the next.
        reach = max(round(gap / self.step / 4), 1)
        seen = np.searchsorted(slots, slots + reach, "right") - np.arange(len(slots)) - 1.0
        wanted = np.minimum(reach, slots[-1] - slots)
        kept = np.divide(*(uniform_filter1d(own + 1e-9, _NEIGHBOURS) for own in (seen, wanted)))
        if np.median(kept) < _TOO_SPARSE:
            warn(
                f"Only {np.median(kept):.0%} of the rows around a typical row are present, too few "
                "to tell how many episodes went unseen. The period may be far out. Count rows, or "
                "thin the record to a longer step that it fills."
            )
        return kept[place]


def sampling_of(exposure: Exposure, is_in_rows: bool) -> Sampling | None:
    """None if the record is as good as complete and even."""
    own, place = exposure.schedule, exposure.place
    if exposure.weights is None and not (own.is_regular and own.is_open.any()):
        return None
    rows = np.flatnonzero(own.steps[place] <= own.step)
    sizes = np.ones(len(rows)) if exposure.weights is None else exposure.weights[rows]
    weights = sizes if exposure.weights is None else sizes * own.step / own.durations[place[rows]]
    positions = own.positions[place[rows]]
    step = 1.0 if is_in_rows else round(86400 * own.step, 3)
    return Sampling(rows, positions, sizes, weights, float(step) if own.is_regular else 0.0)


@functools.cache
def _endings() -> Float[np.ndarray, "grades following"]:
    """What a row adds to the count, for each p and each number of extreme rows that follow it.

    Below p = ½ the plain powers grow without bound, so they are tapered by a binomial's tail (Efron
    and Thisted 1976). The taper has as many terms as keep the noise in bounds.
    """
    from scipy.special import bdtrc

    sizes, table = np.arange(_MOST_TERMS + 3), np.zeros((_GRADES + 1, _MOST_TERMS + 2))
    for grade in range(1, _GRADES + 1):
        p = grade / _GRADES
        for terms in range(_MOST_TERMS, 0, -1):
            unseen = (1 - 1 / p) ** sizes * bdtrc(np.minimum(sizes - 1, terms), terms, p)
            if np.abs(unseen).max() <= _LARGEST_TERM:
                break
        table[grade] = -p * np.diff(unseen)
    return table
