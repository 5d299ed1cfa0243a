"""The Gaussian and Student t copulas."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._errors import InputError
from ..._numerics.beta import log_beta
from ..._numerics.elementary import Real, sigmoid
from ..._numerics.normal import normal_logit, normal_quantile
from ..._numerics.student import DEGREES_RANGE, log_cosh, student_logit, student_quantile
from ..._runtime.programs import is_traced
from ..formulas import Limits
from ..parameters import Scalar, parameter
from .closed_form import AbstractClosedForm


def correlation_parameter() -> Any:
    """The declaration of ρ."""
    return parameter(-1, 1, bounds=(-0.99, 0.99), start=lambda tau: math.sin(math.pi * tau / 2))


class Gaussian(AbstractClosedForm):
    """c = exp(−(ρ²a² + ρ²b² − 2ρab) / (2(1 − ρ²))) / √(1 − ρ²), with a = Φ⁻¹(u), b = Φ⁻¹(v)."""

    rho: Scalar = correlation_parameter()

    def _spread(self) -> Real:
        return jnp.sqrt((1 - self.rho) * (1 + self.rho))

    def _residual(self, x: Real, y: Real) -> Real:
        return (normal_quantile(y) - self.rho * normal_quantile(x)) / self._spread()

    def _log_density(self, x: Real, y: Real) -> Real:
        b = normal_quantile(y)
        residual = (b - self.rho * normal_quantile(x)) * (1 / self._spread())
        return (b * b - residual * residual) / 2 - jnp.log(self._spread())

    def _conditional(self, x: Real, y: Real) -> Real:
        return normal_logit(self._residual(x, y))

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        return normal_logit(self.rho * normal_quantile(x) + self._spread() * normal_quantile(p))

    def _draw(self, key: PRNGKeyArray, n: int) -> Float[Array, "2 n"]:
        a, noise = jax.random.normal(key, (2, n))
        return normal_logit(jnp.stack([a, self.rho * a + self._spread() * noise]))

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        return 0.0, (1 + u_side * v_side * self.rho) / 2

    def _edge_moment(self, power: Real) -> Real:
        return jnp.where(self.rho == 0, 1 / (1 + power), self.rho > 0)


class StudentT(AbstractClosedForm):
    """The copula of the bivariate t distribution with correlation ρ and ν degrees of freedom.

    With a = T⁻¹(u) and b = T⁻¹(v), the density is proportional to
    [(1 + a²/ν)(1 + b²/ν)]^((ν+1)/2) / [1 + (a² + b² − 2ρab) / (ν(1 − ρ²))]^((ν+2)/2).
    """

    rho: Scalar = correlation_parameter()
    nu: Scalar = parameter(0, bounds=(2, 50), start=lambda tau: 6.0)

    def __check_init__(self) -> None:
        low, high = DEGREES_RANGE
        if not is_traced(self.nu) and not low <= float(self.nu) <= high:
            raise InputError(
                f"StudentT's nu must be in [{low:g}, {high:g}]; got {float(self.nu)}. "
                "For more degrees of freedom, use Gaussian."
            )

    def _spread(self) -> Real:
        return jnp.sqrt((1 - self.rho) * (1 + self.rho))

    def _quantiles(self, x: Real, y: Real) -> tuple[Real, Real]:
        both = student_quantile(jnp.append(x, y), self.nu)
        return both[: x.size].reshape(x.shape), both[x.size :].reshape(y.shape)

    def _log_density(self, x: Real, y: Real) -> Real:
        s, t = self._quantiles(x, y)
        log_s, log_t = log_cosh(s), log_cosh(t)
        # The last bracket is divided by cosh s cosh t, so that it cannot overflow.
        ratio = jnp.exp(log_s / 2) * jnp.exp(-log_t / 2)
        residual = (jnp.tanh(t) / ratio - self.rho * jnp.tanh(s) * ratio) / self._spread()
        constant = jnp.log(self.nu / (2 * math.pi * self._spread())) + 2 * log_beta(
            self.nu / 2, 0.5
        )
        bracket = jnp.log(ratio * ratio + residual * residual)
        return constant + self.nu / 2 * (log_s + log_t) - (self.nu / 2 + 1) * bracket

    def _conditional(self, x: Real, y: Real) -> Real:
        s, t = self._quantiles(x, y)
        scaled = jnp.tanh(t) * jnp.exp(jnp.minimum(log_cosh(t) - log_cosh(s), 340.0))
        residual = (scaled - self.rho * jnp.tanh(s)) / self._spread()
        return student_logit(jnp.arcsinh(residual), self.nu + 1)

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        s = student_quantile(x, self.nu)
        residual = jnp.sinh(student_quantile(p, self.nu + 1))
        scaled = self.rho * jnp.tanh(s) + self._spread() * residual
        return student_logit(jnp.arcsinh(scaled * jnp.cosh(s)), self.nu)

    def _same_side(self, rho: Real) -> Real:
        """The limit of P(V > ½ | U = u) as u → 1."""
        return sigmoid(student_logit(jnp.arctanh(rho), self.nu + 1))

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        rho = u_side * v_side * self.rho
        return 2 * self._same_side(-jnp.sqrt((1 - rho) / 2)), 1.0

    def _edge_moment(self, power: Real) -> Real:
        return self._same_side(self.rho)
