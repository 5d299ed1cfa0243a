"""Joe's two-parameter Archimedean copulas: BB1, BB6, BB7 and BB8.

Powers such as (1 − u)^θ underflow long before a result does, so they are held as logits. Each
−log P(V ≤ v | U = u) is a sum of positive terms, which keeps the digits of both of its tails.
"""

import abc
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from ..._numerics.elementary import (
    Real,
    cloglog,
    log_add,
    log_add_scaled,
    log_or_far,
    log_sigmoid,
    logit_from_cloglog,
    logit_from_log,
    softplus,
)
from ..._numerics.quadrature import log_integral
from ..._numerics.spans import Span
from ..formulas import Limits
from ..parameters import Scalar, parameter
from .archimedean import Clayton, Joe
from .closed_form import AbstractClosedForm

_EDGE = 100.0  # A logit at which 1 − u is negligible beside any 1 − δ but 0.


def _half_odds(tau: float) -> float:
    """τ/(1 − τ) for each of two parameters that share this τ equally, as BB1's do exactly."""
    return 1 / math.sqrt(1 - max(tau, 0.05)) - 1


def _from_one(most: float, start: Callable[[float], float]) -> Any:
    return parameter(1, includes_low=True, bounds=(1.0001, most), start=start)


def _distorted(x: Real, power: Real) -> Real:
    """The logit of 1 − (1 − u)^power, which is log((1 + eˣ)^power − 1)."""
    return logit_from_cloglog(cloglog(x) + jnp.log(power))


def _upper_limits(power: Real) -> Limits:
    """χ and η in a corner that is like the upper one of Gumbel(power)."""
    return 2 - 2 ** (1 / power), jnp.where(power > 1, 1.0, 0.5)


class BB1(AbstractClosedForm):
    """The Clayton–Gumbel copula: C = (1 + (p^δ + q^δ)^(1/δ))^(−1/θ), p = u^−θ − 1, q = v^−θ − 1.

    χ is 2 − 2^(1/δ) in the upper corner and 2^(−1/θδ) in the lower, and τ = 1 − 2/(δ(θ + 2)).

    Args:
        theta: θ > 0. As it falls to 0, the copula becomes `Gumbel(delta)`.
        delta: δ ≥ 1. At 1, the copula is `Clayton(theta)`.
    """

    theta: Scalar = parameter(0, bounds=(1e-4, 7), start=lambda tau: 2 * _half_odds(tau))
    delta: Scalar = _from_one(7, lambda tau: 1 + _half_odds(tau))

    def _log_density(self, x: Real, y: Real) -> Real:
        theta, delta = self.theta, self.delta
        log_p, log_q = _distorted(-x, theta), _distorted(-y, theta)
        log_norm = log_add(delta * log_p, delta * log_q) * (1 / delta)
        powers = (1 + theta) * (softplus(-x) + softplus(-y) - softplus(log_norm) / theta)
        ridge = (delta - 1) * (log_p + log_q - 2 * log_norm)
        last = log_add_scaled(jnp.log1p(theta) - softplus(log_norm), theta * (delta - 1), -log_norm)
        return powers + ridge + last

    def _conditional(self, x: Real, y: Real) -> Real:
        theta, delta = self.theta, self.delta
        log_p = _distorted(-x, theta)
        tilt = delta * (_distorted(-y, theta) - log_p)
        excess = softplus(log_sigmoid(log_p) + _distorted(tilt, 1 / delta))  # θ log(u/C).
        return logit_from_log(-(1 + 1 / theta) * excess - (1 - 1 / delta) * softplus(tilt))

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        if u_side != v_side:
            return 0.0, 1 / (1 + self.delta * (1 + self.theta))
        if u_side < 0:
            return 2 ** (-1 / (self.theta * self.delta)), 1.0
        return _upper_limits(self.delta)

    def _edge_moment(self, power: Real) -> Real:
        return jnp.where(self.delta > 1, 1.0, Clayton(self.theta)._edge_moment(power))


class AbstractDistorted(AbstractClosedForm):
    """C = 1 − (1 − K(s, t))^(1/θ), with s = 1 − (1 − u)^θ and t = 1 − (1 − v)^θ.

    A family supplies K in terms of a = −log s and b = −log t. Below, K₁ is ∂K/∂s.
    """

    theta: eqx.AbstractVar[Scalar]

    @abc.abstractmethod
    def _joint_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real, Real]:
        """The logs of −log K, of K₁K₂/K and of K K₁₂/(K₁K₂)."""

    @abc.abstractmethod
    def _conditional_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real]:
        """log log(s/K) and log K₁."""

    def _logits(self, x: Real, y: Real) -> tuple[Real, Real]:
        """The logits of s and t."""
        return _distorted(x, self.theta), _distorted(y, self.theta)

    def _log_jacobian(self, x: Real, y: Real) -> Real:
        """log(ds/du × dt/dv / θ)."""
        return jnp.log(self.theta) - (self.theta - 1) * (softplus(x) + softplus(y))

    def _log_density(self, x: Real, y: Real) -> Real:
        s, t = self._logits(x, y)
        log_ell, log_slopes, log_ratio = self._joint_terms(cloglog(-s), cloglog(-t))
        log_rest, power = log_sigmoid(logit_from_cloglog(log_ell)), (self.theta - 1) / self.theta
        last = log_add_scaled(log_ratio, power, -jnp.exp(log_ell) - log_rest)
        return self._log_jacobian(x, y) + log_slopes - power * log_rest + last

    def _conditional(self, x: Real, y: Real) -> Real:
        s, t = self._logits(x, y)
        log_gap, log_slope = self._conditional_terms(cloglog(-s), cloglog(-t))
        excess = softplus(s + log_sigmoid(logit_from_cloglog(log_gap)))  # log((1 − K)/(1 − s)).
        return logit_from_log(log_slope - (self.theta - 1) / self.theta * excess)


class BB6(AbstractDistorted):
    """The Joe–Gumbel copula: C = 1 − (1 − K(1 − (1 − u)^θ, 1 − (1 − v)^θ))^(1/θ), K = Gumbel(δ).

    χ is 2 − 2^(1/θδ) in the upper corner, and 0 in the lower.

    Args:
        theta: θ ≥ 1. At 1, the copula is `Gumbel(delta)`.
        delta: δ ≥ 1. At 1, the copula is `Joe(theta)`.
    """

    theta: Scalar = _from_one(6, lambda tau: 1 + 1.8 * _half_odds(tau))
    delta: Scalar = _from_one(8, lambda tau: 1 + _half_odds(tau))

    def _joint_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real, Real]:
        log_ell = log_add(self.delta * log_a, self.delta * log_b) * (1 / self.delta)
        gain = jnp.exp(log_a) + jnp.exp(log_b) - jnp.exp(log_ell)
        ridge = (self.delta - 1) * (log_a + log_b - 2 * log_ell)
        return log_ell, gain + ridge, log_add_scaled(jnp.zeros(()), self.delta - 1, -log_ell)

    def _conditional_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real]:
        tilt = self.delta * (log_b - log_a)
        log_gap = log_a + _distorted(tilt, 1 / self.delta)
        return log_gap, -jnp.exp(log_gap) - (1 - 1 / self.delta) * softplus(tilt)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        if u_side != v_side:
            return 0.0, 1 / (1 + self.theta * self.delta)
        if u_side < 0:
            return 0.0, 2 ** (-1 / self.delta)
        return _upper_limits(self.theta * self.delta)

    def _edge_moment(self, power: Real) -> Real:
        return Joe(self.theta * self.delta)._edge_moment(power)


class BB7(AbstractDistorted):
    """The Joe–Clayton copula: C = 1 − (1 − K(1 − (1 − u)^θ, 1 − (1 − v)^θ))^(1/θ), K = Clayton(δ).

    χ is 2 − 2^(1/θ) in the upper corner, and 2^(−1/δ) in the lower.

    Args:
        theta: θ ≥ 1. At 1, the copula is `Clayton(delta)`.
        delta: δ > 0. As it falls to 0, the copula becomes `Joe(theta)`.
    """

    theta: Scalar = _from_one(6, lambda tau: 1 + 2 * _half_odds(tau))
    delta: Scalar = parameter(0, bounds=(1e-4, 25), start=lambda tau: 2.5 * _half_odds(tau))

    def _log_generator(self, log_a: Real) -> Real:
        """log(s^−δ − 1)."""
        return logit_from_cloglog(log_a + jnp.log(self.delta))

    def _joint_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real, Real]:
        log_sum = log_add(self._log_generator(log_a), self._log_generator(log_b))
        powers = (1 + self.delta) * (jnp.exp(log_a) + jnp.exp(log_b))
        log_slopes = powers - (2 + 1 / self.delta) * softplus(log_sum)
        return cloglog(log_sum) - jnp.log(self.delta), log_slopes, jnp.log1p(self.delta)

    def _conditional_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real]:
        tilt = self._log_generator(log_b) - self.delta * jnp.exp(log_a)
        return cloglog(tilt) - jnp.log(self.delta), -(1 + 1 / self.delta) * softplus(tilt)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        if u_side != v_side:
            return 0.0, 1 / (1 + self.theta + self.delta)
        return _upper_limits(self.theta) if u_side > 0 else (2 ** (-1 / self.delta), 1.0)

    def _edge_moment(self, power: Real) -> Real:
        return jnp.where(self.theta > 1, 1.0, Clayton(self.delta)._edge_moment(power))


class BB8(AbstractDistorted):
    """The Joe–Frank copula: C = (1 − (1 − g(u) g(v) / g(1))^(1/θ)) / δ, g(u) = 1 − (1 − δu)^θ.

    Unless δ = 1, every corner has χ = 0 and η = ½.

    Args:
        theta: θ ≥ 1. At 1, the variables are independent.
        delta: 0 < δ ≤ 1. At 1, the copula is `Joe(theta)`. As δ falls to 0 with θδ held, it becomes
            `Frank(theta * delta)`.
    """

    theta: Scalar = _from_one(18, lambda tau: 1 + 8 * _half_odds(tau))
    delta: Scalar = parameter(0, 1, includes_high=True, bounds=(1e-4, 0.9999), start=0.75)

    def _shrunk(self, x: Real) -> Real:
        """The logit of δu."""
        return jnp.log(self.delta) - log_add_scaled(-x, 1 - self.delta, jnp.zeros(()))

    def _log_total(self, log_share: Real) -> Real:
        """log(1 − ((1 − δ) / (1 − δ + δ × share))^θ). At a share of 1 it is log g(1)."""
        odds = jnp.log(self.delta) - log_or_far(1 - self.delta) + log_share
        return log_sigmoid(_distorted(odds, self.theta))

    def _logits(self, x: Real, y: Real) -> tuple[Real, Real]:
        """With s = g(u) and t = g(v)/g(1), K is their product."""
        s, t = super()._logits(self._shrunk(x), self._shrunk(y))
        return s, t - self._log_total(log_sigmoid(-y))

    def _log_jacobian(self, x: Real, y: Real) -> Real:
        scale = jnp.log(self.delta) - self._log_total(jnp.zeros(()))
        return scale + super()._log_jacobian(self._shrunk(x), self._shrunk(y))

    def _joint_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real, Real]:
        return log_add(log_a, log_b), jnp.zeros(()), jnp.zeros(())

    def _conditional_terms(self, log_a: Real, log_b: Real) -> tuple[Real, Real]:
        return log_b, -jnp.exp(log_b)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        # Joe(1) is independence, whose limits these are for any δ below 1.
        return Joe(jnp.where(self.delta < 1, 1.0, self.theta))._corner_limits(u_side, v_side)

    def _edge_moment(self, power: Real) -> Real:
        def log_integrand(y: Real) -> Real:
            return power * log_sigmoid(y) + self._log_density(jnp.array(_EDGE), y)

        peak = jax.lax.stop_gradient(self._shrunk(jnp.array(_EDGE)))
        moment = jnp.exp(log_integral(log_integrand, Span(), [jnp.array(4.0), peak]))
        return jnp.where(self.delta < 1, moment, Joe(self.theta)._edge_moment(power))
