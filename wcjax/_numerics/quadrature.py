"""Gauss–Legendre rules on the logit scale: a fixed grid, and a rule anchored at a point."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from .elementary import Real, log_slope, log_weighted_sum

PANEL = 16
STRETCH = 3.0

_NODES, _WEIGHTS = legendre.leggauss(PANEL)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, PANEL - 1))


class Grid(NamedTuple):
    """Equal panels in t, where the logit is z = 3 sinh t and |z| ≤ reach."""

    size: int
    reach: int

    @property
    def panels(self) -> int:
        return self.size // PANEL

    @property
    def half_width(self) -> float:
        """The largest t."""
        return math.asinh(self.reach / STRETCH)


@functools.cache
def grid_rule(grid: Grid) -> Float[np.ndarray, "2 size"]:
    """The logits of the nodes, and weights for integrating over u."""
    step = grid.half_width / grid.panels
    t = ((2 * np.arange(grid.panels)[:, None] + 1 + _NODES) * step - grid.half_width).ravel()
    z = STRETCH * np.sinh(t)
    slope = STRETCH * np.cosh(t) / (2 + 2 * np.cosh(z))
    return np.stack([z, np.tile(_WEIGHTS, grid.panels) * step * slope])


def panel_basis(local: np.ndarray) -> Float[np.ndarray, "points 16"]:
    """Maps values at a panel's nodes to their polynomial at points of [−1, 1]."""
    return legendre.legval(local, TO_LEGENDRE).T


def share_below(local: np.ndarray) -> Float[np.ndarray, "*points 16"]:
    """How much of each node's mass a panel's polynomial puts below points of [−1, 1]."""
    return (
        np.moveaxis(legendre.legval(local, legendre.legint(TO_LEGENDRE, lbnd=-1)), 0, -1) / _WEIGHTS
    )


def accumulate(masses: Float[Array, "size columns"]) -> Float[Array, "size columns"]:
    """Integrals from the lower end to each node, from weights × integrand down each column."""
    partial = share_below(_NODES)
    panels = masses.reshape(-1, PANEL, masses.shape[1])
    totals = panels.sum(axis=1, keepdims=True)
    return (jnp.matmul(partial, panels) + jnp.cumsum(totals, axis=0) - totals).reshape(masses.shape)


def integrator(grid: Grid, points: np.ndarray) -> Float[np.ndarray, "points size"]:
    """Maps weights × integrand to the integral from the lower end to each point of [−1, 1]."""
    local = np.clip((points[:, None] + 1) * grid.panels - 2 * np.arange(grid.panels) - 1, -1, 1)
    return share_below(local).reshape(len(points), -1)


_GRADED_NODES, _GRADED_WEIGHTS = legendre.leggauss(32)
_NEAR, _BEYOND = 8.0, 40.0  # The mass past `_BEYOND` logits is below rounding.
# The rule's eight pieces: which way each runs from its anchor, and the narrowest ridge it resolves.
_DIRECTIONS = np.array([1, 1, 1, 1, -1, -1, -1, 1.0])[:, None]
_FINEST = np.array([0.05] * 7 + [8.0])[:, None]


def anchored_rule(start: Real, ridge: Real) -> tuple[Real, Real]:
    """Nodes and weights, on a new last axis, for integrating over logits above `start`.

    A copula changes fastest at the limit of integration, near the centre and on the two
    diagonals, which lie at ±`ridge`. The range is cut there and graded towards each cut.
    """
    start, reach = jnp.broadcast_arrays(start, jax.lax.stop_gradient(jnp.abs(ridge)))
    start = jnp.maximum(start, -reach - _BEYOND)
    cuts = [start] + [jnp.where(cut > start, cut, start) for cut in (-reach, 0 * reach, reach)]
    halves = [(cuts[i + 1] - cuts[i]) / 2 for i in range(3)]
    near, far = jnp.full_like(start, _NEAR), jnp.full_like(start, _BEYOND - _NEAR)
    anchors = jnp.stack([*cuts, *cuts[1:], cuts[3] + near], axis=-1)[..., None]
    span = jnp.arcsinh(jnp.stack([*halves, near, *halves, far], axis=-1)[..., None] / _FINEST)
    growth = jnp.exp(span * (_GRADED_NODES + 1) / 2)
    nodes = anchors + _DIRECTIONS * _FINEST * (growth - 1 / growth) / 2
    weights = _FINEST * (growth + 1 / growth) * span * _GRADED_WEIGHTS / 4
    return nodes.reshape(*start.shape, -1), weights.reshape(*start.shape, -1)


def log_integral_above(log_integrand: Callable[[Real], Real], start: Real, ridge: Real) -> Real:
    """log ∫ f du over logits above `start`. `log_integrand` takes logits on a new last axis."""
    nodes, weights = anchored_rule(start, ridge)
    return log_weighted_sum(log_integrand(nodes) + log_slope(nodes), weights)
