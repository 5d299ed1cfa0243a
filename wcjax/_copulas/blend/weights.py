"""The weight π(u, v) that a blend gives to its tail copula."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.elementary import Real, inside_unit, log_sigmoid, logit, sigmoid
from ..._runtime.programs import compiled
from ..guards import guarded
from ..parameters import Component, Scalar, parameter, require_own_formula
from ..registry import WEIGHTS, register


class Weight(Component):
    """A function from the unit square to [0, 1].

    For a new weight, subclass this, declare fields with `parameter` and define `__call__`.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        register(WEIGHTS, cls)

    def __check_init__(self) -> None:
        require_own_formula(type(self), Weight, "__call__", "_log_weight")

    @guarded
    def __call__(self, u: Real, v: Real) -> Real:
        """π(u, v), elementwise."""
        return _weight_at(self, *(p if isinstance(p, jax.Array) else np.asarray(p) for p in (u, v)))

    def _log_weight(self, x: Real, y: Real) -> Real:
        """log π at logits. It is NaN where π leaves [0, 1], so that no result hides the fault."""
        u, v = (inside_unit(sigmoid(z)) for z in jnp.broadcast_arrays(x, y))
        weight = jnp.broadcast_to(self(u, v), u.shape)
        # The floor keeps second derivatives finite.
        log_weight = jnp.log(inside_unit(jnp.where(weight < 1e-100, 1e-100, weight)))
        return jnp.where((weight < -1e-12) | (weight > 1 + 1e-12), jnp.nan, log_weight)

    def _transposed(self) -> "Weight":
        return _TransposedWeight(self)


@compiled
def _weight_at(weight: Weight, u: Any, v: Any) -> Real:
    return jnp.exp(weight._log_weight(logit(u.astype(float)), logit(v.astype(float))))


class PowerWeight(Weight):
    """π = (uv)^θ, for θ > 0."""

    theta: Scalar = parameter(0, bounds=(0.02, 200), start=lambda share: 0.6 / share - 0.55)

    def _log_weight(self, x: Real, y: Real) -> Real:
        return self.theta * (log_sigmoid(x) + log_sigmoid(y))

    def _transposed(self) -> Weight:
        return self


class ExponentialWeight(Weight):
    """π = exp(−θ(1 − u)(1 − v)), for θ > 0."""

    theta: Scalar = parameter(0, bounds=(0.02, 200), start=lambda share: 3.5 / share - 3.4)

    def _log_weight(self, x: Real, y: Real) -> Real:
        return -self.theta * sigmoid(-x) * sigmoid(-y)

    def _transposed(self) -> Weight:
        return self


class _TransposedWeight(Weight):
    weight: Weight

    def _log_weight(self, x: Real, y: Real) -> Real:
        return self.weight._log_weight(y, x)
