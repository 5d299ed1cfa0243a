"""The interface that every margin shares."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .gpd import Floats

Tail = Literal["upper", "lower"]

_HEAVY_TIE_SHARE = 0.1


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
        """`_to_uniform`, before it is kept clear of 0 and 1."""

    @abstractmethod
    def _refit(self, values: ArrayLike) -> "Margin":
        """The same kind of margin, with the same settings, on new data. Issues no warning."""

    def _to_uniform(self, x: ArrayLike) -> Floats:
        """Data on the copula's scale: strictly inside (0, 1), with the extreme end near 1."""
        u = self._mid_probability(self._checked_points(x))
        return np.clip(u, np.finfo(float).tiny, np.nextafter(1.0, 0.0))

    def _from_uniform(self, u: ArrayLike) -> Floats:
        """Values from the copula's scale: uniform `u` gives exactly this distribution."""
        return self.ppf(u) if self.tail == "upper" else self.isf(u)

    def _checked_points(self, x: ArrayLike) -> Floats:
        points = as_floats(x, f"The {self.name} values")
        if np.isnan(points).any():
            raise InputError(f"Some {self.name} values are missing (NaN). Drop them first.")
        return points


def as_floats(values: ArrayLike, subject: str) -> Floats:
    """Real numbers as a float array, in which a masked entry is NaN."""
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("found dates, durations or complex numbers")
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{subject} must be real numbers ({error}).") from error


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


def _checked_probabilities(probability: ArrayLike) -> Floats:
    p = as_floats(probability, "Probabilities")
    outside = ~((p >= 0) & (p <= 1))
    if outside.any():
        raise InputError(f"Probabilities must be from 0 to 1; got {p[outside][0]:g}.")
    return p
