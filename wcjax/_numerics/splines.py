"""Quintic B-splines on equally spaced knots, and surfaces made of them.

Positions are measured in knots, so that function i is centred at i. The first and the last function
each stand for all those beyond, so a spline levels off outside its knots. Four continuous
derivatives keep Gauss–Legendre rules accurate, as a cubic's two would not.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .elementary import Real, magnitude

HALF_SUPPORT = 3


def basis(position: Real, size: int) -> Float[Array, "... size"]:
    """The functions' values, which sum to 1. `size` is at least 7, so that the ends do not meet."""
    distance = magnitude(position[..., None] - np.arange(size))
    far, middle, near = (jnp.maximum(reach - distance, 0.0) ** 5 for reach in (3, 2, 1))
    index = np.arange(size)
    inner = (far - 6 * middle + 15 * near) * (((index > 0) & (index < size - 1)) / 120)
    end = jnp.where(position < (size - 1) / 2, 0, size - 1)
    return jnp.where(index == end[..., None], 1 - inner.sum(axis=-1, keepdims=True), inner)


def surface(coefficients: Float[Array, "size size"], first: Real, second: Real) -> Real:
    """The tensor-product spline at two arrays of positions, which broadcast."""
    size = len(coefficients)
    return jnp.einsum("...j,...j->...", basis(first, size) @ coefficients, basis(second, size))


def ceilings(coefficients: Float[Array, "size size"], edges: np.ndarray) -> Float[Array, "c c"]:
    """An upper bound of the surface on each cell between these equally spaced positions."""
    size, step = len(coefficients), edges[1] - edges[0]
    at = surface(coefficients, jnp.asarray(edges[:, None]), jnp.asarray(edges[None, :]))
    corners = jnp.max(jnp.stack([at[1:, 1:], at[1:, :-1], at[:-1, 1:], at[:-1, :-1]]), axis=0)
    # A second derivative is a weighted mean of the second differences of the coefficients nearby.
    padded = jnp.pad(coefficients, 1, "edge")
    bends = -jnp.stack([jnp.diff(padded[:, 1:-1], 2, 0), jnp.diff(padded[1:-1], 2, 1)])
    middles = ((edges[1:] + edges[:-1]) / 2).clip(0, size - 1)
    is_near = np.abs(middles[:, None] - np.arange(size)) < HALF_SUPPORT + step
    for _ in range(2):
        bends = jnp.where(is_near, bends[:, :, None, :], 0.0).max(axis=3).swapaxes(1, 2)
    return corners + bends.sum(axis=0) * step**2 / 8


def roughness(size: int) -> Float[np.ndarray, "entries entries"]:
    """The quadratic form that sums a surface's squared third differences, in every direction alike.

    It is 0 for any quadratic surface.
    """
    differences: list[Any] = [np.diff(np.eye(size), order, axis=0) for order in range(4)]
    squares = [own.T @ own for own in differences]
    return sum(math.comb(3, i) * np.kron(squares[i], squares[3 - i]) for i in range(4))  # type: ignore[return-value]
