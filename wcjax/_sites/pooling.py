"""The prior that other sites give to each site's tail.

The sites' shapes are taken to be normal about a common mean, apart from the tenth that the wide
prior lets go their own way. The mean and the spread are learnt, so sites share strength only as far
as they are alike.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._margins.pareto.grid import ShapePrior, wide_prior
from .._margins.pareto.posterior import Posterior
from .._margins.pareto.storms import rank_scores, storm_gap
from .._margins.pareto.thresholds import Weighed, in_time

_SHAPES = np.linspace(-1.0, 1.5, 126)
_MEANS, _SPREADS = (
    own.ravel()
    for own in np.meshgrid(np.linspace(-0.8, 1.0, 121), [0.02, 0.04, 0.06, 0.09, 0.13, 0.2, 0.3])
)
_USUAL_SPREAD = 0.1  # Of the spread's half-normal prior.
_GAPS_A_BLOCK = 3


def shared_priors(tails: Sequence[Weighed], times: Sequence[Floats]) -> list[ShapePrior]:
    """Each leaves out its own site, whose data come in through its likelihood.

    `times` has each site's dates, or its rows' numbers, on one scale.
    """
    if len(tails) < 2:
        return [ShapePrior()] * len(tails)
    usual = np.exp(-0.5 * ((_SHAPES[:, None] - _MEANS) / _SPREADS) ** 2) / _SPREADS
    densities = 0.9 * usual + wide_prior(_SHAPES)[:, None]
    logs = np.log(np.array(list(map(_shape_likelihood, tails))) @ densities)
    logs = (logs.sum(axis=0) - logs) / _shared_storms(tails, times)
    logs += ShapePrior(0.0, 0.1).log_density(_MEANS) - 0.5 * (_SPREADS / _USUAL_SPREAD) ** 2
    masses = np.exp(logs - logs.max(axis=1, keepdims=True))
    masses /= masses.sum(axis=1, keepdims=True)
    means = masses @ _MEANS
    spreads = np.sqrt(masses @ (_MEANS**2 + _SPREADS**2) - means**2)
    return list(map(ShapePrior, means.tolist(), spreads.tolist()))


def _shape_likelihood(tail: Weighed) -> Floats:
    """At `_SHAPES`, averaged over the thresholds."""
    masses = (tail.grid.masses(ShapePrior()) * tail.weights[:, None, None]).ravel()
    places = np.interp(tail.grid.shapes.ravel(), _SHAPES, np.arange(len(_SHAPES)) * (1 - 1e-9))
    below, share = places.astype(int), places % 1
    found = np.bincount(below, masses * (1 - share), len(_SHAPES))
    found += np.bincount(below + 1, masses * share, len(_SHAPES))
    return found / np.exp(ShapePrior().log_density(_SHAPES))


def _shared_storms(tails: Sequence[Weighed], times: Sequence[Floats]) -> float:
    """How many sites say as much of the shape as one that shares no storm with another.

    It is the variance of the sum of their scores, over the sum of the variances.
    """
    first = in_time(tails[0].candidates.body)[0]
    width = _GAPS_A_BLOCK * max(storm_gap(first), 1.0) * (np.median(np.diff(times[0])) or 1.0)
    blocks, scores = [], []
    for tail, when in zip(tails, times, strict=True):
        rows = Posterior(tail, ShapePrior()).chosen.storms.rows
        own, block = np.unique(when[rows] // width, return_inverse=True)
        sums = np.bincount(block, rank_scores(in_time(tail.candidates.body)[0][rows])[1])
        blocks.append(own)
        scores.append(sums / np.linalg.norm(sums))
    block = np.unique(np.concatenate(blocks), return_inverse=True)[1]
    totals = np.bincount(block, np.concatenate(scores))
    return max(float(totals @ totals) / len(tails), 1.0)
