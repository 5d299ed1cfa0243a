"""Importance sampling of a uniform within a span of logits, by shifting its normal score."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._runtime.programs import compiled
from .elementary import expm1, log_add, log_sigmoid, safe_log
from .normal import normal_log_pdf, normal_logit, normal_quantile

_FARTHEST = 600.0  # A logit that stands for an infinite one.


class Shifted(NamedTuple):
    """The columns of `shifted_draws`."""

    logits: Any
    log_weights: Any  # Their exponentials have the span's width as their mean.
    scores: Any  # The slope of the proposal's log-density in the shift.
    variances: Any  # The curvature, less its sign.


@compiled
def shifted_draws(shift: Any, rows: Float[Array, "rows 3"]) -> Float[Array, "rows 4"]:
    """Each row holds a span's two ends, and a uniform that says where within it to draw."""
    ends = normal_quantile(rows[:, :2].T.clip(-_FARTHEST, _FARTHEST)) - shift
    (low, high), share = normal_logit(ends), rows[:, 2]
    log_width = log_sigmoid(high) + log_sigmoid(-low) + safe_log(-expm1(jnp.minimum(low - high, 0)))
    below = log_add(log_sigmoid(low), jnp.log(share) + log_width)
    above = log_add(log_sigmoid(-high), jnp.log1p(-share) + log_width)
    z = normal_quantile(below - above)
    at_ends = jnp.exp(jnp.minimum(normal_log_pdf(ends) - log_width[None], 30.0))
    mean = jnp.clip(at_ends[0] - at_ends[1], *ends)
    variance = jnp.clip(1 + ends[0] * at_ends[0] - ends[1] * at_ends[1] - mean**2, 0, 1)
    log_weight = log_width - shift * (z + shift / 2)
    return jnp.stack(Shifted(normal_logit(z + shift), log_weight, z - mean, variance), axis=1)
