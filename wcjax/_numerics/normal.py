"""The standard normal distribution on the logit scale."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri

from .elementary import Real, log_slope, magnitude, sigmoid

FAR = -35.0  # Beyond this, erfc underflows.


def normal_cdf(z: Real) -> Real:
    """Φ(z)."""
    return erfc(z * -math.sqrt(0.5)) / 2


def far_mills_ratio(z: Real) -> Real:
    """Φ(z) / φ(z) below `FAR`, where the asymptotic series is exact to rounding."""
    inverse = 1 / z
    t = inverse * inverse
    return (t * (1 - 3 * t * (1 - 5 * t * (1 - 7 * t * (1 - 9 * t)))) - 1) * inverse


def normal_log_pdf(z: Real) -> Real:
    """log φ(z)."""
    return -(z * z + math.log(2 * math.pi)) / 2


@jax.custom_jvp
def normal_log_cdf(z: Real) -> Real:
    """log Φ(z), to full relative precision on both sides."""
    smaller = erfc(magnitude(z) / math.sqrt(2)) / 2
    far = z < FAR
    lower = jnp.log(jnp.where(far, far_mills_ratio(z), smaller)) + jnp.where(
        far, normal_log_pdf(z), 0.0
    )
    return jnp.where(z < 0, lower, jnp.log1p(-smaller))


@normal_log_cdf.defjvp
def _normal_log_cdf_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    value = normal_log_cdf(primals[0])
    return value, jnp.exp(normal_log_pdf(primals[0]) - value) * tangents[0]


def normal_logit(z: Real) -> Real:
    """The logit of Φ(z)."""
    return normal_log_cdf(z) - normal_log_cdf(-z)


@jax.custom_jvp
def normal_quantile(x: Real) -> Real:
    """Φ⁻¹(u), from the logit of u."""
    lower = ndtri(sigmoid(-jnp.minimum(magnitude(x), 700.0)))
    return jnp.where(x < 0, lower, -lower)


@normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    z = normal_quantile(primals[0])
    return z, jnp.exp(log_slope(primals[0]) - normal_log_pdf(z)) * tangents[0]
