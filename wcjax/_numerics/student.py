"""Student's t distribution, in the variable s with t = √ν sinh s.

The density of s is proportional to cosh(s)^−ν, and s stays moderate where t overflows.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.programs import compiled
from .beta import beta_fraction, log_beta
from .elementary import Real, logit_from_log, magnitude
from .roots import increasing_root

DEGREES_RANGE = (0.05, 1e7)

_DEGREE_PANELS, _LOGIT_PANELS, _TERMS = 32, 16, 11
_REACH = math.asinh(745.0)  # The logit of the smallest float.
_LOG_DEGREES = math.log(DEGREES_RANGE[0]), math.log(2 * DEGREES_RANGE[1])
_CHEBYSHEV = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_TO_POWERS = np.linalg.inv(np.vander(_CHEBYSHEV))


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


def student_quantile(x: Real, nu: Real) -> Real:
    """s, from the logit of u. It is NaN for a ν outside `DEGREES_RANGE`."""
    low, high = _LOG_DEGREES
    fraction = (jnp.log(nu) - low) / (high - low)
    for_nu = _read(jnp.asarray(_table()), fraction) / jnp.sqrt(nu)
    for_nu = jnp.where((fraction >= -1e-12) & (fraction <= 1), for_nu, jnp.nan)
    return x * _read(for_nu, jnp.minimum(jnp.arcsinh(magnitude(x)) / _REACH, 1.0))


def _read(table: Float[Array, "terms panels ..."], fraction: Real) -> Real:
    """A piecewise polynomial, this fraction of the way along its range."""
    panels = table.shape[1]
    panel = jnp.clip((fraction * panels).astype(int), 0, panels - 1)
    local = 2 * (fraction * panels - panel) - 1
    return jnp.polyval(table.at[:, panel].get(mode="promise_in_bounds"), local, unroll=1)


@functools.cache
def _table() -> Float[np.ndarray, "terms panels terms panels"]:
    """√ν s / logit u, as piecewise polynomials in log ν and in asinh logit u.

    Solving once keeps the root finder out of every other program.
    """

    def nodes(panels: int) -> np.ndarray:
        return (np.arange(panels)[:, None] + (_CHEBYSHEV + 1) / 2).ravel() / panels

    nu = np.exp(np.interp(nodes(_DEGREE_PANELS), (0, 1), _LOG_DEGREES))
    logits = np.sinh(nodes(_LOGIT_PANELS) * _REACH)
    # Another thread is outside whatever JAX is tracing in this one.
    with ThreadPoolExecutor(1) as pool:
        s = np.asarray(pool.submit(_solve, nu, logits).result())
    values = (np.sqrt(nu)[:, None] * s / logits).reshape(-1, _TERMS, _LOGIT_PANELS, _TERMS)
    return np.einsum("ai,piqj,bj->apbq", _TO_POWERS, values, _TO_POWERS, optimize=True)


@compiled
def _solve(degrees: np.ndarray, logits: np.ndarray) -> Float[Array, "degrees logits"]:
    def for_one(nu: Real) -> Real:
        guess = jnp.sqrt(logits * (logits / nu + 2 * logits / (logits + 5)) / nu)
        return increasing_root(lambda s: student_logit(s, nu) - logits, guess, 0.0, 1e7)

    return jax.lax.map(for_one, degrees)
