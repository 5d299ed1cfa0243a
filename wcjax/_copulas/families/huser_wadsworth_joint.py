"""The integral in the Huser–Wadsworth density: that of A = R/λ + X at (least, least + gap).

It runs over the normal score z of the smaller X, whose own value is x. With z' the score of
x + gap, s = √(1 − ρ²) and w = (z − ρz')/s, the integrand is λφ(w) exp((λ − 1)x − λ least − gap)/s.
A short rule is enough because its range is fitted to each point.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri
from numpy.polynomial.legendre import leggauss

from ..._numerics.elementary import TINY, Real, log_complement
from ..._numerics.normal import normal_log_pdf, normal_quantile


def log_joint(least: Real, gap: Real, rate: Real, rho: Real, count: int) -> Real:
    """The log of the density, from `count` Gauss–Legendre nodes graded towards the upper end."""
    spread = jnp.sqrt((1 - rho) * (1 + rho))
    top = _normal_score(least)
    # What is cut off, e^−depth of the mass, is about as small as the rule's own error.
    depth = 8 + count / 3
    cut, scale, span = _range(*jax.lax.stop_gradient((least, top, gap, rate, rho)), depth)
    high = jnp.where(cut < top, cut, top)

    def log_term(node: Real) -> Real:
        growth = span * (node + 1) / 2
        z = high + scale * (1 - jnp.exp(growth))
        x, partner = _along_diagonal(z, gap)
        w = (z - rho * partner) * (1 / spread)
        return (rate - 1) * x - w * w / 2 + growth

    nodes, weights = leggauss(count)
    # A loop, because XLA would otherwise work out the range again at every node.
    logs = jax.lax.map(log_term, nodes)
    peak = jax.lax.stop_gradient(logs.max(axis=0))
    total = jnp.tensordot(weights, jnp.exp(logs - peak[None]), 1) * scale * span / 2
    return peak + jnp.log(total * rate / (spread * math.sqrt(2 * math.pi))) - rate * least - gap


def _normal_score(exponential: Real) -> Real:
    """Φ⁻¹(1 − e⁻ˣ)."""
    return normal_quantile(exponential + log_complement(-exponential))


@jax.custom_jvp
def _along_diagonal(z: Real, gap: Real) -> tuple[Real, Real]:
    """x and z', at the cost of one logarithm and one normal quantile."""
    smaller = erfc(jnp.abs(z) / math.sqrt(2)) / 2
    below, above = jnp.where(z < 0, smaller, 1 - smaller), jnp.where(z < 0, 1 - smaller, smaller)
    kept = jnp.exp(-gap)
    moved_below, moved_above = below * kept - jnp.expm1(-gap), above * kept
    score = ndtri(jnp.maximum(jnp.minimum(moved_below, moved_above), TINY))
    partner = jnp.where(gap == 0, z, jnp.where(moved_above < 0.5, -score, score))
    return -jnp.log(jnp.maximum(above, TINY)), partner


@_along_diagonal.defjvp
def _along_diagonal_jvp(primals: tuple[Real, Real], tangents: tuple[Real, Real]) -> tuple[Any, Any]:
    (z, gap), (dz, dgap) = primals, tangents
    x, partner = _along_diagonal(z, gap)
    hazard = jnp.exp(normal_log_pdf(z) + x)
    stretch = jnp.exp(jnp.where(gap == 0, 0.0, -normal_log_pdf(partner) - x - gap))
    along = jnp.where(gap == 0, 1.0, hazard * stretch)
    return (x, partner), (hazard * dz, along * dz + stretch * dgap)


def _range(
    least: Real, top: Real, gap: Real, rate: Real, rho: Real, depth: float
) -> tuple[Real, Real, Real]:
    """A z above which there is no mass, the length scale at the top, and the range in its units.

    w rises with z, and z' lies above both z and the score of the gap. That bounds where φ(w)
    matters; the factor exp((λ − 1)x) then moves the bounds.
    """
    spread, excess = jnp.sqrt((1 - rho) * (1 + rho)), jnp.maximum(rate - 1, 1e-9)
    first, last = _normal_score(gap + TINY), _normal_score(least + gap)
    w_top = (top - rho * last) / spread

    reach = spread * jnp.sqrt(jnp.minimum(w_top, 0) ** 2 + 2 * depth)
    pull = 1 + jnp.maximum(1 - rate, 0) * spread**2 * (first > 0)
    low = jnp.where(
        rho > 0,
        jnp.maximum(rho * first / pull - reach, -reach / (1 - rho)),
        rho * _normal_score(jnp.minimum(least, math.log(2)) + gap) - reach,
    )
    confined = least - (depth + jnp.maximum(w_top, 0) ** 2 / 2) / excess
    low = jnp.where(confined > 0, jnp.maximum(low, _normal_score(confined)), low)

    reach = spread * jnp.sqrt(2 * depth + 2 * excess * least)
    cut = jnp.where(
        rho > 0, rho * last + reach, jnp.minimum(rho * first + reach, reach / (1 - rho))
    )

    hazard = jnp.exp(normal_log_pdf(top) + least)
    w_slope = (1 - rho * hazard * jnp.exp(-normal_log_pdf(last) - least - gap)) / spread
    slope = jnp.where(cut < top, 0.0, (rate - 1) * hazard - w_top * w_slope)
    scale = 6 / jnp.maximum(slope, 0.5)
    return cut, scale, jnp.log1p(jnp.maximum(jnp.minimum(cut, top) - low, 1e-3) / scale)
