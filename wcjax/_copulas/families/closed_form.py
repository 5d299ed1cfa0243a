"""What the families with a closed-form conditional cdf share."""

import abc
from typing import ClassVar

from jaxtyping import Array, Float

from ..._numerics.elementary import Real
from .. import integrals
from ..base import Copula


class AbstractClosedForm(Copula):
    """An exchangeable family whose conditional cdf has a closed form."""

    _conditional_blocks: ClassVar[tuple[int, ...]] = (256, 16384)
    _orthant_blocks: ClassVar[tuple[int, ...]] = (16, 256)
    _is_tabulated: ClassVar[bool] = False

    @abc.abstractmethod
    def _conditional(self, x: Real, y: Real) -> Real: ...

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        return integrals.orthant_from_conditional(self._conditional, x, y, sides)

    def _correlations(self) -> Float[Array, "2"]:
        return integrals.correlations_from_conditionals(
            self._conditional, self._transposed()._conditional
        )

    def _transposed(self) -> Copula:
        return self
