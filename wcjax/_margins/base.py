"""`Margin`: its public methods, and the abstract ones that a new kind of margin implements.

A bootstrap stacks its replicates' margins on a leading axis. The private methods serve such a stack
too, given points that have the same axis.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._copulas.inputs import as_numbers
from .._errors import InputError
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace, to_host

Tail = Literal["upper", "lower"]


class Margin(ABC):
    """The distribution of one variable, in its own units.

    `cdf`, `sf`, `ppf` and `isf` mean what they mean in scipy.stats, whichever end is the extreme
    one. Small probabilities keep their relative accuracy: use `sf` and `isf` for high values,
    `cdf` and `ppf` for low ones.

    A margin is a pytree, and its methods work under `jit`, `grad` and `vmap`. An empirical part is
    a step function, so there the derivative of a probability or a quantile is 0.

    Attributes:
        name: The variable's name.
        tail: "upper" if high values are the extreme ones, "lower" if low values are.
    """

    if TYPE_CHECKING:

        @property
        def name(self) -> str: ...
        @property
        def tail(self) -> Tail: ...

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x)."""
        return to_host(self)._split(self._checked_points(x), inclusive=True)[0][()]

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        return to_host(self)._split(self._checked_points(x), inclusive=True)[1][()]

    def ppf(self, probability: ArrayLike) -> Floats:
        """The smallest x with P(X ≤ x) ≥ probability."""
        return to_host(self)._quantile(_checked_probabilities(probability), is_above=False)[()]

    def isf(self, probability: ArrayLike) -> Floats:
        """The smallest x with P(X > x) ≤ probability."""
        return to_host(self)._quantile(_checked_probabilities(probability), is_above=True)[()]

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log of the density, which is −∞ where the margin has no mass.

        An empirical part has only steps, so its density is that of a histogram of its data. A
        value with a mass of its own, under a discrete distribution or at the end of a margin that
        varies, gets the log of that mass.
        """
        return to_host(self)._log_density(self._checked_points(x))[()]

    @property
    def warnings(self) -> list[str]:
        """Reasons to look twice at this margin."""
        return []

    @abstractmethod
    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        """(P(X ≤ x), P(X > x)) if inclusive, else (P(X < x), P(X ≥ x)), each with full digits."""

    @abstractmethod
    def _quantile(self, probability: Floats, *, is_above: bool) -> Floats:
        """`isf` if the probability `is_above` the value, and otherwise `ppf`."""

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _mid_probability(self, x: Floats) -> Floats:
        """Data on the copula's scale, with the extreme end at 1 and ties at their middle."""

    @abstractmethod
    def _in_words(self) -> str: ...

    def _has_mass_at(self, x: Floats) -> np.ndarray:
        (below, from_here), (through, above) = (self._split(x, inclusive=i) for i in (False, True))
        return (through > below) | (from_here > above)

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
        points: Any = as_numbers(x, f"The {self.name} values")
        if not is_traced(points) and np.isnan(points).any():
            raise InputError(f"Some {self.name} values are missing (NaN). Drop them first.")
        return points


def checked_tail(tail: Any) -> Tail:
    if tail not in ("upper", "lower"):
        raise InputError(f"tail must be 'upper' or 'lower'; got {tail!r}.")
    return tail


def sign_of(margin: Margin) -> int:
    """−1 if its low values are the extreme ones, else 1."""
    return 1 if margin.tail == "upper" else -1


def with_direction(words: str, margin: Margin) -> str:
    return words if margin.tail == "upper" else f"{words}, with low values as the extreme ones"


def in_words(margin: Margin) -> str:
    """A margin in a few words."""
    return margin._in_words()


def _checked_probabilities(probability: ArrayLike) -> Floats:
    p: Any = as_numbers(probability, "Probabilities")
    outside = ~((p >= 0) & (p <= 1))
    if is_traced(p):  # It cannot be refused, so it must spoil the answer.
        return namespace(p).where(outside, np.nan, p)
    if outside.any():
        raise InputError(f"Probabilities must be from 0 to 1; got {p[outside][0]:g}.")
    return p
