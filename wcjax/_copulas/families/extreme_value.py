"""Extreme-value copulas: C = exp(−ℓ(a, b)), with a = −log u and b = −log v."""

import abc
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp

from ..._numerics.beta import beta_tails
from ..._numerics.elementary import (
    Real,
    cloglog,
    expm1,
    log_add,
    log_complement,
    log_sigmoid,
    logit_from_cloglog,
    logit_from_log,
    magnitude,
    safe_log,
    softplus,
)
from ..._numerics.normal import FAR, far_mills_ratio, normal_cdf, normal_log_cdf, normal_log_pdf
from ..._numerics.roots import increasing_root
from ..base import Copula
from ..formulas import Limits
from ..parameters import Scalar, parameter
from .closed_form import AbstractClosedForm


def _gumbel_start(tau: float) -> float:
    return 1 / (1 - max(tau, 0.05))


def _husler_reiss_start(tau: float) -> float:
    """The α that has the χ of the Gumbel copula with this τ."""
    return 1 / NormalDist().inv_cdf(2 ** (1 / _gumbel_start(tau) - 1))


def _coles_tawn_start(tau: float) -> float:
    return 1.5 * max(tau, 0.05) / (1 - max(tau, 0.05)) ** 2


def gumbel_parameter() -> Any:
    """The declaration of Gumbel's α."""
    return parameter(1, includes_low=True, bounds=(1.0001, 10), start=_gumbel_start)


# A rule that reached past one further out would meet logits that underflow.
_FARTHEST_RIDGE = 600.0


def ridge_at_ratio(z: Real, log_ratio: Real) -> Real:
    """The logit at which −log v is so many times the −log u of the logit z."""
    ridge = logit_from_cloglog(cloglog(-z) + log_ratio)
    return jnp.where(jnp.abs(ridge) < _FARTHEST_RIDGE, ridge, 0.0)


class AbstractExtremeValue(AbstractClosedForm):
    """A family defined by the partial derivatives of ℓ, which depend on a/b alone."""

    @abc.abstractmethod
    def _log_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        """log ∂ℓ/∂a and log ∂ℓ/∂b at log(a/b), each to full relative precision."""

    @abc.abstractmethod
    def _off_diagonal_eta(self, u_side: int) -> Any:
        """η where one variable is high and the other low."""

    def _conditional(self, x: Real, y: Real) -> Real:
        a, b = softplus(-x), softplus(-y)
        in_a, in_b = self._log_slopes(jnp.log(a) - jnp.log(b))
        return logit_from_log(in_a - a * expm1(in_a) - b * jnp.exp(in_b))

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        if u_side != v_side:
            return 0.0, self._off_diagonal_eta(u_side)
        slopes = jnp.stack(self._log_slopes(jnp.zeros(())))
        chi = -expm1(slopes).sum()
        return (chi, 1.0) if u_side > 0 else (0.0, 1 / (2 - chi))

    def _edge_moment(self, power: Real) -> Any:
        return 1.0


class Gumbel(AbstractExtremeValue):
    """ℓ = (a^α + b^α)^(1/α), for α ≥ 1."""

    alpha: Scalar = gumbel_parameter()

    def _log_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        power, tilt = 1 - 1 / self.alpha, self.alpha * log_ratio
        return power * log_sigmoid(tilt), power * log_sigmoid(-tilt)

    def _log_density(self, x: Real, y: Real) -> Real:
        a, b = softplus(-x), softplus(-y)
        log_a, log_b = jnp.log(a), jnp.log(b)
        log_ell = log_add(self.alpha * log_a, self.alpha * log_b) * (1 / self.alpha)
        ell, excess = jnp.exp(log_ell), self.alpha - 1
        powers = excess * (log_a + log_b - 2 * log_ell) - log_ell
        return a + b - ell + powers + jnp.log(ell + excess)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        """In t = log(ℓ/a) the equation is convex and cheap, and either term alone bounds t."""
        a, wanted, excess = softplus(-x), softplus(-p), self.alpha - 1
        bound = jnp.minimum(wanted / (a + excess), jnp.log1p(wanted / a))
        t = increasing_root(
            lambda t: a * expm1(t) + excess * t - wanted, jax.lax.stop_gradient(bound), 0.0, 720.0
        )
        return logit_from_log(
            -jnp.exp(jnp.log(a) + t + log_complement(-self.alpha * t) / self.alpha)
        )

    def _off_diagonal_eta(self, u_side: int) -> Real:
        return 1 / (1 + self.alpha)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        chi, eta = super()._corner_limits(u_side, v_side)
        return chi, jnp.where(self.alpha > 1, eta, 0.5)

    def _edge_moment(self, power: Real) -> Real:
        return jnp.where(self.alpha > 1, 1.0, 1 / (1 + power))


class HuslerReiss(AbstractExtremeValue):
    """ℓ = a Φ(1/α + α log(a/b) / 2) + b Φ(1/α + α log(b/a) / 2), for α > 0."""

    alpha: Scalar = parameter(0, bounds=(0.1, 11), start=_husler_reiss_start)

    def _log_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        centre, tilt = 1 / self.alpha, self.alpha * log_ratio / 2
        return normal_log_cdf(centre + tilt), normal_log_cdf(centre - tilt)

    def _log_density(self, x: Real, y: Real) -> Real:
        a, b = softplus(-x), softplus(-y)
        log_ratio = jnp.log(a) - jnp.log(b)
        centre, tilt = 1 / self.alpha, self.alpha * magnitude(log_ratio) / 2
        larger, smaller = jnp.where(log_ratio < 0, b, a), jnp.where(log_ratio < 0, a, b)
        low, high_cdf = centre - tilt, normal_cdf(centre + tilt)
        low_cdf, log_pdf = normal_cdf(low), normal_log_pdf(low)
        # Both terms of the density fall as φ(low), which is taken out where it would underflow.
        far = low < FAR
        slopes = high_cdf * jnp.where(far, far_mills_ratio(jnp.where(far, low, FAR)), low_cdf)
        cross = jnp.exp(jnp.where(far, 0.0, log_pdf)) * (self.alpha / 2) / larger
        gain = larger * (1 - high_cdf) + smaller * (1 - low_cdf)
        return gain + jnp.where(far, log_pdf, 0.0) + safe_log(slopes + cross)

    def _off_diagonal_eta(self, u_side: int) -> float:
        return 0.0


class Galambos(AbstractExtremeValue):
    """ℓ = a + b − (a^−α + b^−α)^(−1/α), for α > 0."""

    alpha: Scalar = parameter(0, bounds=(0.05, 9), start=lambda tau: _gumbel_start(tau) - 0.72)

    def _log_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        power, tilt = 1 + 1 / self.alpha, self.alpha * log_ratio
        return tuple(  # type: ignore[return-value]
            log_sigmoid(-logit_from_log(power * log_sigmoid(side))) for side in (-tilt, tilt)
        )

    def _log_density(self, x: Real, y: Real) -> Real:
        a, b = softplus(-x), softplus(-y)
        gap = self.alpha * magnitude(jnp.log(a) - jnp.log(b))
        # Both terms of the density fall as e^−gap. Taking that out keeps them from underflowing,
        # and what is left has reached its limit by a gap of 80.
        capped = jnp.where(gap > 80, 80.0, gap)
        small = jnp.exp(-capped)
        near, power = jnp.log1p(small), 1 + 1 / self.alpha
        shrink = jnp.exp(-near / self.alpha)
        slopes = expm1(-power * near) * expm1(-power * (near + capped)) * (1 + small) ** 2 / small
        gain = jnp.where(a < b, a, b) * shrink
        cross = (1 + self.alpha) * gain / (a * b)
        return gain - gap - 2 * near + jnp.log(slopes + cross)

    def _off_diagonal_eta(self, u_side: int) -> Real:
        return 1 / (2 + self.alpha)


class ColesTawn(AbstractExtremeValue):
    """ℓ = a (1 − I_q(α + 1, β)) + b I_q(α, β + 1), with q = αb / (αb + βa), for α, β > 0.

    I is the regularised incomplete beta function. The copula is exchangeable only if α = β.
    """

    alpha: Scalar = parameter(0, bounds=(0.02, 50), start=_coles_tawn_start)
    beta: Scalar = parameter(0, bounds=(0.02, 50), start=_coles_tawn_start)

    def _logit_q(self, log_ratio: Real) -> Real:
        return jnp.log(self.alpha / self.beta) - log_ratio

    def _log_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        shapes = jnp.stack([self.beta, self.alpha]), jnp.stack([self.alpha, self.beta]) + 1
        logit_q = self._logit_q(log_ratio)
        lower, upper, _ = jax.vmap(beta_tails)(*shapes, jnp.stack([-logit_q, logit_q]))
        in_a, in_b = log_sigmoid(lower - upper)
        return in_a, in_b

    def _log_density(self, x: Real, y: Real) -> Real:
        a, b = softplus(-x), softplus(-y)
        logit_q = self._logit_q(jnp.log(a) - jnp.log(b))
        # Raising a shape by 1 moves I by kernel / shape, so one continued fraction gives both.
        lower, upper, kernel = beta_tails(self.alpha, self.beta, logit_q)
        slopes = (
            log_add(upper, kernel - jnp.log(self.alpha)),
            log_add(lower, kernel - jnp.log(self.beta)),
        )
        log_cross = kernel + jnp.log((self.alpha + self.beta) / (self.alpha * b + self.beta * a))
        # c = C (∂ℓ/∂a ∂ℓ/∂b − ∂²ℓ/∂a∂b) / uv.
        gain = a * (1 - jnp.exp(slopes[0])) + b * (1 - jnp.exp(slopes[1]))
        return gain + log_add(slopes[0] + slopes[1], log_cross)

    def _off_diagonal_ridges(self, z: Real, axis: int) -> list[Real]:
        """With one shape small and the other large, the density has an edge off the diagonal."""
        log_ratio = jnp.log1p(1 / self.alpha) - jnp.log1p(1 / self.beta)
        return [ridge_at_ratio(z, (1, -1)[axis] * log_ratio)]

    def _transposed(self) -> Copula:
        return jax.tree.unflatten(jax.tree.structure(self), [self.beta, self.alpha])

    def _off_diagonal_eta(self, u_side: int) -> Real:
        return 1 / (2 + (self.beta if u_side > 0 else self.alpha))
