"""A weighted average of copulas, which is a copula itself."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._numerics.elementary import Real, log_sigmoid, log_weighted_sum
from .base import Copula
from .formulas import Limits
from .parameters import Parameter, walk


class Mixture(Copula):
    """c = Σ share · c_k. The shares are fixed, and only the copulas have parameters."""

    copulas: tuple[Copula, ...]
    shares: tuple[float, ...] = eqx.field(static=True)
    _is_composite: ClassVar[bool] = True

    def __check_init__(self) -> None:
        is_positive = len(self.shares) == len(self.copulas) and min(self.shares, default=0) > 0
        if not (is_positive and abs(sum(self.shares) - 1) < 1e-9):
            raise InputError(
                f"A mixture needs a positive share for each copula, and a total of 1; got "
                f"{self.shares}."
            )

    def _log_mean(self, log_of: Callable[[Copula], Real]) -> Real:
        logs = jnp.stack(jnp.broadcast_arrays(*map(log_of, self.copulas)), axis=-1)
        return log_weighted_sum(logs, jnp.broadcast_to(np.array(self.shares), logs.shape))

    def _log_density(self, x: Real, y: Real) -> Real:
        return self._log_mean(lambda own: own._log_density(x, y))

    def _conditional(self, x: Real, y: Real) -> Real:
        def both_sides(copula: Copula) -> Real:
            level = copula._conditional(x, y)
            return log_sigmoid(jnp.stack([level, -level]))

        below, above = self._log_mean(both_sides)
        return below - above

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        return self._log_mean(lambda own: own._log_orthant(x, y, sides))

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        chi, eta = jnp.array([own._corner_limits(u_side, v_side) for own in self.copulas]).T
        return chi @ np.array(self.shares), eta.max()

    def _transposed(self) -> Copula:
        return Mixture(tuple(own._transposed() for own in self.copulas), self.shares)


def components_of(copula: Any) -> list[tuple[float, Copula]]:
    """Each with its share. Any other copula is its own only component."""
    if isinstance(copula, Mixture):
        return list(zip(copula.shares, copula.copulas, strict=True))
    return [(1.0, copula)]


def mixed(shares: Any, copulas: Any) -> Copula:
    """The inverse of `components_of`."""
    mixture = Mixture(tuple(copulas), tuple(map(float, shares)))
    return mixture if len(mixture.copulas) > 1 else mixture.copulas[0]


@walk.register
def _(mixture: Mixture, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    for number, copula in enumerate(mixture.copulas):
        yield from walk(copula, f"{prefix}{number}.")
