"""The margins of a density c* as look-up tables, from their values at a grid's nodes."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from ..._numerics.elementary import Real
from ..._numerics.lookups import (
    QUANTILE_HALF_WIDTH,
    REACH,
    Table,
    cdf_table,
    integrate,
    look_up,
    quantile_table,
)
from ..._numerics.quadrature import Grid

GRID = Grid(256, REACH)
_INTERVALS_A_NODE, _ROUGH_INTERVALS_A_NODE = 6, 2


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
    intervals = (
        _INTERVALS_A_NODE if grid.size >= GRID.size else _ROUGH_INTERVALS_A_NODE
    ) * grid.size
    found = [cdf_table(integrate(own, grid, intervals), grid.half_width) for own in densities]
    u, v = found[0], found[-1]
    return StarMargins((u[0], v[0]), (u[1] + v[1]) / 2, grid.half_width)
