"""Tawn's asymmetric logistic copula."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._numerics.elementary import (
    Real,
    expm1,
    log_add,
    log_add_scaled,
    log_or_far,
    log_sigmoid,
    softplus,
)
from ..base import Copula
from ..formulas import Limits
from ..parameters import Scalar, parameter
from .extreme_value import AbstractExtremeValue, gumbel_parameter, ridge_at_ratio


def _share() -> Any:
    return parameter(0, 1, includes_low=True, includes_high=True, bounds=(1e-3, 0.9999), start=0.8)


def _log_slope(psi: Real, log_gumbel: Real) -> Real:
    """log(1 − ψ + ψ × Gumbel's slope), to full relative precision."""
    loss = psi * expm1(log_gumbel)
    is_small = loss > -0.5
    far = log_add_scaled(log_or_far(psi) + log_gumbel, 1 - psi, jnp.zeros(()))
    return jnp.where(is_small, jnp.log1p(jnp.where(is_small, loss, 0.0)), far)


class Tawn(AbstractExtremeValue):
    """C = exp(−ℓ), ℓ = (1 − ψ₁)a + (1 − ψ₂)b + ((ψ₁a)^θ + (ψ₂b)^θ)^(1/θ), a = −log u, b = −log v.

    χ = ψ₁ + ψ₂ − (ψ₁^θ + ψ₂^θ)^(1/θ). The copula is exchangeable if ψ₁ = ψ₂, and `Gumbel(theta)` if
    both are 1. The variables are independent if either is 0, or if θ = 1.

    Args:
        psi1: 0 ≤ ψ₁ ≤ 1, the share of U's extremes that come with one of V.
        psi2: 0 ≤ ψ₂ ≤ 1, the same for V.
        theta: θ ≥ 1, how closely those agree.
    """

    psi1: Scalar = _share()
    psi2: Scalar = _share()
    theta: Scalar = gumbel_parameter()

    def _log_asymmetry(self) -> Real:
        return log_or_far(self.psi1) - log_or_far(self.psi2)

    def _log_gumbel_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        """Gumbel's `_log_slopes`, at (ψ₁a, ψ₂b)."""
        tilt = self.theta * (log_ratio + self._log_asymmetry())
        power = (self.theta - 1) / self.theta
        return power * log_sigmoid(tilt), power * log_sigmoid(-tilt)

    def _log_slopes(self, log_ratio: Real) -> tuple[Real, Real]:
        in_a, in_b = self._log_gumbel_slopes(log_ratio)
        return _log_slope(self.psi1, in_a), _log_slope(self.psi2, in_b)

    def _log_density(self, x: Real, y: Real) -> Real:
        a, b = softplus(-x), softplus(-y)
        log_a, log_b = jnp.log(a), jnp.log(b)
        in_a, in_b = self._log_gumbel_slopes(log_a - log_b)
        first, second = log_or_far(self.psi1), log_or_far(self.psi2)
        log_norm = log_add(self.theta * (first + log_a), self.theta * (second + log_b)) / self.theta
        # c = C (∂ℓ/∂a ∂ℓ/∂b − ∂²ℓ/∂a∂b) / uv.
        gain = -self.psi1 * a * expm1(in_a) - self.psi2 * b * expm1(in_b)
        slopes = _log_slope(self.psi1, in_a) + _log_slope(self.psi2, in_b)
        cross = first + second + in_a + in_b - log_norm
        return gain + log_add_scaled(slopes, self.theta - 1, cross)

    def _off_diagonal_ridges(self, z: Real, axis: int) -> list[Real]:
        """Where ψ₁a = ψ₂b."""
        return [ridge_at_ratio(z, (1, -1)[axis] * self._log_asymmetry())]

    def _transposed(self) -> Copula:
        return jax.tree.unflatten(jax.tree.structure(self), [self.psi2, self.psi1, self.theta])

    def _is_dependent(self) -> Array:
        return (self.psi1 > 0) & (self.psi2 > 0) & (self.theta > 1)

    def _off_diagonal_eta(self, u_side: int) -> Real:
        return 1 / jnp.where((self.psi1 if u_side > 0 else self.psi2) < 1, 2.0, 1 + self.theta)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        chi, eta = super()._corner_limits(u_side, v_side)
        return chi, jnp.where(self._is_dependent(), eta, 0.5)

    def _edge_moment(self, power: Real) -> Float[Array, "2"]:
        shares = jnp.where(self._is_dependent(), jnp.stack([self.psi1, self.psi2]), 0.0)
        return shares + (1 - shares) / (1 + power)
