"""Rotated copulas. On the logit scale a rotation is a change of sign."""

import abc
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._errors import InputError
from .._numerics.elementary import Real
from .base import Copula
from .formulas import Limits

SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}


class AbstractRotation(Copula):
    """The copula of (±U, ±V)."""

    @abc.abstractmethod
    def _unrotated(self) -> tuple[Copula, int, int]: ...

    @property
    def _conditional_blocks(self) -> tuple[int, ...]:  # type: ignore[override]
        return self._unrotated()[0]._conditional_blocks

    def _log_density(self, x: Real, y: Real) -> Real:
        copula, a, b = self._unrotated()
        return copula._log_density(a * x, b * y)

    def _conditional(self, x: Real, y: Real) -> Real:
        copula, a, b = self._unrotated()
        return b * copula._conditional(a * x, b * y)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        copula, a, b = self._unrotated()
        return b * copula._conditional_inverse(a * x, b * p)

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        copula, a, b = self._unrotated()
        return copula._log_orthant(a * x, b * y, sides * np.array([a, b], float))

    def _off_diagonal_ridges(self, z: Real, axis: int) -> list[Real]:
        copula, *signs = self._unrotated()
        return copula._off_diagonal_ridges(signs[axis] * z, axis)

    def _correlations(self) -> Float[Array, "2"]:
        copula, a, b = self._unrotated()
        return a * b * copula._correlations()

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        copula, a, b = self._unrotated()
        return np.array([[a], [b]], float) * copula._draw(key, n)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        copula, a, b = self._unrotated()
        return copula._corner_limits(a * u_side, b * v_side)


class Rotated(AbstractRotation):
    """The density c(1 − u, v) at 90 degrees, c(1 − u, 1 − v) at 180 and c(u, 1 − v) at 270."""

    copula: Copula = eqx.field(metadata={"wrapped": True})
    degrees: int = eqx.field(static=True)
    _is_composite: ClassVar[bool] = True

    def __init__(self, copula: Copula, degrees: int) -> None:
        if not isinstance(copula, Copula):
            raise InputError(f"Only a copula, such as wc.Clayton(2.0), rotates; got {copula!r}.")
        if degrees not in tuple(SIGNS):
            raise InputError(f"degrees must be 0, 90, 180 or 270; got {degrees!r}.")
        self.copula, self.degrees = copula, int(degrees)

    @property
    def name(self) -> str:
        inner = self.copula.name
        return f"({inner})_{self.degrees}" if "+" in inner else f"{inner}_{self.degrees}"

    def _unrotated(self) -> tuple[Copula, int, int]:
        return self.copula, *SIGNS[self.degrees]

    def _for_grid(self) -> Copula:
        return Rotated(self.copula._for_grid(), self.degrees)

    def _transposed(self) -> Copula:
        inner = self.copula._transposed()
        if inner is self.copula and self.degrees % 180 == 0:
            return self
        return Rotated(inner, -self.degrees % 360)
