"""Baseline B: a vectorised quadrature grid in NumPy, and L-BFGS-B on finite differences.

The nodes are composite Gauss–Legendre in t, where logit u = 3 sinh t runs from −24 to 24. Each
component's row is divided by its own quadrature sum, whose true value is 1. That gives the
blend's marginal density at the nodes. Fixed matrices carry it to the knots and integrate it from
both ends, and cubic splines through the knots give the inverse. Whatever does not depend on the
parameters is computed once, and an exchangeable blend computes one margin.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import leggauss, legvander
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.special import expit, logit

from benchmarks.baselines.families import FAMILIES, LOG_WEIGHTS, Bounds, Vector, maximise, split

PANEL_NODES = 16
STRETCH = 3.0
REACH = 24.0


class Grid(NamedTuple):
    """Nodes and knots are logits. The matrices act on a function's values at the nodes."""

    nodes: ndarray
    weights: ndarray
    knots: ndarray
    value_at_knots: ndarray
    mass_between_knots: ndarray


def log_density(
    tail: str,
    body: str,
    weight: str,
    parameters: Vector,
    uv: ndarray,
    *,
    nodes: int = 96,
    knots: int = 512,
) -> ndarray:
    """The weighted copula's log-density at each row of `uv`."""
    return _log_density(tail, body, weight, parameters, logit(uv).T, _grid(nodes, knots))


def fit(
    tail: str,
    body: str,
    weight: str,
    uv: ndarray,
    start: Vector,
    bounds: Bounds | None = None,
    *,
    nodes: int = 96,
    knots: int = 512,
) -> tuple[ndarray, float, int]:
    """The parameters, the log-likelihood and the number of likelihoods evaluated."""
    logits, grid = logit(uv).T.copy(), _grid(nodes, knots)
    return maximise(
        lambda parameters: _log_density(tail, body, weight, parameters, logits, grid),
        tail,
        body,
        start,
        bounds,
        method="L-BFGS-B",
    )


def _log_density(
    tail: str, body: str, weight: str, parameters: Vector, logits: ndarray, grid: Grid
) -> ndarray:
    tail_parameters, body_parameters, theta = split(tail, body, parameters)

    def parts(s: ndarray, t: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        return (
            FAMILIES[tail].log_density(s, t, *tail_parameters),
            FAMILIES[body].log_density(s, t, *body_parameters),
            LOG_WEIGHTS[weight](s, t, theta),
        )

    on_grid = [np.exp(part) for part in parts(grid.nodes[:, None], grid.nodes)]
    if FAMILIES[tail].exchangeable and FAMILIES[body].exchangeable:
        (s, t), (log_f, log_g), constant = _invert_margin(on_grid, logits, grid)
    else:
        s, log_f, constant = _invert_margin(on_grid, logits[0], grid)
        t, log_g, _ = _invert_margin([part.T for part in on_grid], logits[1], grid)
    log_tail, log_body, log_weight = parts(s, t)
    blend = np.logaddexp(log_weight + log_tail, np.log(-np.expm1(log_weight)) + log_body)
    return blend - np.log(constant) - log_f - log_g


def _invert_margin(
    on_grid: list[ndarray], logits: ndarray, grid: Grid
) -> tuple[ndarray, ndarray, float]:
    """For the rows' margin: logit F⁻¹(u) and log f(F⁻¹(u)) at these logits of u, and K."""
    tail, body, weight = on_grid
    w = grid.weights
    at_nodes = (weight * tail) @ w / (tail @ w) + ((1 - weight) * body) @ w / (body @ w)
    # A polynomial can dip below zero where an extreme blend leaves a margin almost no mass.
    density = np.maximum(grid.value_at_knots @ at_nodes, 1e-12)
    masses = grid.mass_between_knots @ at_nodes
    masses = np.maximum(masses, 1e-12 * np.diff(expit(grid.knots), prepend=0, append=1))
    below, above = np.cumsum(masses[:-1]), np.cumsum(masses[:0:-1])[::-1]
    constant = masses.sum()
    levels = np.log(below / above)
    slopes = below * above / (constant * density * expit(grid.knots) * expit(-grid.knots))
    rising = np.append(True, np.diff(levels) > 0)
    quantiles = CubicHermiteSpline(levels[rising], grid.knots[rising], slopes[rising])(logits)
    log_f = CubicSpline(grid.knots, np.log(density / constant))(quantiles)
    return quantiles, log_f, constant


@cache
def _grid(nodes: int, knots: int) -> Grid:
    panels, spare = divmod(nodes, PANEL_NODES)
    if spare or panels < 1:
        raise ValueError(f"nodes must be a positive multiple of {PANEL_NODES}; got {nodes}.")
    end = np.arcsinh(REACH / STRETCH)
    edges, knots_t = np.linspace(-end, end, panels + 1), np.linspace(-end, end, knots)
    to_coefficients = np.linalg.inv(legvander(leggauss(PANEL_NODES)[0], PANEL_NODES - 1))

    def interpolation(t: ndarray) -> ndarray:
        """The matrix from values at the nodes to each panel's polynomial at t."""
        position = (t + end) / (2 * end) * panels
        panel = np.clip(position.astype(int), 0, panels - 1)
        basis = legvander(2 * (position - panel) - 1, PANEL_NODES - 1) @ to_coefficients
        matrix = np.zeros((t.size, panels, PANEL_NODES))
        matrix[np.arange(t.size), panel] = basis
        return matrix.reshape(t.size, nodes)

    nodes_t, weights = _rule(edges, PANEL_NODES)
    fine_t, fine_weights = _rule(knots_t, 4)
    values = interpolation(knots_t)
    inner = (fine_weights[:, None] * interpolation(fine_t)).reshape(knots - 1, 4, nodes).sum(1)
    masses = np.vstack([expit(-REACH) * values[0], inner, expit(-REACH) * values[-1]])
    return Grid(STRETCH * np.sinh(nodes_t), weights, STRETCH * np.sinh(knots_t), values, masses)


def _rule(edges: ndarray, order: int) -> tuple[ndarray, ndarray]:
    """Gauss–Legendre points in t between these edges, with weights for integrating over u."""
    points, weights = leggauss(order)
    half = np.diff(edges)[:, None] / 2
    t = edges[:-1, None] + half * (points + 1)
    z = STRETCH * np.sinh(t)
    return t.ravel(), (half * weights * STRETCH * np.cosh(t) * expit(z) * expit(-z)).ravel()
