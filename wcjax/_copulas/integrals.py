"""A copula's probabilities and rank correlations, as integrals on the logit scale."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import expit
from jaxtyping import Array, Float

from .._numerics.elementary import Real, expm1, log_sigmoid, safe_log
from .._numerics.quadrature import GRADED_NODES, Grid, accumulate, grid_rule, log_integral
from .._numerics.spans import Span

Surface = Callable[[Real, Real], Real]
Ridges = Callable[[Real], list[Real]]  # From x to each y, up to sign, at which a ridge may lie.

CORRELATION_GRID = Grid(512, 20)
_ENDLESS = 1000.0  # A logit that stands for an infinite one, and leaves derivatives finite.


def conditional_from_density(log_density: Surface, ridges: Ridges, x: Real, y: Real) -> Real:
    """The logit of P(Y ≤ y | X = x). The density need not be normalised."""
    halves = Span(high=y[..., None]).where(np.array([True, False]), Span(low=y[..., None]))
    masses = line_from_density(log_density, ridges, x[..., None], halves)
    return masses[..., 0] - masses[..., 1]


def line_from_density(
    log_density: Surface, ridges: Ridges, x: Real, v: Span, nodes: int = GRADED_NODES
) -> Real:
    """The log of the density's integral over the span `v`, at each x."""
    return log_integral(lambda y: log_density(x[..., None], y), v, ridges(x), nodes)


def line_from_conditional(conditional: Surface, x: Real, v: Span) -> Real:
    """`line_from_density` in closed form, for one span and a vector of x."""
    ends = jnp.stack(v)[:, None]
    found = conditional(x[None], jnp.where(jnp.isinf(ends), 0.0, ends))
    low, high = jnp.where(jnp.isinf(ends), jnp.clip(ends, -_ENDLESS, _ENDLESS), found)
    return log_sigmoid(high) + log_sigmoid(-low) + safe_log(-expm1(low - high))


def _cell_masses(log_density: Float[Array, "size size"], grid: Grid) -> Float[Array, "size size"]:
    weights = jnp.asarray(grid_rule(grid)[1])
    masses = weights[:, None] * jnp.exp(log_density) * weights[None, :]
    # Restoring the uniform margins removes most of the error where a ridge falls between nodes.
    for _ in range(2):
        masses = masses * (weights / masses.sum(axis=1))[:, None]
        masses = masses * (weights / masses.sum(axis=0))[None, :]
    return masses


def correlations_from_density(log_density: Float[Array, "size size"]) -> Float[Array, "2"]:
    """Kendall's τ = 4 E[C(U, V)] − 1 and Spearman's ρ = 12 E[UV] − 3, on `CORRELATION_GRID`."""
    masses = _cell_masses(log_density, CORRELATION_GRID)
    centred = expit(grid_rule(CORRELATION_GRID)[0]) - 0.5
    cdf = accumulate(accumulate(masses).T).T
    return jnp.stack([4 * jnp.sum(cdf * masses) - 1, 12 * centred @ masses @ centred])


def correlations_from_conditionals(
    given_u: Surface, given_v: Surface, ridges: Ridges
) -> Float[Array, "2"]:
    """τ = 1 − 4 ∬ ∂₁C ∂₂C and ρ = 12 ∬ u(1 − ∂₁C) − 3, accurate however narrow the ridge."""
    z, weights = map(jnp.asarray, grid_rule(Grid(128, 20)))
    x = z[:, None]

    def log_integrands(y: Real) -> Real:
        first = given_u(x, y)
        product = log_sigmoid(first) + log_sigmoid(given_v(y, x))
        return jnp.stack([product, log_sigmoid(x) + log_sigmoid(-first)])

    tau, rho = jnp.exp(log_integral(log_integrands, Span(), ridges(z))) @ weights
    return jnp.stack([1 - 4 * tau, 12 * rho - 3])
