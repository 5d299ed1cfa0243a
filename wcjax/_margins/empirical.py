"""The margin that is the data themselves."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .base import Margin, Tail

_HEAVY_TIE_SHARE = 0.1
_WORTH_SORTING = 1024  # Searches in order are several times quicker.


class EmpiricalMargin(Margin):
    """Probability 1/n on each of the n observations, and none outside their range.

    Data go to the copula's scale as average ranks / (n + 1).
    """

    def __init__(self, values: ArrayLike, *, tail: Tail = "upper", name: str = "x") -> None:
        super().__init__(tail, name)
        data = self._checked_points(values)
        if data.ndim != 1:
            raise InputError(f"The {name} values must be one column; got shape {data.shape}.")
        if np.isinf(data).any():
            raise InputError(f"Some {name} values are infinite. Correct or drop them.")
        # Adding zero turns −0.0 into 0.0, which would otherwise sort by row order.
        self._values = np.sort(data) + 0.0
        if data.size == 0 or self._values[0] == self._values[-1]:
            raise InputError(f"A margin needs at least two different {name} values.")

    def __repr__(self) -> str:
        return f"<Empirical margin of {self.name}: {self._values.size:,} values>"

    @property
    def warnings(self) -> list[str]:
        return [] if self._takes_intervals else tie_warnings(self._values, self.name)

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        n = self._values.size
        count = places(self._values, x, inclusive)
        return np.asarray(count / n), np.asarray((n - count) / n)

    # Searching the very fractions that `_split` returns makes ppf(cdf(x)) exact, as ceil(n·p)
    # would not.
    def _ppf(self, probability: Floats) -> Floats:
        n = self._values.size
        return self._values[np.searchsorted(np.arange(1, n) / n, probability, side="left"), ...]

    def _isf(self, probability: Floats) -> Floats:
        n = self._values.size
        above = np.searchsorted(np.arange(1, n) / n, probability, side="right")
        return self._values[n - 1 - above, ...]

    def _mid_probability(self, x: Floats) -> Floats:
        n, (below, through) = (
            self._values.size,
            (places(self._values, x, own) for own in (False, True)),
        )
        rank = (below + through + 1) / 2
        return (rank if self.tail == "upper" else n + 1 - rank) / (n + 1)

    def _recorded(self) -> tuple[Floats, np.ndarray]:
        """The data in ascending order, and their flags of censoring."""
        return self._values, np.zeros(self._values.size, np.int8)

    def _censoring(self) -> str:
        return ""

    def _in_words(self) -> str:
        return "ranks" + ", with low values as the extreme ones" * (self.tail == "lower")


def places(ordered: Floats, x: Floats, inclusive: bool) -> np.ndarray:
    """How many of `ordered` are below each x, or at most x if `inclusive`."""
    side: Literal["left", "right"] = "right" if inclusive else "left"
    if np.size(x) < _WORTH_SORTING or (x[..., 1:] >= x[..., :-1]).all():
        return np.searchsorted(ordered, x, side)
    order, found = np.argsort(x, axis=None), np.empty(np.shape(x), np.intp)
    found.flat[order] = np.searchsorted(ordered, np.ravel(x)[order], side)
    return found


def tie_warnings(values: Floats, name: str) -> list[str]:
    """A warning if a tenth or more of the data share one value, else an empty list."""
    distinct, counts = np.unique(values, return_counts=True)
    share = counts.max() / values.size
    if counts.max() == 1 or share < _HEAVY_TIE_SHARE:
        return []
    return [
        f"{share:.0%} of the {name} values are tied at {distinct[counts.argmax()]:g}. The copula "
        "treats the data as continuous, so its fit is approximate near that value."
    ]
