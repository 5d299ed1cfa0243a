"""The probability of a quadrant, with its relative precision kept however small it is."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..._numerics.spans import Span, log_or_minus_infinity
from ..._runtime.programs import compiled, is_traced
from ..._runtime.pytrees import namespace, select
from ..._runtime.rowwise import map_rows
from ..formulas import Formulas
from ..inputs import as_probabilities
from .masses import rectangle_masses

UPPER, LOWER = np.array([1.0, 1.0]), np.array([-1.0, -1.0])


def log_masses(copula: Formulas, logits: Any, sides: np.ndarray) -> Any:
    """The log of the mass above (side 1) or below (side −1) each row of logits."""
    unrotated, *signs = copula._unrotated()
    if not unrotated._is_tabulated or is_traced((copula, logits)):
        turned = logits * np.array(signs)
        return map_rows(_integrated, unrotated, turned, unrotated._orthant_blocks, sides * signs)
    u, v = (Span(side * logits[None, ..., i]).times(side) for i, side in enumerate(sides))
    return log_or_minus_infinity(rectangle_masses(select(copula, None), u, v)[0])


def orthant(copula: Formulas, points: Any, sides: np.ndarray) -> Any:
    """The probability beyond each point, and χ and η there if the point is on the diagonal."""
    xp = namespace(copula, points)
    on_edge = (points == 0) | (points == 1)
    inner = xp.where(on_edge, 0.5, points)
    log_mass = log_masses(copula, xp.log(inner) - xp.log1p(-inner), sides)
    margins = xp.where(sides > 0, 1 - points, points)
    # Rounding must not take a probability past that of either margin.
    ceiling, mass = margins.min(axis=-1), xp.exp(log_mass)
    excess = xp.maximum(mass - ceiling, 0.0)
    mass = mass - (excess if xp is np else jax.lax.stop_gradient(excess))
    mass = xp.where(on_edge.any(axis=-1), ceiling, mass)
    margin = xp.where(on_edge[..., 0], 0.5, margins[..., 0])
    with np.errstate(all="ignore"):
        return xp.stack([mass, mass / margin, xp.log(margin) / log_mass], axis=-1)


def on_diagonal(copula: Formulas, r: ArrayLike) -> Any:
    """P(U > r, V > r), χ(r) and η(r), on a new last axis."""
    return orthant(copula, as_probabilities(r, "r")[..., None].repeat(2, axis=-1), UPPER)


@compiled
def _integrated(copula: Formulas, logits: Array, sides: Array) -> Float[Array, " rows"]:
    return copula._log_orthant(logits[:, 0], logits[:, 1], sides)
