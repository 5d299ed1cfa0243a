"""A bounded quasi-Newton method for likelihoods, as an optax transformation.

Forward-mode autodiff gives every row's score, and Σ score scoreᵀ estimates the curvature from the
first step on. BFGS updates over the last few steps correct it where the model is wrong. Steps stay
in a trust region and in the bounds, so an optimum on a bound is reached exactly. Each update uses
one evaluation and there is no line search, so lanes move in step.
"""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.linear import solve, solve_free
from ..likelihood.parameter_vector import Links
from .loss import Box

if TYPE_CHECKING:
    import optax

Matrix = Float[Array, "parameters parameters"]

MEMORY = 3
_KNOWN_FOR = 8  # Evaluations. An ascent that takes more has left that Hessian behind.
_LARGEST_RADIUS = 8.0
_DAMPINGS = np.concatenate([[0.0], np.logspace(-3, 1, 7)])


class Ascent(NamedTuple):
    """The best point so far, and what the optimiser has learnt."""

    links: Any
    height: Any
    gradient: Any
    information: Any  # Σ score scoreᵀ.
    secants: Any  # Recent steps and the fall in the gradient over each, oldest first.
    known: Any  # The −Hessian of a likelihood much like this one, or zeros.
    pending: Any  # The next point to try.
    radius: Any
    promised: Any  # The gain that the model predicts for the pending step.
    remaining: Any  # The gain that it predicts within a distance of at least 1.
    evaluations: Any


def begin(links: Any, secants: Any = None, known: Any = None) -> Ascent:
    """The state before any evaluation. The options carry over what a similar ascent learnt."""
    size = len(links)
    blank = np.zeros((size, size))
    secants = np.zeros((MEMORY, 2, size)) if secants is None else secants
    learnt = secants, blank if known is None else known, links, 1.0, np.inf, np.inf, 0.0
    return Ascent(links, -np.inf, blank[0], blank, *learnt)


def trust_region(spline: tuple[int, int] | None = None) -> "optax.GradientTransformationExtraArgs":
    """The default optimiser. Its `update` takes the loss's `value`, `information` and `bounds`.

    `spline` spans links that are too many, and too unequal in scale, for the trust region.
    """
    import optax  # Only tracing comes here, so programs from the disk cache never wait for it.

    return optax.GradientTransformationExtraArgs(begin, functools.partial(_update, spline))


def _update(
    spline: tuple[int, int] | None,
    loss_gradient: Links,
    state: Ascent,
    trial: Links,
    *,
    value: Array,
    information: Matrix,
    bounds: Box,
    **_: Any,
) -> tuple[Links, Ascent]:
    """Take in the loss at `trial`, and give the move from there to the next point to try."""
    value, gradient = -value, -loss_gradient  # The state is that of an ascent.
    is_first = state.evaluations == 0
    sound = jnp.isfinite(value + gradient.sum() + information.sum())
    gain = jnp.where(sound, value - state.height, -jnp.inf)
    step, fall = trial - state.links, state.gradient - gradient
    fall = jnp.where(bounds.lower < bounds.upper, fall, 0.0)

    latest = jnp.concatenate([state.secants[1:], jnp.stack([step, fall])[None]])
    # A spline that overshoots does so exponentially, which says nothing of its curvature here.
    is_telling = gain > -1 if spline else sound
    secants = jnp.where(is_telling & ~is_first, latest, state.secants)
    links, height, gradient, information = (
        jnp.where(gain > 0, new, old)
        for new, old in zip((trial, value, gradient, information), state, strict=False)
    )
    length = jnp.minimum(state.radius, 1.0) if spline else jnp.abs(step).max()
    quality = gain / state.promised
    grown = jnp.clip(3 * length, state.radius, _LARGEST_RADIUS)
    radius = jnp.where(quality > 0.1, jnp.where(quality > 0.6, grown, state.radius), length / 3)
    radius = jnp.where(is_first, state.radius, radius)

    base = jnp.where(state.known.any() & (state.evaluations < _KNOWN_FOR), state.known, information)
    curvature = jax.lax.fori_loop(0, MEMORY, lambda i, c: _bfgs(c, *secants[i]), base)
    reaches = jnp.stack([radius, jnp.maximum(radius, 1.0)])
    room = Box(bounds.lower - links, bounds.upper - links)
    if spline:
        moves, gains = _profiled_moves(gradient, curvature, room, reaches, slice(*spline))
    else:
        moves, gains = _moves(gradient, curvature, room, reaches)
    pending = jnp.clip(links + moves[0], *bounds)
    learnt = secants, state.known, pending, radius, gains[0], gains[1], state.evaluations + 1
    return pending - trial, Ascent(links, height, gradient, information, *learnt)


def _moves(gradient: Links, curvature: Matrix, room: Box, reaches: Array) -> tuple[Array, Array]:
    """The best move within each reach, and the gain that it promises."""

    def within(reach: Array) -> tuple[Links, Array]:
        lower, upper = jnp.maximum(room.lower, -reach), jnp.minimum(room.upper, reach)
        return _best_move(gradient, curvature, lower, upper, reach)

    return jax.vmap(within)(reaches)


def _profiled_moves(
    gradient: Links, curvature: Matrix, room: Box, reaches: Array, many: slice
) -> tuple[Array, Array]:
    """`_moves` for the few links, with the many following by one Newton step, or a share of it."""
    few = np.delete(np.arange(len(gradient)), many)
    coupling = curvature[few, many]
    columns = jnp.vstack([gradient[many], coupling]).T
    solved = solve_free(curvature[many, many], columns, (room.lower < room.upper)[many])
    newton, response = solved[:, 0], solved[:, 1:]
    shares = jnp.minimum(reaches, 1.0)
    moves, gains = (
        shares[:, None] * newton,
        shares * (1 - shares / 2) * jnp.abs(gradient[many] @ newton),
    )
    if not len(few):
        return moves, gains
    reduced = gradient[few] - coupling @ newton, curvature[few][:, few] - coupling @ response
    few_moves, more = _moves(*reduced, room.of(few), reaches)
    parts = few_moves[:, : many.start], moves - few_moves @ response.T, few_moves[:, many.start :]
    return jnp.hstack(parts), gains + more


def _bfgs(curvature: Matrix, step: Links, fall: Links) -> Matrix:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    expected = _times(curvature, step)
    modelled, seen = jnp.sum(step * expected), jnp.sum(step * fall)
    trust = jnp.where(seen < 0.2 * modelled, 0.8 * modelled / (modelled - seen), 1.0)
    fall = trust * fall + (1 - trust) * expected
    change = jnp.outer(fall, fall) / jnp.sum(step * fall) - jnp.outer(expected, expected) / modelled
    return jnp.where(modelled > 1e-14, curvature + change, curvature)


def _best_move(
    gradient: Links, curvature: Matrix, lower: Links, upper: Links, radius: Array
) -> tuple[Links, Array]:
    """The best of several damped Newton steps within limits, and the gain that it promises."""
    identity = jnp.eye(len(gradient))
    blocked = ((lower >= -1e-12) & (gradient <= 0)) | ((upper <= 1e-12) & (gradient >= 0))
    scale = jnp.abs(jnp.where(blocked, 0.0, gradient)).max() / radius

    def damped(damping: Array) -> tuple[Links, Array]:
        matrix = curvature * (1 + 1e-10 * identity) + (damping * scale + 1e-30) * identity

        def solve_rest(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            # A parameter that reaches a limit stays there while the others are solved for again.
            held, move = carry
            wanted = jnp.where(held, move, gradient)[:, None]
            free = solve(jnp.where(held[:, None], identity, matrix), wanted)[:, 0]
            return held | (free < lower) | (free > upper), jnp.clip(free, lower, upper)

        move = jax.lax.fori_loop(0, 3, solve_rest, (blocked, jnp.zeros_like(gradient)))[1]
        gain = jnp.sum(move * (gradient - _times(curvature, move) / 2))
        return move, jnp.where(jnp.isnan(gain), -jnp.inf, gain)

    moves, gains = jax.vmap(damped)(jnp.asarray(_DAMPINGS))
    return moves[jnp.argmax(gains)], jnp.abs(gains.max())


def _times(matrix: Matrix, vector: Links) -> Links:
    return jnp.sum(matrix * vector[None], axis=1)
