"""How often a bootstrap's replicates hold each stretch of the record."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

from .._arrays import Floats

_MOST_STRETCHES = 1024


def stretch_count(rows: int) -> int:
    return min(rows, _MOST_STRETCHES)


def copies_in(indices: np.ndarray) -> Float[np.ndarray, " stretches"]:
    """The rows of one resample that come from each stretch."""
    count = stretch_count(len(indices))
    return np.bincount(indices * count // len(indices), minlength=count).astype(float)


@dataclasses.dataclass(frozen=True, eq=False)
class Copies:
    counts: Float[np.ndarray, "replicates stretches"]
    rows: int  # In the record.

    @functools.cached_property
    def _surplus(self) -> Floats:
        """The copies of a row, less 1, with the variance that a stretch's mean has lost."""
        gaps = self.counts - self.counts.mean(axis=0)
        return gaps / (gaps.std() or 1.0)

    def change(self, rows: np.ndarray, firsts: np.ndarray) -> Float[np.ndarray, " replicates"]:
        """In the log of the mean size of these rows' episodes, which start at these of them."""
        count = stretch_count(self.rows)
        sizes = np.diff(firsts, append=len(rows))
        pulls = (sizes - sizes.mean()) / len(rows)
        middles = rows[firsts + sizes // 2]
        return self._surplus @ np.bincount(middles * count // self.rows, pulls, count)
