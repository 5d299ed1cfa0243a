"""The inverted Gumbel copula."""

from typing import Any

from ..._numerics.elementary import Real
from ..base import Copula
from ..parameters import Scalar
from ..rotations import AbstractRotation
from .extreme_value import Gumbel, gumbel_parameter


class InvertedGumbel(AbstractRotation):
    """The Gumbel copula turned by 180 degrees, for α ≥ 1."""

    alpha: Scalar = gumbel_parameter()

    def _unrotated(self) -> tuple[Copula, int, int]:
        return Gumbel(self.alpha), -1, -1

    def _transposed(self) -> Copula:
        return self

    def _edge_moment(self, power: Real) -> Any:
        return Gumbel(self.alpha)._edge_moment(power)
