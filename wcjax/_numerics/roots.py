"""Roots of increasing functions, differentiated implicitly."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .elementary import Real

_MAX_STEPS = 100


def with_slope(function: Callable[[Real], Real], x: Real) -> tuple[Real, Real]:
    """The value and the derivative of an elementwise function."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def increasing_root(function: Callable[[Any], Any], guess: Any, low: Any, high: Any) -> Any:
    """Where an elementwise increasing function crosses 0 in [low, high].

    Newton's method, with bisection whenever a step leaves the bracket or fails to shrink.
    """

    def solve(residual: Callable[[Real], Real], start: Real) -> Real:
        def unsettled(state: tuple[Array, ...]) -> Array:
            return jnp.any(state[3] > 0) & (state[4] < _MAX_STEPS)

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, below, above, last_move, count = state
            value, slope = with_slope(residual, x)
            below, above = jnp.where(value < 0, x, below), jnp.where(value > 0, x, above)
            newton = x - value / slope
            trusted = (newton >= below) & (newton <= above) & (jnp.abs(newton - x) <= last_move)
            target = jnp.where(trusted, newton, (below + above) / 2)
            move = jnp.abs(target - x)
            # Newton's error is about the square of its last move.
            settled = move <= jnp.where(trusted, 1e-8, 1e-14 * (1 + jnp.abs(x)))
            target = jnp.where(jnp.isnan(value), jnp.nan, target)
            limit = jnp.where(trusted & (count > 3), move / 2, above - below)
            active = last_move > 0
            return (
                jnp.where(active, target, x),
                below,
                above,
                jnp.where(active & ~settled & ~jnp.isnan(target), limit, 0.0),
                count + 1,
            )

        bracket = jnp.full_like(start, low), jnp.full_like(start, high)
        state: tuple[Array, ...] = (
            start,
            *bracket,
            jnp.full_like(start, high - low),
            jnp.asarray(0),
        )
        return jax.lax.while_loop(unsettled, step, state)[0]

    def solve_tangent(linear: Callable[[Real], Real], y: Real) -> Real:
        slope = linear(jnp.ones_like(y))  # It is 0 if the function jumps across 0.
        return y / jnp.where(slope == 0, jnp.inf, slope)

    return jax.lax.custom_root(function, guess, solve, solve_tangent)


def root_between(
    function: Callable[[np.ndarray], np.ndarray], low: Any, high: Any, tolerance: float = 0.0
) -> np.ndarray:
    """`increasing_root` outside JAX, to within `tolerance` of the function's value.

    Where it does not cross 0, the answer is the end at which it comes nearest. The function is
    always given an array of the ends' shape, so it may hold a row for each of several models.
    """
    from scipy.optimize.elementwise import find_root

    low, high = np.broadcast_arrays(low, high)
    everywhere = np.array(low, float)

    def at_unsettled(x: np.ndarray, places: np.ndarray) -> np.ndarray:
        everywhere.flat[places] = x
        return np.ravel(function(everywhere))[places]

    found = find_root(
        at_unsettled,
        (low.ravel(), high.ravel()),
        args=(np.arange(low.size),),
        tolerances={"fatol": tolerance, "xatol": 1e-14, "xrtol": 1e-12},
    )
    nearest_end = np.where(found.f_bracket[0] > 0, low.ravel(), high.ravel())
    return np.where(found.status == -1, nearest_end, found.x).reshape(low.shape)


def one_root(function: Callable[[float], Any], a: float, b: float) -> float:
    """A root between two points at which the function has opposite signs.

    This is the method of Anderson and Björck (1973). Every margin's fit needs it, and importing
    scipy.optimize would take longer than that fit.
    """
    at_a, at_b = function(a), function(b)
    for _ in range(_MAX_STEPS):
        step = at_b * (b - a) / (at_b - at_a)
        if abs(step) <= 1e-13 * (1 + abs(b)):
            break
        at_new = function(b - step)
        if at_new * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a *= 1 - at_new / at_b if abs(at_new) < abs(at_b) else 0.5
        b, at_b = b - step, at_new
    return float(b)
