"""The independence, Frank, Clayton and Joe copulas."""

import jax.numpy as jnp

from ..._numerics.elementary import (
    Real,
    log_sigmoid,
    log_sinhc,
    log_slope,
    logit_from_log,
    sigmoid,
    softplus,
)
from ..._numerics.quadrature import log_integral
from ..._numerics.spans import Span
from ..formulas import Limits
from ..parameters import Scalar, parameter
from .closed_form import AbstractClosedForm


class Independence(AbstractClosedForm):
    """c = 1."""

    def _log_density(self, x: Real, y: Real) -> Real:
        return 0 * (x + y)

    def _conditional(self, x: Real, y: Real) -> Real:
        return y + 0 * x

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        return p + 0 * x

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        return 0.0, 0.5

    def _edge_moment(self, power: Real) -> Real:
        return 1 / (1 + power)


class Frank(AbstractClosedForm):
    """C = −log(1 − (1 − e^(−αu))(1 − e^(−αv)) / (1 − e^(−α))) / α. At α = 0, independence."""

    alpha: Scalar = parameter(
        bounds=(-35, 35), start=lambda tau: tau * (9 - 5 * abs(tau)) / (1 - abs(tau))
    )

    def _terms(self, x: Real, y: Real) -> tuple[Real, Real]:
        """The conditional logit, and the log of its slope in v."""
        below, above = (log_sinhc(self.alpha * sigmoid(side)) for side in (y, -y))
        conditional = self.alpha * (0.5 - sigmoid(x)) + (y + below - above)
        return conditional, log_sinhc(self.alpha) - below - above - log_slope(y)

    def _log_density(self, x: Real, y: Real) -> Real:
        conditional, log_rate = self._terms(x, y)
        return log_slope(conditional) + log_rate

    def _conditional(self, x: Real, y: Real) -> Real:
        return self._terms(x, y)[0]

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        return 0.0, 0.5

    def _edge_moment(self, power: Real) -> Real:
        def log_integrand(y: Real) -> Real:
            return power * log_sigmoid(y) + self.alpha * (sigmoid(y) - 0.5) - log_sinhc(self.alpha)

        return jnp.exp(log_integral(log_integrand, Span(), [jnp.array(4.0)]))


class Clayton(AbstractClosedForm):
    """C = (u^−α + v^−α − 1)^(−1/α), for α > 0."""

    alpha: Scalar = parameter(
        0, bounds=(1e-4, 18), start=lambda tau: 2 * max(tau, 0.03) / (1 - max(tau, 0.03))
    )

    def _excess(self, x: Real, y: Real) -> Real:
        """log(1 + u^α (v^−α − 1))."""
        log_power = self.alpha * log_sigmoid(y)
        return softplus(self.alpha * log_sigmoid(x) - logit_from_log(log_power))

    def _log_density(self, x: Real, y: Real) -> Real:
        powers = self.alpha * log_sigmoid(x) - (1 + self.alpha) * log_sigmoid(y)
        return jnp.log1p(self.alpha) + powers - (2 + 1 / self.alpha) * self._excess(x, y)

    def _conditional(self, x: Real, y: Real) -> Real:
        return logit_from_log(-(1 + 1 / self.alpha) * self._excess(x, y))

    def _conditional_inverse(self, x: Real, p: Real) -> Real:
        odds = logit_from_log(log_sigmoid(p) / (1 + 1 / self.alpha))
        return logit_from_log(log_sigmoid(odds + self.alpha * log_sigmoid(x)) / self.alpha)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        if u_side != v_side:
            return 0.0, 1 / (2 + self.alpha)
        return (0.0, 0.5) if u_side > 0 else (2 ** (-1 / self.alpha), 1.0)

    def _edge_moment(self, power: Real) -> Real:
        return (1 + self.alpha) / (1 + self.alpha + power)


class Joe(AbstractClosedForm):
    """C = 1 − (a + b − ab)^(1/α), with a = (1 − u)^α and b = (1 − v)^α, for α ≥ 1."""

    alpha: Scalar = parameter(
        1,
        includes_low=True,
        bounds=(1.0001, 18),
        start=lambda tau: 1 + 1.8 * max(tau, 0.03) / (1 - max(tau, 0.03)),
    )

    def _terms(self, x: Real, y: Real) -> tuple[Real, Real, Real]:
        """log a, log b and log((a + b − ab) / a)."""
        log_a, log_b = self.alpha * log_sigmoid(-x), self.alpha * log_sigmoid(-y)
        return log_a, log_b, softplus(log_b - logit_from_log(log_a))

    def _log_density(self, x: Real, y: Real) -> Real:
        log_a, log_b, excess = self._terms(x, y)
        log_sum, power = log_a + excess, 1 - 1 / self.alpha
        last = jnp.log(self.alpha - 1 + jnp.exp(log_sum))
        return power * (log_b - excess) - log_sum + last

    def _conditional(self, x: Real, y: Real) -> Real:
        _, log_b, excess = self._terms(x, y)
        log_rest = log_sigmoid(-logit_from_log(log_b))
        return logit_from_log(log_rest - (1 - 1 / self.alpha) * excess)

    def _corner_limits(self, u_side: int, v_side: int) -> Limits:
        if u_side != v_side:
            return 0.0, 1 / (1 + self.alpha)
        if u_side < 0:
            return 0.0, 0.5
        return 2 - 2 ** (1 / self.alpha), jnp.where(self.alpha > 1, 1.0, 0.5)

    def _edge_moment(self, power: Real) -> Real:
        return jnp.where(self.alpha > 1, 1.0, 1 / (1 + power))
