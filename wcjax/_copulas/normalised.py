"""The copula of a density c* whose margins are not uniform, such as a blend's or a spline's."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Floats
from .._numerics.elementary import Real
from .._numerics.lookups import (
    QUANTILE_HALF_WIDTH,
    REACH,
    Table,
    cdf_table,
    integrate,
    look_up,
    quantile_table,
)
from .._numerics.quadrature import Grid
from .._numerics.roots import increasing_root
from .._runtime.programs import compiled
from .._runtime.rowwise import map_rows
from . import integrals
from .base import Copula
from .formulas import Scale

GRID = Grid(256, REACH)
_ROUGH_GRID = Grid(64, 16)
_INTERVALS_A_NODE = 6


class StarMargins(NamedTuple):
    """The margins of c*, as a `cdf_table` for U and one for V."""

    tables: tuple[Table, Table]
    log_constant: Float[Array, ""]
    half_width: float
    tail_share: Any = None

    def cdf(self, axis: int, z: Real) -> tuple[Real, Real]:
        """logit F and log f at the logits of U (axis 0) or V (axis 1)."""
        shift, log_density = look_up(self.tables[axis], z, self.half_width)
        return z + shift, log_density

    def inverses(self) -> tuple[Table, Table]:
        """A `quantile_table` for U and one for V."""
        for_u = quantile_table(self.tables[0], self.half_width)
        is_same = self.tables[1] is self.tables[0]
        return for_u, for_u if is_same else quantile_table(self.tables[1], self.half_width)

    def quantiles(self, x: Real, y: Real) -> tuple[Real, Real, Real]:
        """The logits of F_U⁻¹ and F_V⁻¹, and log f_U f_V there."""
        for_u, for_v = self.inverses()
        in_x, in_y = look_up(for_u, x, QUANTILE_HALF_WIDTH), look_up(for_v, y, QUANTILE_HALF_WIDTH)
        return x + in_x[0], y + in_y[0], in_x[1] + in_y[1]


def star_margins(densities: list[Float[Array, " nodes"]], grid: Grid) -> StarMargins:
    """From K f_U at the grid's nodes and, unless it is the same, K f_V."""
    intervals = _INTERVALS_A_NODE * grid.size
    found = [cdf_table(integrate(own, grid, intervals), grid.half_width) for own in densities]
    u, v = found[0], found[-1]
    return StarMargins((u[0], v[0]), (u[1] + v[1]) / 2, grid.half_width)


class AbstractNormalised(Copula):
    """c(u, v) = c*(s, t) / (f_U(s) f_V(t)), where s = F_U⁻¹(u) and t = F_V⁻¹(v)."""

    @abc.abstractmethod
    def _log_star(self, x: Real, y: Real) -> Real:
        """log K c*."""

    @abc.abstractmethod
    def _margins(self, grid: Grid = GRID) -> StarMargins: ...

    def _star_density(self, x: Real, y: Real) -> Real:
        return jnp.exp(self._log_star(x, y))

    def _log_density(self, x: Real, y: Real, grid: Grid = GRID) -> Real:
        margins = self._margins(grid)
        s, t, log_marginals = margins.quantiles(x, y)
        return self._log_star(s, t) - margins.log_constant - log_marginals

    # The integrals run on the scale of c*, where the components' ridges lie on the diagonals.

    def _conditional(self, x: Real, y: Real) -> Real:
        s, t, _ = self._margins().quantiles(x, y)
        return integrals.conditional_from_density(self._log_star, s, t)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        margins = self._margins()
        s, start, _ = margins.quantiles(x, p + 0 * x)

        def residual(t: Real) -> Real:
            return integrals.conditional_from_density(self._log_star, s, t) - p

        return margins.cdf(1, increasing_root(residual, start, -700.0, 700.0))[0]

    def _log_orthant(self, x: Real, y: Real, sides: Real) -> Real:
        margins = self._margins()
        s, t, _ = margins.quantiles(x, y)
        return integrals.orthant_from_density(self._log_star, s, t, sides) - margins.log_constant

    def _own_scale(self, rough: bool) -> Scale:
        margins = self._margins(_ROUGH_GRID if rough else GRID)
        shifts = jnp.stack([table[0] for table in margins.inverses()])
        return Scale(lambda x, y: self._star_density(x, y) * jnp.exp(-margins.log_constant), shifts)


def log_densities(copula: Copula, logits: Float[np.ndarray, "n 2"], grid: Grid = GRID) -> Floats:
    """`logpdf` of such a copula at logits, by one program whatever their number."""
    return map_rows(_log_densities, copula, logits, (4096,), grid)


@compiled
def _log_densities(copula: AbstractNormalised, logits: Array, grid: Grid) -> Real:
    return copula._log_density(logits[:, 0], logits[:, 1], grid)
