"""The quantile table of a density known at a few nodes, and its first derivatives.

This is the fit's counterpart of `lookups`, which serves every order of derivative on one fixed
grid. Here the grid is data, so that one compiled program serves all grids.

The nodes are equally spaced in t, where the logit is z = 3 sinh t. The trapezium rule converges
exponentially on them, and local polynomials interpolate between them.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._runtime.lanes import joined, stored, take
from .lookups import QUANTILE_HALF_WIDTH, stencil_at
from .quadrature import STRETCH, Grid

MOST_NODES = KNOTS = 384

_ROUGH_KNOTS, _ROUGH_NODES = 64, 24
_BLOCK = 8  # Knots that share a window of nodes.
_REACH_OF_POLYNOMIAL = 6  # Nodes on each side.
_WINDOW = _BLOCK + 2 * _REACH_OF_POLYNOMIAL


class Operator(NamedTuple):
    """The linear map from f at the nodes to f, df/dz, ∫ f du below and ∫ f du above each knot.

    It is banded: each block of knots reads a window of nodes, and adds the mass outside itself.
    """

    windows: Int[Array, "blocks window"]
    within: Float[Array, "blocks window columns"]
    outside: Float[Array, "nodes sums"]
    knots: Float[Array, "3 knots"]  # z, du/dz and dz per knot.


def even_rule(grid: Grid) -> Float[np.ndarray, "2 nodes"]:
    """The nodes' logits and weights over u, padded to `MOST_NODES` with nodes of no weight."""
    t = _midpoints(grid, grid.size)
    rule = np.zeros((2, MOST_NODES))
    rule[:, : grid.size] = STRETCH * np.sinh(t), _du_dt(t) * (t[1] - t[0])
    return rule


def knot_count(grid: Grid) -> int:
    return _ROUGH_KNOTS if grid.size <= _ROUGH_NODES else KNOTS


def operator_for(grid: Grid) -> Operator:
    count = knot_count(grid)
    block, window = (_BLOCK, _WINDOW) if count == KNOTS else (count, _ROUGH_NODES)
    t = _midpoints(grid, count)
    z, step = STRETCH * np.sinh(t), t[1] - t[0]
    values, nudge = _basis(grid, t), 1e-6
    slopes = (_basis(grid, t + nudge) - _basis(grid, t - nudge)) / (2 * nudge)
    slopes /= STRETCH * np.cosh(t)[:, None]

    # The mass of the half interval on each side of each knot, and of the two ends.
    points, weights = np.polynomial.legendre.leggauss(4)
    inner = _midpoints(grid, 2 * count)[:, None] + points * step / 4
    halves = np.einsum(
        "hq,hqn->hn",
        _du_dt(inner) * weights * step / 4,
        _basis(grid, inner.ravel()).reshape(*inner.shape, -1),
    ).reshape(-1, 2 * block, MOST_NODES)
    below, above = halves.cumsum(axis=1)[:, ::2], halves[:, ::-1].cumsum(axis=1)[:, -2::-2]
    ends = values[[0, -1]] / (1 + math.exp(grid.reach))
    totals = np.vstack([ends[0], halves.sum(axis=1), ends[1]])
    outside = np.vstack([totals.cumsum(axis=0)[:-2], totals[::-1].cumsum(axis=0)[::-1][2:]])

    within = np.hstack([values.reshape(below.shape), slopes.reshape(below.shape), below, above])
    first = np.minimum(within.any(axis=1).argmax(axis=1), MOST_NODES - window)
    windows = first[:, None] + np.arange(window)
    return Operator(
        windows.astype("int32"),  # type: ignore[arg-type]
        np.take_along_axis(within.transpose(0, 2, 1), windows[..., None], axis=1),  # type: ignore[arg-type]
        outside.T.copy(),  # type: ignore[arg-type]
        np.stack([z, 1 / (2 + 2 * np.cosh(z)), STRETCH * np.cosh(t) * step]),  # type: ignore[arg-type]
    )


def _midpoints(grid: Grid, count: int) -> np.ndarray:
    return grid.half_width * ((2 * np.arange(count) + 1) / count - 1)


def _du_dt(t: np.ndarray) -> np.ndarray:
    return STRETCH * np.cosh(t) / (2 + 2 * np.cosh(STRETCH * np.sinh(t)))


def _basis(grid: Grid, t: np.ndarray) -> Float[np.ndarray, "points nodes"]:
    """Lagrange's weights on the nodes around each point. Near an end, fewer stay centred."""
    position = np.clip((t / grid.half_width + 1) * grid.size / 2 - 0.5, 0, grid.size - 1)
    left = np.minimum(position.astype(int), grid.size - 2)
    reach = np.minimum(np.minimum(left + 1, grid.size - 1 - left), _REACH_OF_POLYNOMIAL)
    basis = np.zeros((len(t), MOST_NODES))
    for own in np.unique(reach):
        rows, offsets = np.flatnonzero(reach == own), np.arange(1 - own, own + 1)
        for offset in offsets:
            others = offsets[offsets != offset]
            factors = ((position - left)[rows, None] - others) / (offset - others)
            basis[rows, left[rows] + offset] = factors.prod(axis=1)
    return basis


def quantile_jet(density: Float[Array, "jet nodes"], operator: Operator) -> Float[Array, "2 jet k"]:
    """z − w and log(f / √K) against w = logit F, where K is the total mass.

    A jet is a value and then its derivatives. These are taken at fixed w, from formulas that are
    continuous in the parameters, so that their differences give a clean Hessian.
    """
    size, blocks = len(density), len(operator.windows)
    z, du_dz, spacing = operator.knots
    near = density.at[:, operator.windows].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )
    within = jnp.einsum("jbn,bnc->bjc", near, operator.within).reshape(blocks, size, 4, -1)
    outside = (density @ operator.outside).reshape(size, 2, blocks, 1)
    f, slope, below, above = within.transpose(2, 1, 0, 3)
    below, above = below + outside[:, 0], above + outside[:, 1]
    f, slope, below, above = stored([part.reshape(size, -1) for part in (f, slope, below, above)])
    total = below[:, :1] + above[:, :1]

    # Where f has all but vanished, its polynomial can dip below 0. No probability maps there.
    w = jnp.log(jnp.abs(below[0] / above[0]))
    dw_dz = jnp.abs(f[0] * du_dz * total[0] / (below[0] * above[0]))
    moves = (above[1:] * (1 / above[0]) - below[1:] * (1 / below[0])) * (1 / dw_dz)
    log_f = jnp.log(jnp.abs(f[0]) / jnp.sqrt(total[0]))
    changes = (f[1:] + slope[0] * moves) * (1 / f[0]) - total[1:] / (2 * total[0])
    table = joined((z - w)[None], moves, log_f[None], changes)

    wanted = STRETCH * np.sinh(QUANTILE_HALF_WIDTH * np.linspace(-1, 1, len(z)))
    found = stencil_at(stored(_positions(w, dw_dz * spacing, wanted)), len(z) - 1).read(table)
    return stored(found).reshape(2, size, -1)


def _positions(values: Array, slopes: Array, wanted: np.ndarray) -> Array:
    """Where an increasing table takes each value, in knots, by Hermite's cubic of its inverse."""

    last = len(values) - 2
    left = jnp.zeros(len(wanted), "int32")
    for power in reversed(range(last.bit_length())):
        further = jnp.minimum(left + 2**power, last)
        left = jnp.where(take(values, further) <= wanted, further, left)
    low = take(values, left)
    rise = jnp.maximum(take(values, left + 1) - low, 1e-300)
    share = jnp.clip((wanted - low) / rise, 0, 1)
    # Slopes of more than three times the chord's would make the cubic turn back.
    start, end = (jnp.minimum(rise / take(slopes, left + i), 3.0) - 1 for i in (0, 1))
    return left + share + share * (1 - share) * (start * (1 - share) - end * share)
