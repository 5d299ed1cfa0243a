"""The Huser–Wadsworth copula, which spans asymptotic dependence and independence.

Dividing δR + (1 − δ)X by 1 − δ leaves A = R/λ + X, where λ = (1 − δ)/δ is called the rate. All
formulas here are in A.
"""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._numerics.elementary import (
    Real,
    log_add,
    log_sigmoid,
    log_sinhc,
    logit_from_log,
    magnitude,
    softplus,
)
from ..._numerics.normal import normal_log_cdf, normal_log_pdf
from ..._numerics.roots import increasing_root
from ..base import Copula
from ..formulas import Limits
from ..parameters import Scalar, parameter
from .huser_wadsworth_joint import log_joint

_NODES_AT_POINTS, _NODES_IN_INTEGRALS = 32, 16
_SERIES_TERMS = 14
_TIE = 1e-13  # Logits this close differ only by rounding, which the cusp would magnify.


class HuserWadsworth(Copula):
    """The copula of δR + (1 − δ)X, which is asymptotically dependent exactly when δ > ½.

    R is a unit exponential that both variables share, and X has unit exponential margins and a
    Gaussian copula with correlation ρ. The density has a cusp on the diagonal.
    """

    delta: Scalar = parameter(
        0, 1, bounds=(0.02, 0.95), start=lambda tau: 0.2 + 0.6 * max(tau, 0.0)
    )
    rho: Scalar = parameter(-1, 1, bounds=(-0.95, 0.95), start=lambda tau: 0.8 * tau)

    _conditional_blocks: ClassVar[tuple[int, ...]] = (16,)
    _orthant_blocks: ClassVar[tuple[int, ...]] = (1,)
    _is_tabulated: ClassVar[bool] = False  # No table resolves the cusp.
    _line_cost: ClassVar[int] = 0

    def _rate(self) -> Real:
        return (1 - self.delta) / self.delta

    def _log_density(self, x: Real, y: Real, on_grid: bool = False) -> Real:
        rate = self._rate()
        both = _quantile(jnp.append(x, y), rate)
        terms = jnp.stack([both, _log_pdf(both, rate)])
        a, log_a = terms[:, : x.size].reshape(2, *x.shape)
        b, log_b = terms[:, x.size :].reshape(2, *y.shape)

        # On the cusp, the slopes across the diagonal are the mean of those on its two sides.
        tie = magnitude(x - y) < _TIE * (1 + magnitude(x))
        gap = jnp.where(tie, _cusp_offset(a) if on_grid else 0.0, magnitude(a - b))
        least = jnp.where(tie, (a + b - gap) / 2, jnp.where(x < y, a, b))
        # Logits are broadcast only to be integrated over, which averages out the rule's error.
        count = _NODES_AT_POINTS if x.shape == y.shape else _NODES_IN_INTEGRALS
        return log_joint(least, gap, rate, self.rho, count) - log_a - log_b

    def _for_grid(self) -> Copula:
        return _OffCusp(self)

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        shared_key, normal_key = jax.random.split(key)
        first, noise = jax.random.normal(normal_key, (2, n))
        scores = jnp.stack([first, self.rho * first + jnp.sqrt(1 - self.rho**2) * noise])
        shared = jax.random.exponential(shared_key, (1, n)) / self._rate()
        return _logit_cdf(shared - normal_log_cdf(-scores), self._rate())

    def _transposed(self) -> Copula:
        return self

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        """In the upper corner, χ = E[exp(λ min X)] / E[exp(λX)] for λ < 1."""
        if u_side != v_side:
            raise self._unknown_limit()
        if u_side < 0:
            return 0.0, 2 * (1 + self.rho) / (3 + self.rho)
        rate = jnp.where(self.delta > 0.5, self._rate(), 1.0)
        t, weights = _line_rule(8.0)
        z, slant = np.sinh(t), jnp.sqrt((1 - self.rho) / (1 + self.rho))
        logs = normal_log_pdf(z) + normal_log_cdf(-slant * z) - rate * normal_log_cdf(-z)
        chi = 2 * (1 - rate) * jnp.exp(logs) @ (weights * np.cosh(t))
        return chi, jnp.clip(1 / self._rate(), (1 + self.rho) / 2, 1.0)

    def _edge_moment(self, power: Real) -> Any:
        """V tends to 1, unless δ < ½ and ρ ≤ 0. Then R/λ tends to an exponential of rate λ − 1."""
        stays = (self.delta < 0.5) & (self.rho <= 0)
        rate = jnp.where(stays, self._rate(), 2.0)
        t, weights = _line_rule(20.0)
        a = np.exp(t)
        alone = jnp.log(rate - 1) - (rate - 1) * a  # For ρ < 0, X adds nothing to it.
        log_pdf = jnp.where(self.rho < 0, alone, _log_pdf(a, rate - 1))
        moment = jnp.exp(log_pdf + power * log_sigmoid(_logit_cdf(a, rate))) @ (weights * a)
        return jnp.where(stays, moment, 1.0)


class _OffCusp(Copula):
    """The density as a square grid should see it, with ties moved off the cusp."""

    copula: HuserWadsworth

    def _log_density(self, x: Real, y: Real) -> Real:
        return self.copula._log_density(x, y, on_grid=True)

    def _transposed(self) -> Copula:
        return self


def _line_rule(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezium rule on [−reach, reach], for integrands that vanish at both ends."""
    nodes, step = np.linspace(-reach, reach, 401, retstep=True)
    return nodes, np.full(len(nodes), step)


def _log_pdf(a: Any, rate: Real) -> Real:
    """The log of A's density, λ(e⁻ᵃ − exp(−λa))/(λ − 1), in a form that is smooth at λ = 1."""
    return jnp.log(rate * a) - (1 + rate) * a / 2 + log_sinhc((rate - 1) * a)


def _logit_cdf(a: Any, rate: Real) -> Real:
    """The logit of A's cdf. Near 0, where 1 − P(A > a) has no digits, it is a power series."""
    is_small = (1 + rate) * a < 0.5
    near, far = jnp.where(is_small, a, 0.1 / (1 + rate)), jnp.where(is_small, 1.0, a)
    sums = [jnp.ones_like(rate)]
    for _ in range(_SERIES_TERMS - 1):
        sums.append(1 + rate * sums[-1])
    series: Any = 0.0
    for k in reversed(range(_SERIES_TERMS)):
        series = sums[k] / math.factorial(k + 2) - near * series
    log_above = log_add(-far, _log_pdf(far, rate) - jnp.log(rate))
    log_smaller = jnp.where(is_small, 2 * jnp.log(near) + jnp.log(rate * series), log_above)
    return jnp.where(is_small, 1.0, -1.0) * logit_from_log(log_smaller)


def _quantile(x: Real, rate: Real) -> Real:
    """A, from the logit of its cdf."""
    exponential = softplus(x)
    guess = jnp.log(jnp.sqrt(2 * exponential / rate) + exponential * (1 + 1 / rate) / 2)
    guess = jax.lax.stop_gradient(jnp.clip(guess, -390.0, 25.0))
    return jnp.exp(increasing_root(lambda t: _logit_cdf(jnp.exp(t), rate) - x, guess, -400.0, 30.0))


def _cusp_offset(nodes: Real) -> Real:
    """How far from the diagonal to evaluate a tie on a quadrature grid.

    There the tip of a cusp |d|^p would stand for a whole cell of width h, and overstate its mass.
    The value at d = h(−2ζ(−p))^(1/p) cancels that error, and this is near h/6 for all p in (0, 1].
    """
    return jnp.abs(jnp.asarray(jnp.gradient(nodes.ravel()))).reshape(nodes.shape) / 6
