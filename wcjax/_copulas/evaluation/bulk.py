"""Many orthant probabilities of a copula that has only a density: integrate once, then look up."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.lookups import QUANTILE_HALF_WIDTH, look_up
from ..._numerics.orthants import Mesh, Orthants, mass_above, tabulate
from ..._runtime.batches import waiting
from ..._runtime.programs import compiled
from ..._runtime.rowwise import map_rows
from ..formulas import Formulas
from .star_margins import GRID
from .star_scale import FAR_ROUGH_GRID, ROUGH_GRID, Scale, kept_by_value, scale_of

EXACT = 1e-7  # The relative error that a look-up may have, by its own cautious estimate.

_CORNER, _FAR_CORNER, _ROUGH = Mesh(0, 5, 26, 4), Mesh(0, 11, 44, 10), Mesh(3, 5, 26, 4)
_USUAL, _FINE = Mesh(14, 18, 52, 6), Mesh(35, 45, 52, 6)
_MARGINS = {_CORNER: ROUGH_GRID, _ROUGH: ROUGH_GRID, _FAR_CORNER: FAR_ROUGH_GRID}
_FAR = 7.5  # A logit past which the smallest table is seldom enough.
_LEAST_ROUGH = 1e-6  # A rough mesh goes with rough margins, which no estimate covers.
_WORTH_A_FINE_MESH = 8  # Points. It costs about as much as integrating afresh for each of them.
_BLOCKS = (16, 1024, 16384)


def looked_up(
    copula: Formulas, logits: Float[np.ndarray, "n 2"], sides: np.ndarray, tolerance: float
) -> Float[np.ndarray, " n"]:
    """The log of the mass beyond each point, or NaN where no table is accurate enough."""
    found, left = np.full(len(logits), np.nan), np.arange(len(logits))
    is_far = bool((logits * sides > _FAR).any())
    rough = (_CORNER, _FAR_CORNER)[is_far:] if (logits * sides > 1.5).all() else (_ROUGH,)
    for mesh in (*rough * (tolerance >= _LEAST_ROUGH), _USUAL, _FINE):
        if len(left) <= (_WORTH_A_FINE_MESH if mesh == _FINE else 0):
            break
        table = _KEPT[mesh](copula, tuple(sides), mesh)
        mass, error = map_rows(_look_up, table, logits[left], _BLOCKS, sides, mesh).T
        is_sound = (error <= tolerance * mass) & (mass > 1e-250)
        found[left[is_sound]], left = np.log(mass[is_sound]), left[~is_sound]
    return found


def _table(copula: Formulas, sides: tuple[float, float], mesh: Mesh) -> tuple[Orthants, Any]:
    scale = scale_of(copula, _MARGINS.get(mesh, GRID))
    with waiting():
        return jax.block_until_ready(_tabulate(copula, np.array(sides), scale, mesh))


# A root search asks about one model many times, a bootstrap's questions come back to its
# replicates, and dependence that varies has 32 copulas. Each kind takes at most about 80 MB.
_KEPT = {
    mesh: kept_by_value(_table, size)
    for mesh, size in {_CORNER: 512, _FAR_CORNER: 256, _ROUGH: 256, _USUAL: 32, _FINE: 4}.items()
}


@compiled
def _tabulate(copula: Formulas, sides: Any, scale: Scale, mesh: Mesh) -> tuple[Orthants, Any]:
    def density(x: Array, y: Array) -> Array:
        return copula._star_density(sides[0] * x, sides[1] * y) * jnp.exp(-scale.log_constant)

    return tabulate(density, mesh), scale.tables[:, 0]


@compiled
def _look_up(
    table: tuple[Orthants, Array], logits: Array, sides: Array, mesh: Mesh
) -> Float[Array, "rows 2"]:
    orthants, shifts = table
    x, y = (
        sides[i] * (logits[:, i] + look_up(shifts[i], logits[:, i], QUANTILE_HALF_WIDTH))
        for i in (0, 1)
    )
    return jnp.stack(mass_above(orthants, mesh, x, y), axis=1)
