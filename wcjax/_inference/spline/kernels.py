"""The compiled pieces of a spline's objective: Σ log g at the rows, less n ∬ g.

g is exp S, or a blend's π c_t + (1 − π) exp S. The second term keeps its mass near 1. The rows give
the value and the gradient. The grid gives the expected information too, which the tensor product
makes cheap.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._copulas.blend.components import log_value
from ..._copulas.families.spline import position
from ..._copulas.formulas import log_density_on_grid
from ..._numerics.elementary import Real, log_complement, sigmoid
from ..._numerics.splines import basis
from ..._runtime.lanes import stored
from ..._runtime.programs import compiled
from ..likelihood.kernels import differentiate
from ..likelihood.launches import Sums, Trial
from ..likelihood.parameter_vector import Layout, from_links

CHUNK, TILE = 1024, 96
# Within the data a spline can mimic any tail, and would leave the real one unused and nothing to
# extrapolate with. So its mass pays a toll where both variables are among their highest few rows.
_TOLL, _CORNER_ROWS = 3.0, 30


class _Mixture(NamedTuple):
    log_density: Real
    in_body: Real  # The spline's share of the density, which is the slope in S.
    scores: Float[Array, "few ..."]  # The slopes in the tail's links, then in the weight's.
    body_scores: Float[Array, "few ..."]  # The part of those that comes from the body.


def _mixture(layout: Layout, links: Array, x: Real, y: Real, s: Real, on_grid: bool) -> _Mixture:
    if not layout.is_blend:
        return _Mixture(s, jnp.ones_like(s), *jnp.zeros((2, 0, *s.shape)))

    def jet(part: int, formula: Any) -> tuple[Array, Array]:
        def at(own: Array) -> Real:
            return jnp.broadcast_to(formula(from_links(layout.parts[part], own), x, y), s.shape)

        return stored(differentiate(at, links[layout.span(part)]))

    log_c, c_slopes = jet(0, log_density_on_grid if on_grid else log_value)
    log_pi, pi_slopes = jet(2, log_value)
    tail, body = log_pi + log_c, log_complement(log_pi) + s
    total = stored(jnp.logaddexp(tail, body))
    in_tail, in_body, lost = stored([jnp.exp(own - total) for own in (tail, body, log_pi + s)])
    scores = jnp.concatenate([in_tail * c_slopes, (in_tail - lost) * pi_slopes])
    return _Mixture(total, in_body, scores, jnp.concatenate([0 * c_slopes, -lost * pi_slopes]))


def _coefficients(layout: Layout, links: Array) -> Float[Array, "size size"]:
    own = links[layout.spline]
    return own.reshape(math.isqrt(len(own)), -1)


def _in_order(layout: Layout, few: Array, many: Array) -> Array:
    """Along the first axis, the spline's entries go between the tail's and the weight's."""
    start = layout.sizes[0] if layout.is_blend else 0
    return jnp.concatenate([few[:start], many, few[start:]])


@compiled
def bases(logits: Real, size: int) -> Float[Array, "... size"]:
    return basis(stored(position(logits, size)), size)


@compiled
def at_rows(
    layout: Layout, trial: Trial, logits: Float[Array, "lanes 2 rows"], functions: Array
) -> _Mixture:
    def on_lane(links: Array, logits: Array, functions: Array) -> _Mixture:
        s = stored(((functions[0] @ _coefficients(layout, links)) * functions[1]).sum(axis=1))
        return _mixture(layout, links, logits[0], logits[1], s, on_grid=False)

    return jax.vmap(on_lane)(trial.links, logits, functions)


@compiled
def add_rows(
    layout: Layout, mixture: _Mixture, functions: Array, weights: Any, totals: Any
) -> Float[Array, "lanes jet"]:
    """`totals` with each lane's chunk added: its value, and then its gradient."""

    def on_lane(mixture: _Mixture, functions: Array, weights: Array) -> Array:
        slopes = functions[0].T @ (functions[1] * stored(weights * mixture.in_body)[:, None])
        gradient = _in_order(layout, mixture.scores @ weights, slopes.ravel())
        return jnp.concatenate([(mixture.log_density @ weights)[None], gradient])

    return totals + jax.vmap(on_lane)(mixture, functions, weights)


@compiled
def add_tile(
    layout: Layout,
    trial: Trial,
    nodes: Float[Array, "2 2 tile"],
    functions: Array,
    counts: Float[Array, " lanes"],
    of_rows: Float[Array | np.ndarray, "lanes jet"],
    totals: Sums,
) -> Sums:
    """`totals` with a square of the grid taken off, and with the rows' sums added."""
    (x, du), (y, dv) = nodes
    in_u, in_v = functions
    size = in_u.shape[1]
    pairs_u, pairs_v = ((own[:, :, None] * own[:, None, :]).reshape(TILE, -1) for own in functions)

    def on_lane(links: Array, n: Array, of_rows: Any) -> Array:
        s = in_u @ _coefficients(layout, links) @ in_v.T
        mixture = _mixture(layout, links, x[:, None], y[None], s, on_grid=True)
        log_density, in_body, scores, body_scores = mixture
        mass = stored(n * du[:, None] * dv * jnp.exp(log_density))
        near_u, near_v = (jnp.exp(-sigmoid(-z) * n / _CORNER_ROWS) for z in (x, y))
        toll = (_TOLL if layout.is_blend else 0.0) * near_u[:, None] * near_v
        body, weighed = stored((mass * in_body, mass * scores))
        gradient = _in_order(
            layout,
            (weighed + mass * toll * body_scores).sum(axis=(1, 2)),
            (in_u.T @ (body * (1 + toll)) @ in_v).ravel(),
        )
        many = (pairs_u.T @ (body * (in_body + toll)) @ pairs_v).reshape((size,) * 4)
        many = many.transpose(0, 2, 1, 3).reshape(size**2, -1)
        across = (in_u.T @ (weighed * in_body) @ in_v).reshape(len(scores), size**2)
        few = jnp.einsum("auv,buv->ab", weighed, scores)
        columns = _in_order(layout, few, across.T), _in_order(layout, across, many)
        information = _in_order(layout, *(own.T for own in stored(columns)))
        first = of_rows - jnp.concatenate([(mass + body * toll).sum()[None], gradient])
        return jnp.hstack([first[:, None], jnp.pad(stored(information), ((1, 0), (0, 0)))])

    return totals + jax.vmap(on_lane)(trial.links, counts, of_rows)
