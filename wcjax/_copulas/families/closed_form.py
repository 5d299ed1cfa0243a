"""What the families with a closed-form conditional cdf share."""

import abc
from typing import ClassVar

from jaxtyping import Array, Float

from ..._numerics.elementary import Real, log_sigmoid
from ..._numerics.quadrature import log_integral
from ..._numerics.spans import Span
from .. import integrals
from ..base import Copula

_ORTHANT_NODES = 48  # Only one line is integrated, so ten digits are cheap.


class AbstractClosedForm(Copula):
    """An exchangeable family whose conditional cdf has a closed form."""

    _conditional_blocks: ClassVar[tuple[int, ...]] = (256, 16384)
    _orthant_blocks: ClassVar[tuple[int, ...]] = (16, 256)
    _is_tabulated: ClassVar[bool] = False
    _line_cost: ClassVar[int] = 2

    @abc.abstractmethod
    def _conditional(self, x: Real, y: Real) -> Real: ...

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        def line(s: Real) -> Real:
            return log_sigmoid(-sides[1] * self._conditional(sides[0] * s, y[..., None]))

        return log_integral(line, Span(sides[0] * x), self._ridges(y, 1), _ORTHANT_NODES)

    def _log_star_line(self, x: Real, v: Span, nodes: int) -> Real:
        return integrals.line_from_conditional(self._conditional, x, v)

    def _correlations(self) -> Float[Array, "2"]:
        return integrals.correlations_from_conditionals(
            self._conditional, self._transposed()._conditional, self._ridges
        )

    def _transposed(self) -> Copula:
        return self
