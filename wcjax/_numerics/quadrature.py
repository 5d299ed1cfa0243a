"""Gauss–Legendre rules on the logit scale: a fixed grid, and a rule graded towards ridges."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from .elementary import Real, log_slope, log_weighted_sum
from .spans import Span

PANEL = 16
STRETCH = 3.0

NODES, WEIGHTS = legendre.leggauss(PANEL)
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, PANEL - 1))
_INTEGRATED = legendre.legint(TO_LEGENDRE, lbnd=-1) / WEIGHTS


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
    t = ((2 * np.arange(grid.panels)[:, None] + 1 + NODES) * step - grid.half_width).ravel()
    z = STRETCH * np.sinh(t)
    slope = STRETCH * np.cosh(t) / (2 + 2 * np.cosh(z))
    return np.stack([z, np.tile(WEIGHTS, grid.panels) * step * slope])


def panel_basis(local: np.ndarray) -> Float[np.ndarray, "*points 16"]:
    """Maps values at a panel's nodes to their polynomial at points of [−1, 1]."""
    return legendre.legvander(local, PANEL - 1) @ TO_LEGENDRE


def share_below(local: np.ndarray) -> Float[np.ndarray, "*points 16"]:
    """How much of each node's mass a panel's polynomial puts below points of [−1, 1]."""
    return legendre.legvander(local, PANEL) @ _INTEGRATED


def accumulate(masses: Float[Array, "size columns"]) -> Float[Array, "size columns"]:
    """Integrals from the lower end to each node, from weights × integrand down each column."""
    partial = share_below(NODES)
    panels = masses.reshape(-1, PANEL, masses.shape[1])
    totals = panels.sum(axis=1, keepdims=True)
    return (jnp.matmul(partial, panels) + jnp.cumsum(totals, axis=0) - totals).reshape(masses.shape)


_BEYOND = 40.0  # The mass this many logits past the last cut is below rounding.
_FINEST = 0.05  # The narrowest ridge that a piece resolves.
GRADED_NODES = 32


def graded_rule(span: Span, ridges: Sequence[Real], count: int) -> tuple[Real, Real]:
    """Nodes and weights, on a new last axis, for integrating over a span of logits.

    A copula changes fastest at the limits of integration, near the centre and on the two
    diagonals, which lie at ± each of `ridges`. The span is cut there, and each half of each part
    gets `count` nodes that are graded towards its cut.
    """
    low, high, *ridges = jnp.broadcast_arrays(*span, *ridges)
    sizes = jnp.abs(jax.lax.stop_gradient(jnp.stack(ridges, axis=-1)))
    sizes = jnp.sort(jnp.where(jnp.isinf(sizes), 0.0, sizes), axis=-1)
    outermost, low, high = sizes[..., -1:], low[..., None], high[..., None]
    start = jnp.where(jnp.isinf(low), jnp.minimum(high, -outermost) - _BEYOND, low)
    stop = jnp.where(jnp.isinf(high), jnp.maximum(low, outermost) + _BEYOND, high)
    inner = jnp.concatenate([-sizes[..., ::-1], 0 * outermost, sizes], axis=-1)
    inner = jnp.where(inner > start, jnp.where(inner < stop, inner, stop), start)
    cuts = jnp.concatenate([start, inner, stop], axis=-1)[..., None]

    points, shares = legendre.leggauss(count)
    reach = jnp.arcsinh(jnp.diff(cuts, axis=-2) / (2 * _FINEST))
    growth = jnp.exp(reach * (points + 1) / 2)
    offsets = _FINEST * (growth - 1 / growth) / 2
    nodes = jnp.concatenate([cuts[..., :-1, :] + offsets, cuts[..., 1:, :] - offsets], axis=-1)
    weights = jnp.tile(_FINEST * (growth + 1 / growth) * reach * shares / 4, 2)
    return nodes.reshape(*nodes.shape[:-2], -1), weights.reshape(*nodes.shape[:-2], -1)


def log_integral(
    log_integrand: Callable[[Real], Real],
    span: Span,
    ridges: Sequence[Real],
    count: int = GRADED_NODES,
) -> Real:
    """log ∫ f du over a span of logits. `log_integrand` takes logits on a new last axis."""
    nodes, weights = graded_rule(span, ridges, count)
    return log_weighted_sum(log_integrand(nodes) + log_slope(nodes), weights)
