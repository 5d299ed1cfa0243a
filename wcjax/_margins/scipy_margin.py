"""A margin that the user supplies as a frozen scipy.stats distribution."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._runtime.programs import is_traced
from .._runtime.pytrees import namespace, pytree, static
from .base import Margin, Tail, checked_tail, with_direction


@pytree
class ScipyMargin(Margin):
    """A known distribution, continuous or on whole numbers. Refitting leaves it as it is.

    Under a JAX transformation it calls back to SciPy, and has first derivatives only.
    """

    distribution: Any = static()
    name: str = static()
    tail: Tail = static()
    _step: float = static()

    def __repr__(self) -> str:
        return f"<scipy.stats.{self.distribution.dist.name} margin of {self.name}>"

    @functools.cached_property
    def _median(self) -> Any:
        return self.distribution.median()

    @property
    def _is_discrete(self) -> bool:
        return hasattr(self.distribution.dist, "pmf")

    def _split(self, x: Floats, *, inclusive: bool) -> tuple[Floats, Floats]:
        frozen, xp = self.distribution, namespace(x)
        if self._is_discrete:
            steps = x - self._median
            x = self._median + (xp.floor(steps) if inclusive else xp.ceil(steps) - 1)
            return _called(frozen.cdf, np.zeros_like, x), _called(frozen.sf, np.zeros_like, x)
        return _called(frozen.cdf, frozen.pdf, x), _called(frozen.sf, lambda z: -frozen.pdf(z), x)

    def _quantile(self, probability: Floats, *, is_above: bool) -> Floats:
        frozen = self.distribution

        def quantile(p: Floats) -> Floats:
            # SciPy puts a discrete distribution's lowest quantile one step outside its support.
            return np.clip(frozen.isf(p) if is_above else frozen.ppf(p), *frozen.support())

        def slope(p: Floats) -> Floats:
            return 0 * p if self._is_discrete else (-1 if is_above else 1) / frozen.pdf(quantile(p))

        return _called(quantile, slope, probability)

    def _log_density(self, x: Floats) -> Floats:
        frozen = self.distribution
        if self._is_discrete:
            return _called(frozen.logpmf, np.zeros_like, x)

        def slope(z: Floats) -> Floats:
            nudge = 1e-6 * (frozen.ppf(0.75) - frozen.ppf(0.25))  # SciPy has no formula for it.
            return (frozen.logpdf(z + nudge) - frozen.logpdf(z - nudge)) / (2 * nudge)

        return _called(frozen.logpdf, slope, x)

    def _mid_probability(self, x: Floats) -> Floats:
        reach = self._step / 2
        ends = self._split(x + reach, inclusive=True), self._split(x - reach, inclusive=False)
        low, high = np.add(*ends) / 2
        impossible = ~((low > 0) & (high > 0))
        if impossible.any():
            raise InputError(
                f"{impossible.sum():,} {self.name} values, such as {x[impossible][0]:g}, are at or "
                f"beyond an end of the {self.distribution.dist.name} distribution given for it. "
                "Use a distribution that covers the data, or a fitted margin."
            )
        return low if self.tail == "upper" else high

    def _half_steps(self, x: Floats) -> float:
        return self._step / 2

    def _in_words(self) -> str:
        return with_direction(self.distribution.dist.name, self)


def _called(function: Callable[[Any], Any], slope: Callable[[Any], Any], x: Any) -> Any:
    """An elementwise SciPy function of x, which may be traced."""
    if not is_traced(x):
        return np.asarray(function(x))

    def finite_slope(z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(slope(z), posinf=0.0, neginf=0.0)

    def in_jax(own: Callable[[Any], Any], z: Any) -> Any:
        return jax.pure_callback(
            lambda known: np.asarray(own(np.asarray(known)), float), z, z, vmap_method="expand_dims"
        )

    called = jax.custom_jvp(functools.partial(in_jax, function))
    called.defjvps(lambda tangent, _, z: tangent * in_jax(finite_slope, z))
    return called(x)


def scipy_margin(
    distribution: Any, tail: Any = "upper", name: str = "x", step: float = 0.0
) -> ScipyMargin:
    """`step` is the rounding of the data that it will be given."""
    from scipy import stats

    family: Any = getattr(distribution, "dist", None)
    # `xk` marks a table of arbitrary values, whose steps `_split` could not find.
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete) or hasattr(family, "xk"):
        raise InputError(
            f"The margin of {name} must be a frozen scipy.stats distribution, continuous or on "
            f"whole numbers, such as scipy.stats.gamma(2, scale=3); got {distribution!r}."
        )
    if np.ndim(median := distribution.median()) != 0 or not np.isfinite(median):
        raise InputError(
            f"The {family.name} distribution of {name} needs one valid number for each "
            f"parameter; got {distribution.args} and {distribution.kwds}."
        )
    step = 0.0 if isinstance(family, stats.rv_discrete) else step
    return ScipyMargin(
        distribution=distribution, name=str(name), tail=checked_tail(tail), _step=step
    )
