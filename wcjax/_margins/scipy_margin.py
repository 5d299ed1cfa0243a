"""A margin that the user supplies as a frozen scipy.stats distribution."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .base import Margin, Tail


class ScipyMargin(Margin):
    """A known distribution, continuous or on whole numbers. Refitting leaves it as it is."""

    def __init__(
        self, distribution: Any, *, tail: Tail = "upper", name: str = "x", step: float = 0.0
    ) -> None:
        from scipy import stats

        super().__init__(tail, name)
        family: Any = getattr(distribution, "dist", None)
        # `xk` marks a table of arbitrary values, whose steps `_split` could not find.
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete) or hasattr(family, "xk"):
            raise InputError(
                f"The margin of {name} must be a frozen scipy.stats distribution, continuous or on "
                f"whole numbers, such as scipy.stats.gamma(2, scale=3); got {distribution!r}."
            )
        self._distribution = distribution
        self._is_discrete = isinstance(family, stats.rv_discrete)
        self._step = 0.0 if self._is_discrete else step
        self._median = distribution.median()
        if np.ndim(self._median) != 0 or not np.isfinite(self._median):
            raise InputError(
                f"The {family.name} distribution of {name} needs one valid number for each "
                f"parameter; got {distribution.args} and {distribution.kwds}."
            )

    def __repr__(self) -> str:
        return f"<scipy.stats.{self._distribution.dist.name} margin of {self.name}>"

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        if self._is_discrete:
            steps = x - self._median
            x = self._median + (np.floor(steps) if inclusive else np.ceil(steps) - 1)
        return np.asarray(self._distribution.cdf(x)), np.asarray(self._distribution.sf(x))

    # SciPy puts a discrete distribution's lowest quantile one step outside its support.
    def _ppf(self, probability: Floats) -> Floats:
        return np.clip(self._distribution.ppf(probability), *self._distribution.support())

    def _isf(self, probability: Floats) -> Floats:
        return np.clip(self._distribution.isf(probability), *self._distribution.support())

    def _mid_probability(self, x: Floats) -> Floats:
        reach = self._step / 2
        ends = self._split(x + reach, inclusive=True), self._split(x - reach, inclusive=False)
        low, high = np.add(*ends) / 2
        impossible = ~((low > 0) & (high > 0))
        if impossible.any():
            raise InputError(
                f"{impossible.sum():,} {self.name} values, such as {x[impossible][0]:g}, are at or "
                f"beyond an end of the {self._distribution.dist.name} distribution given for it. "
                "Use a distribution that covers the data, or a fitted margin."
            )
        return low if self.tail == "upper" else high

    def _half_steps(self, x: Floats) -> float:
        return self._step / 2

    def _in_words(self) -> str:
        name = self._distribution.dist.name
        return name + ", with low values as the extreme ones" * (self.tail == "lower")


def frozen_distribution(margin: ScipyMargin) -> Any:
    return margin._distribution
