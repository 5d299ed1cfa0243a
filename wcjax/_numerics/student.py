"""Student's t distribution, in the variable s with t = √ν sinh s.

The density of s is proportional to cosh(s)^−ν, and s stays moderate where t overflows.
"""

import math

import jax.numpy as jnp
import numpy as np

from .beta import beta_fraction, log_beta
from .elementary import Real, logit_from_log, magnitude
from .roots import increasing_root

_PANELS, _TERMS = 16, 11
_REACH = math.asinh(745.0)  # The logit of the smallest float.
_CHEBYSHEV = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_TO_POWERS = np.linalg.inv(np.vander(_CHEBYSHEV))
_LOGITS = np.sinh((np.arange(_PANELS)[:, None] + (_CHEBYSHEV + 1) / 2) * _REACH / _PANELS)


def log_cosh(s: Real) -> Real:
    """log cosh s."""
    return magnitude(s) + jnp.log1p(jnp.expm1(-2 * magnitude(s)) / 2)


def student_logit(s: Real, nu: Real) -> Real:
    """The logit of the cdf."""
    tanh, log_c = jnp.tanh(magnitude(s)), log_cosh(s)
    central = tanh * tanh < 3 / (nu + 5)
    square = jnp.where(central, tanh * tanh, jnp.exp(-2 * log_c))
    factor = tanh * beta_fraction(nu / 2, jnp.full_like(nu, 0.5), square, central)
    log_density = -nu * log_c - log_beta(nu / 2, 0.5)
    # The mass from 0 to |s| near the centre, and the mass beyond |s| elsewhere.
    inner = jnp.where(central, factor * jnp.exp(log_density), 0.0)
    log_outer = jnp.where(central, -1.0, log_density + jnp.log(jnp.where(central, 1, factor) / nu))
    value = jnp.where(central, 2 * jnp.arctanh(2 * inner), -logit_from_log(log_outer))
    return jnp.where(s < 0, -value, value)


def student_table(nu: Real) -> Real:
    """Piecewise polynomials for s / logit u. Solving once makes each quantile a look-up."""
    guess = jnp.sqrt(_LOGITS * (_LOGITS / nu + 2 * _LOGITS / (_LOGITS + 5)) / nu)
    s = increasing_root(lambda s: student_logit(s, nu) - _LOGITS, guess, 0.0, 1e7)
    return _TO_POWERS @ (s / _LOGITS).T


def student_quantile(x: Real, table: Real) -> Real:
    """s, from the logit of u."""
    position = jnp.minimum(jnp.arcsinh(magnitude(x)) / _REACH, 1.0) * _PANELS
    panel = jnp.clip(position.astype(int), 0, _PANELS - 1)
    local = 2 * (position - panel) - 1
    coefficients = table.at[:, panel].get(mode="promise_in_bounds")
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * local + coefficient
    return x * value
