"""A copula's probabilities and rank correlations, as integrals on the logit scale."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import expit
from jaxtyping import Array, Float

from .._numerics.elementary import Real, log_sigmoid
from .._numerics.lookups import place, stencil_at
from .._numerics.quadrature import Grid, accumulate, grid_rule, integrator, log_integral_above

Surface = Callable[[Real, Real], Real]

CORRELATION_GRID = Grid(512, 20)


def conditional_from_density(log_density: Surface, x: Real, y: Real) -> Real:
    """The logit of P(Y ≤ y | X = x). The density need not be normalised."""
    sides = jnp.array([-1.0, 1.0])
    masses = _log_side_mass(log_density, x[..., None], y[..., None], sides)
    return masses[..., 0] - masses[..., 1]


def _log_side_mass(log_density: Surface, x: Real, y: Real, side: Real) -> Real:
    return log_integral_above(
        lambda t: log_density(x[..., None], side[..., None] * t), side * y, ridge=x
    )


def orthant_from_density(log_density: Surface, x: Real, y: Real, sides: Real) -> Real:
    """The log of the mass beyond (x, y), on the sides given by two signs."""
    return log_integral_above(
        lambda s: _log_side_mass(log_density, sides[0] * s, y[..., None], sides[1]),
        sides[0] * x,
        ridge=y,
    )


def orthant_from_conditional(conditional: Surface, x: Real, y: Real, sides: Real) -> Real:
    """`orthant_from_density`, with the inner integral in closed form."""
    return log_integral_above(
        lambda s: log_sigmoid(-sides[1] * conditional(sides[0] * s, y[..., None])),
        sides[0] * x,
        ridge=y,
    )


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


def correlations_from_conditionals(given_u: Surface, given_v: Surface) -> Float[Array, "2"]:
    """τ = 1 − 4 ∬ ∂₁C ∂₂C and ρ = 12 ∬ u(1 − ∂₁C) − 3, accurate however narrow the ridge."""
    z, weights = map(jnp.asarray, grid_rule(Grid(128, 20)))
    x = z[:, None]

    def log_integrands(y: Real) -> Real:
        first = given_u(x, y)
        product = log_sigmoid(first) + log_sigmoid(given_v(y, x))
        return jnp.stack([product, log_sigmoid(x) + log_sigmoid(-first)])

    tau, rho = jnp.exp(log_integral_above(log_integrands, z - jnp.inf, ridge=z)) @ weights
    return jnp.stack([1 - 4 * tau, 12 * rho - 3])


def cdf_lattice(log_density: Float[Array, "size size"], grid: Grid) -> Float[Array, "knots knots"]:
    """The cdf at equal steps in t, from the density at a grid's nodes."""
    reader = integrator(grid, np.linspace(-1, 1, grid.size + 1))
    return reader @ _cell_masses(log_density, grid) @ reader.T


def read_lattice(lattice: Float[Array, "knots knots"], grid: Grid, x: Real, y: Real) -> Real:
    intervals = len(lattice) - 1
    u, v = (stencil_at(place(z, grid.half_width) * intervals, intervals) for z in (x, y))
    first = u.first * len(lattice)
    lines = (v._replace(first=first + i * len(lattice) + v.first) for i in range(4))
    return sum(w * line.read(lattice.ravel()) for w, line in zip(u.weights, lines, strict=True))  # type: ignore[return-value]
