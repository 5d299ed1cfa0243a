"""A distribution on (0, 1) as look-up tables, built from its density at a grid's nodes.

All is on the logit scale, where the cdf and its inverse are the identity plus a gentle shift.
Knots are equally spaced in t, with z = 3 sinh t, so that a look-up needs no search.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .elementary import Real, magnitude
from .quadrature import PANEL, STRETCH, Grid, panel_basis

REACH = 36  # The logit of the largest float below 1.
QUANTILE_HALF_WIDTH = math.asinh(REACH / STRETCH)

Table = Float[Array, "2 knots"]


class Stencil(NamedTuple):
    """For each point, the first of four knots and the weights of the cubic through them."""

    first: Int[Array, "..."]
    weights: tuple[Real, Real, Real, Real]

    def read(self, table: Float[Array, "*functions knots"]) -> Real:
        terms = [
            table.at[..., self.first + i].get(mode="promise_in_bounds", wrap_negative_indices=False)
            * weight.reshape((1,) * (table.ndim - 1) + weight.shape)
            for i, weight in enumerate(self.weights)
        ]
        return terms[0] + terms[1] + terms[2] + terms[3]


def place(z: Any, half_width: Any, xp: Any = jnp) -> Real:
    """How far along a table logits fall, from 0 to 1. Beyond its ends it is constant."""
    return xp.clip((xp.arcsinh(z / STRETCH) / half_width + 1) / 2, 0, 1)


def stencil_at(position: Any, intervals: int | Array, xp: Any = jnp) -> Stencil:
    """The stencil of positions that are measured in knots."""
    first = xp.clip(position.astype("int32") - 1, 0, intervals - 3)
    a = position - first
    b, c, d = a - 1, a - 2, a - 3
    return Stencil(first, (b * c * d / -6, a * c * d / 2, a * b * d / -2, a * b * c / 6))


def look_up(table: Float[Array, "*functions knots"], z: Real, half_width: Any) -> Real:
    """Interpolate tabulated functions at logits."""
    intervals = table.shape[-1] - 1
    return stencil_at(place(z, half_width) * intervals, intervals).read(table)


@functools.cache
def _panel_operators(grid: Grid, intervals: int) -> tuple[np.ndarray, np.ndarray]:
    """Maps from a panel's values to f at its knots, and to ∫ f du across each of its intervals."""
    per_panel = intervals // grid.panels
    nodes, weights = np.polynomial.legendre.leggauss(6)
    local = (2 * np.arange(per_panel)[:, None] + 1 + nodes) / per_panel - 1
    t = (
        (2 * np.arange(grid.panels)[:, None, None] + 1 + local) / grid.panels - 1
    ) * grid.half_width
    du = (
        STRETCH * np.cosh(t) / (2 + 2 * np.cosh(STRETCH * np.sinh(t))) * grid.half_width / intervals
    )
    basis = panel_basis(local.ravel()).reshape(per_panel, len(nodes), PANEL)
    at_knots = panel_basis(np.linspace(-1, 1, per_panel + 1)).T
    return at_knots, np.einsum("pkq,q,kqn->pnk", du, weights, basis)


def integrate(
    density: Float[Array, " size"], grid: Grid, intervals: int
) -> Float[Array, "3 knots"]:
    """f, ∫ f du from below and ∫ f du from above, at every knot. This is linear in f.

    Summing from both ends lets F and 1 − F both keep their digits.
    """
    at_knots, across = _panel_operators(grid, intervals)
    below = np.pad(across.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    above = np.pad(across[..., ::-1].cumsum(axis=2)[..., ::-1], ((0, 0), (0, 0), (0, 1)))
    # The mass of all earlier, or later, panels; and of the ends, where f counts as constant.
    earlier = np.kron(np.tri(grid.panels, k=-1), np.ones(PANEL)) * below[..., -1].ravel()
    earlier[:, :PANEL] += at_knots[:, 0] / (1 + math.exp(grid.reach))
    offsets = np.stack([0 * earlier, earlier, earlier[::-1, ::-1]], axis=1)
    operators = np.stack([np.broadcast_to(at_knots, below.shape), below, above], axis=2)

    within = jnp.einsum("pn,pnfk->pfk", density.reshape(-1, PANEL), operators)
    values = (within + (offsets @ density)[..., None]).transpose(1, 0, 2)
    return jnp.concatenate([values[..., :-1].reshape(3, -1), values[:, -1, -1:]], axis=1)


def _knots(half_width: Any, intervals: int) -> Real:
    return STRETCH * jnp.sinh(half_width * np.linspace(-1, 1, intervals + 1))


def cdf_table(integrals: Float[Array, "3 knots"], half_width: Any) -> tuple[Table, Real]:
    """logit F − z and log f against z, and the log of the total mass, from `integrate`."""
    # Where f has all but vanished, its polynomial can dip below 0. No probability maps there.
    density, below, above = magnitude(integrals)
    total = below[0] + above[0]
    logs = jnp.log(jnp.stack([below / above, density / total]))
    z = _knots(half_width, len(density) - 1)
    return logs - np.array([[1.0], [0.0]]) * z[None], jnp.log(total)


def quantile_table(table: Table, half_width: Any) -> Table:
    """Invert a `cdf_table`: z − w and log f against w = logit F."""
    import interpax  # Not needed when programs come from the disk cache.

    intervals = table.shape[-1] - 1
    z, wanted = _knots(half_width, intervals), _knots(QUANTILE_HALF_WIDTH, intervals)
    shift, log_density = jax.lax.stop_gradient(table)
    w = z + shift
    slope = (1 + jnp.cosh(z)) / (1 + jnp.cosh(w)) / jnp.exp(log_density)
    within = jnp.clip(wanted, w[0], w[-1])
    root = interpax.interp1d(within, w, z, "cubic", extrap=True, fx=slope) + wanted - within

    # Derivatives follow from z + shift(z) = w, not from the interpolation.
    root = jax.lax.custom_root(
        lambda z: z + look_up(table[0], z, half_width) - wanted,
        root,
        lambda _, found: found,
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )
    return jnp.stack([root - wanted, look_up(table[1], root, half_width)])
