"""The copula of a density c* whose margins are not uniform, such as a blend's or a spline's."""

import abc
from typing import ClassVar

from ..._numerics.elementary import Real
from ..._numerics.quadrature import Grid
from ..._numerics.roots import increasing_root
from .. import integrals
from ..base import Copula
from ..evaluation.star_margins import GRID, StarMargins, star_margins


class AbstractNormalised(Copula):
    """c(u, v) = c*(s, t) / (f_U(s) f_V(t)), where s = F_U⁻¹(u) and t = F_V⁻¹(v)."""

    _has_own_scale: ClassVar[bool] = True

    @abc.abstractmethod
    def _log_star(self, x: Real, y: Real) -> Real:
        """log K c*."""

    @abc.abstractmethod
    def _line_masses(self, grid: Grid) -> list[Real]:
        """K f_U at the grid's nodes and, unless it is the same, K f_V."""

    def _margins(self) -> StarMargins:
        return star_margins(self._line_masses(GRID), GRID)

    def _log_density(self, x: Real, y: Real) -> Real:
        margins = self._margins()
        s, t, log_marginals = margins.quantiles(x, y)
        return self._log_star(s, t) - margins.log_constant - log_marginals

    # The integrals run on the scale of c*, where the components' ridges are known.

    def _conditional(self, x: Real, y: Real) -> Real:
        s, t, _ = self._margins().quantiles(x, y)
        return integrals.conditional_from_density(self._log_star, self._ridges, s, t)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        margins = self._margins()
        s, start, _ = margins.quantiles(x, p + 0 * x)

        def residual(t: Real) -> Real:
            return integrals.conditional_from_density(self._log_star, self._ridges, s, t) - p

        return margins.cdf(1, increasing_root(residual, start, -700.0, 700.0))[0]

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        margins = self._margins()
        s, t, _ = margins.quantiles(x, y)
        return super()._log_orthant(s, t, sides) - margins.log_constant
