"""GPD tails for a bootstrap's replicates, drawn from the posterior of the real record's tail.

Refitted shapes are biased low, and their end points cut off the events that matter most. The
posterior has neither fault. Each replicate takes the posterior quantiles that its own excesses rank
at, which keeps the margins and the copula correlated as they were.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..base import sign_of
from .distribution import GeneralisedPareto
from .margin import GPDMargin, posterior_of


def excess_moments(real: GPDMargin, replicate: GPDMargin) -> Float[np.ndarray, "2"]:
    """The mean and the mean square of its excesses, on the exponential scale of the real fit."""
    return np.average(_moments(real, replicate), axis=1, weights=replicate._excesses.weights)


def _moments(real: GPDMargin, replicate: GPDMargin) -> Floats:
    gpd = GeneralisedPareto(
        real.shape, _scale_at(real, real.shape, real.scale, replicate.threshold)
    )
    values = np.minimum(-gpd.log_sf(replicate._excesses.exact), math.log(real.exceedances) + 2)
    return np.array([values, values**2])


def _scale_at(real: GPDMargin, shape: Any, scale: Any, threshold: Any) -> Any:
    """The scale of the same GPD, from another threshold on."""
    return np.maximum(scale + shape * sign_of(real) * (threshold - real.threshold), scale / 100)


def drawn_tails(
    real: GPDMargin, refits: GPDMargin, moments: Floats, is_independent: bool
) -> GeneralisedPareto:
    """`refits` is a stack of margins, and `moments` has a row of `excess_moments` for each."""
    own, weights = _moments(real, real), real._excesses.weights
    root = np.linalg.cholesky(np.cov(own, aweights=weights) / weights.sum() + 1e-12 * np.eye(2))
    # The first then speaks of the scale, and the second of the shape.
    scores = np.linalg.solve(root, (moments - moments.mean(axis=0)).T)
    levels = (np.argsort(np.argsort(scores, axis=1), axis=1) + 1) / (len(moments) + 1)
    # Serial dependence shows in how much the excesses vary between replicates.
    inflation = 1.0 if is_independent else max(*scores.var(axis=1), 1.0)
    shapes, scales = posterior_of(real, inflation).for_intervals().drawn(levels[1], levels[0])
    return GeneralisedPareto(shapes, _scale_at(real, shapes, scales, refits.threshold))
