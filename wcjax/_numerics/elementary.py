"""Elementary functions that keep their digits, and their derivatives, at the extremes.

Branches are chosen with `where` and fed safe arguments. `abs` and `maximum` have conventional
derivatives at a tie, which would be wrong at u = 0.5 or u = v.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Real = Float[Array, "..."]

TINY = 1e-300
_LINEAR = -40.0  # Below this, log(1 + eˣ) is eˣ to the last digit.


def magnitude(x: Real) -> Real:
    """|x|, with slope 1 at 0."""
    return jnp.where(x < 0, -x, x)


def softplus(x: Real) -> Real:
    """log(1 + eˣ)."""
    return jnp.where(x < 0, 0.0, x) + jnp.log1p(jnp.exp(-magnitude(x)))


def log_sigmoid(x: Real) -> Real:
    """log u, from the logit of u."""
    return jnp.where(x < 0, x, 0.0) - jnp.log1p(jnp.exp(-magnitude(x)))


def sigmoid(x: Real) -> Real:
    """u, from its logit."""
    small = jnp.exp(-magnitude(x))
    return jnp.where(x < 0, small, 1.0) / (1 + small)


def log_slope(x: Real) -> Real:
    """log du/dx = log u(1 − u), from the logit of u."""
    return -magnitude(x) - 2 * jnp.log1p(jnp.exp(-magnitude(x)))


def logit(u: Real) -> Real:
    """log(u / (1 − u))."""
    return jnp.log(u) - jnp.log1p(-u)


def log_add(a: Real, b: Real) -> Real:
    """log(eᵃ + eᵇ), for finite a and b."""
    return jnp.where(a < b, b, a) + jnp.log1p(jnp.exp(-magnitude(a - b)))


def log_add_scaled(a: Real, scale: Real, b: Real) -> Real:
    """log(eᵃ + scale × eᵇ), for a scale that is 0 or above 10⁻¹³⁰.

    At 0 the slope in the scale is capped, so that its square stays finite.
    """
    top = jax.lax.stop_gradient(jnp.maximum(a, b + jnp.log(scale)))
    return top + jnp.log(jnp.exp(a - top) + scale * jnp.exp(jnp.minimum(b - top, 300.0)))


def log_or_far(x: Real) -> Real:
    """log x. At 0 it is finite, but far below the logarithm of any product of two floats."""
    return jnp.where(x == 0, -2000.0, jnp.log(jnp.where(x == 0, 1.0, x)))


@jax.custom_jvp
def expm1(x: Real) -> Real:
    """eˣ − 1. JAX's slope is the value plus 1, which has no digits left far below 0."""
    return jnp.expm1(x)


@expm1.defjvp
def _expm1_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    return expm1(primals[0]), jnp.exp(primals[0]) * tangents[0]


def safe_log(x: Real) -> Real:
    """log x, floored at `TINY`, whose second derivative does not overflow for small x."""
    x = jnp.where(x < TINY, TINY, x)
    scale = jax.lax.stop_gradient(x)
    return jnp.log(scale) + _log_near_one(x * (1 / scale))


@jax.custom_jvp
def _log_near_one(x: Real) -> Real:
    return x - 1


@_log_near_one.defjvp
def _log_near_one_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    return _log_near_one(primals[0]), tangents[0] / primals[0]


def log_complement(log_p: Real) -> Real:
    """log(1 − p) from log p, with a small absolute error."""
    return safe_log(-expm1(log_p))


def logit_from_log(log_p: Real) -> Real:
    """log(p / (1 − p)) from log p."""
    return log_p - log_complement(log_p)


def cloglog(x: Real) -> Real:
    """log(−log(1 − u)) from the logit of u, even where u would underflow."""
    return jnp.where(x < _LINEAR, x, jnp.log(softplus(jnp.where(x < _LINEAR, 0.0, x))))


def logit_from_cloglog(z: Real) -> Real:
    """The inverse of `cloglog`: log(exp(eᶻ) − 1)."""
    rate = jnp.exp(jnp.where(z < _LINEAR, 0.0, z))
    return jnp.where(z < _LINEAR, z, rate + jnp.log(-expm1(-rate)))


def log_sinhc(x: Real) -> Real:
    """log(sinh(x/2) / (x/2)), smooth through 0."""
    small = magnitude(x) < 0.1
    far = jnp.where(small, 1.0, magnitude(x))
    square = x * x
    series = square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    return jnp.where(small, series, far / 2 + jnp.log(-jnp.expm1(-far) / far))


def log_weighted_sum(logs: Real, weights: Real) -> Real:
    """log Σ weights · exp(logs) over the last axis. Zero weights keep their derivatives."""
    top = jax.lax.stop_gradient(jnp.max(logs, axis=-1, keepdims=True))
    return top[..., 0] + safe_log(jnp.sum(weights * jnp.exp(logs - top), axis=-1))


def inside_unit(u: Real) -> Real:
    """Keep a probability that has rounded to 0 or 1 just inside."""
    top = 1 - 2.0**-53
    return jnp.where(u < TINY, TINY, jnp.where(u > top, top, u))
