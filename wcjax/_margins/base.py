"""`Margin`: its public methods, and the abstract ones that a new kind of margin implements."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._errors import InputError

Tail = Literal["upper", "lower"]


class Margin(ABC):
    """The distribution of one variable, in its own units.

    `cdf`, `sf`, `ppf` and `isf` mean what they mean in scipy.stats, whichever end is the extreme
    one. Small probabilities keep their relative accuracy: use `sf` and `isf` for high values,
    `cdf` and `ppf` for low ones.

    Attributes:
        name: The variable's name.
        tail: "upper" if high values are the extreme ones, "lower" if low values are.
    """

    def __init__(self, tail: Tail, name: str) -> None:
        if tail not in ("upper", "lower"):
            raise InputError(f"tail must be 'upper' or 'lower'; got {tail!r}.")
        self.name = str(name)
        self.tail = tail
        self._takes_intervals = False  # Whether the copula is given its ties as intervals.

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x)."""
        return self._split(self._checked_points(x), inclusive=True)[0][()]

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        return self._split(self._checked_points(x), inclusive=True)[1][()]

    def ppf(self, probability: ArrayLike) -> Floats:
        """The smallest x with P(X ≤ x) ≥ probability."""
        return self._ppf(_checked_probabilities(probability))[()]

    def isf(self, probability: ArrayLike) -> Floats:
        """The smallest x with P(X > x) ≤ probability."""
        return self._isf(_checked_probabilities(probability))[()]

    @property
    def warnings(self) -> list[str]:
        """Reasons to look twice at this margin."""
        return []

    @abstractmethod
    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        """(P(X ≤ x), P(X > x)) if inclusive, else (P(X < x), P(X ≥ x)), each with full digits."""

    @abstractmethod
    def _ppf(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def _isf(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def _mid_probability(self, x: Floats) -> Floats:
        """Data on the copula's scale, with the extreme end at 1 and ties at their middle."""

    @abstractmethod
    def _in_words(self) -> str: ...

    def _half_steps(self, x: Floats) -> Floats | float:
        """How far each recorded value may be from the real one, where this margin is continuous."""
        return 0.0

    def _ends(self, x: Floats, flags: np.ndarray) -> tuple[Floats, Floats, np.ndarray]:
        """`_split` at both ends of what each recorded value stands for, and which are intervals
        that the margin has no better middle for."""
        reach, is_censored = self._half_steps(x), flags != 0
        low = np.array(self._split(x - reach, inclusive=False))
        high = np.array(self._split(x + reach, inclusive=True))
        # A censored value lies strictly beyond its limit.
        low[:, is_censored] = self._split(x[is_censored], inclusive=True)
        high[:, is_censored] = self._split(x[is_censored], inclusive=False)
        low[:, flags < 0], high[:, flags > 0] = [[0.0], [1.0]], [[1.0], [0.0]]
        return low, high, is_censored

    def _checked_points(self, x: ArrayLike) -> Floats:
        points = as_floats(x, f"The {self.name} values")
        if np.isnan(points).any():
            raise InputError(f"Some {self.name} values are missing (NaN). Drop them first.")
        return points


def in_words(margin: Margin) -> str:
    """A margin in a few words."""
    return margin._in_words()


def _checked_probabilities(probability: ArrayLike) -> Floats:
    p = as_floats(probability, "Probabilities")
    outside = ~((p >= 0) & (p <= 1))
    if outside.any():
        raise InputError(f"Probabilities must be from 0 to 1; got {p[outside][0]:g}.")
    return p
