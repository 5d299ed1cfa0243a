"""The mass above every point of the plane, from one pass over a density.

The density is integrated on square cells of Gauss–Legendre nodes, and summed from the top corner
down, so that a small mass keeps its digits. Each look-up comes with an estimate of its error.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev, legendre

from .._runtime.lanes import stored
from .elementary import Real
from .quadrature import PANEL, TO_LEGENDRE, share_below

_NODES, _WEIGHTS = legendre.leggauss(PANEL)
# Two neighbouring coefficients, since a symmetry can hide one: first middling, then the highest.
_PROBED = TO_LEGENDRE[[PANEL - 6, PANEL - 5, PANEL - 2, PANEL - 1]] / _WEIGHTS


class Mesh(NamedTuple):
    """Panels of equal width in t, where the logit is z = stretch × sinh t, with an edge at 0."""

    below: int
    above: int
    reach: int  # The top edge.
    stretch: int

    @property
    def step(self) -> float:
        return math.asinh(self.reach / self.stretch) / self.above

    @property
    def edges(self) -> Float[np.ndarray, " edges"]:
        return self.stretch * np.sinh(np.arange(-self.below, self.above + 1) * self.step)


class Orthants(NamedTuple):
    # For each panel of each axis: the mass at each of its nodes, and then that of all later panels.
    masses: Float[Array, "panels 17 panels 17"]
    errors: Float[Array, "panels panels"]  # Of a look-up in each cell.


def tabulate(density: Callable[[Real, Real], Real], mesh: Mesh) -> Orthants:
    """`density` is with respect to u and v, and takes their logits."""
    half = np.diff(mesh.edges)[:, None] / 2
    z = mesh.edges[:-1, None] + half * (1 + _NODES)
    weights, panels = half * _WEIGHTS / (2 + 2 * np.cosh(z)), len(half)
    values = density(jnp.asarray(z.reshape(-1, 1)), jnp.asarray(z.reshape(1, -1)))
    masses = stored(values * weights.reshape(-1, 1) * weights.reshape(1, -1))
    masses = masses.reshape(panels, PANEL, panels, PANEL)

    later = np.tri(panels, k=-1).T
    onward = later + np.eye(panels)
    in_x, whole_x = _errors(jnp.einsum("ca,iajb->cijb", _PROBED, masses))
    in_y, whole_y = _errors(jnp.einsum("cb,iajb->cija", _PROBED, masses))
    by_x, by_y = masses @ np.ones(PANEL), jnp.einsum("a,iajb->ijb", np.ones(PANEL), masses)
    cells = by_y.sum(axis=2)
    # The mass beyond the mesh is far below that of its last panels.
    is_last = np.maximum.outer(*[np.arange(panels) == panels - 1] * 2)
    whole = whole_x + whole_y + cells * is_last / 10
    errors = in_x @ onward.T + onward @ in_y + onward @ whole @ onward.T

    strips = (by_x @ later.T)[..., None], jnp.einsum("ik,kjb->ijb", later, by_y)
    corners = (later @ cells @ later.T)[..., None]
    top = jnp.concatenate(stored([masses, strips[0]]), axis=3)
    bottom = jnp.concatenate([strips[1], corners], axis=2)[:, None]
    return Orthants(jnp.concatenate(stored([top, bottom]), axis=1), errors)


def _errors(coefficients: Float[Array, "4 panels panels 16"]) -> tuple[Array, Array]:
    """A cell's error along one axis, when it is cut and when it is whole.

    A cut cell is as good as its polynomial. The whole is exact to twice that degree, so it gains
    as much again as the coefficients are seen to fall.
    """
    sizes = jnp.abs(coefficients).sum(axis=3)
    middling, highest = sizes[0] + sizes[1], sizes[2] + sizes[3]
    fall = jnp.minimum(highest / (middling + 1e-300), 1.0)
    return highest * jnp.sqrt(fall) / 10, highest * fall**3


@functools.cache
def _cut() -> Float[np.ndarray, "17 17"]:
    """From a point's Chebyshev terms to the share of each node's mass that lies above it."""
    points = chebyshev.chebpts1(PANEL + 1)
    shares = 1 - share_below(points)
    return chebyshev.chebfit(points, np.column_stack([shares, np.ones(len(points))]), PANEL)


def mass_above(table: Orthants, mesh: Mesh, x: Real, y: Real) -> tuple[Real, Real]:
    """The mass above each point, and its error, which is infinite off the mesh."""
    edges, points = jnp.asarray(mesh.edges), jnp.stack([x, y])
    panel = jnp.floor(jnp.arcsinh(points / mesh.stretch) / mesh.step) + mesh.below
    is_inside = ((panel >= 0) & (panel < len(edges) - 1)).all(axis=0)
    panel = jnp.clip(panel, 0, len(edges) - 2).astype("int32")
    local = jnp.clip(2 * (points - edges[panel]) / jnp.diff(edges)[panel] - 1, -1, 1)
    in_x, in_y = stored(jnp.cos(jnp.arccos(local)[..., None] * np.arange(PANEL + 1)) @ _cut())
    patches = jax.vmap(lambda i, j: table.masses[i, :, j])(*panel)
    mass = (in_x[:, :, None] * patches * in_y[:, None, :]).sum(axis=(1, 2))
    return mass, jnp.where(is_inside, table.errors[panel[0], panel[1]], jnp.inf)
