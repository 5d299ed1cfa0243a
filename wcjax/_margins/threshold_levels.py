"""A return level at each of the thresholds that an automatic tail weighs."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import expit
from .._errors import InputError
from .base import Margin, sign_of
from .pareto.distribution import GeneralisedPareto
from .pareto.grid import ShapePrior
from .pareto.margin import GPDMargin, tails_of
from .pareto.posterior import Posterior, weighted_quantile
from .pareto.thresholds import weighed_once
from .scales import from_logits
from .varying.margin import VaryingMargin, all_year_of, reference_of

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = {"level": 0.5, "lower": 0.025, "upper": 0.975}


def levels_by_threshold(margin: Margin, logit: float) -> "pd.DataFrame":
    """At this logit of the copula's scale. If the margin varies, so do its thresholds."""
    import pandas as pd

    margin = all_year_of(margin) or margin
    tails, is_other_end = tails_of(reference_of(margin)), logit < 0
    if len(tails) <= is_other_end:
        raise InputError(f"That end of {margin.name} has no GPD tail, so it has no threshold.")
    tail = tails[is_other_end]
    weighed = weighed_once(tail._body, tail.step, tail._limit)
    posterior, rows = Posterior(weighed, tail._prior or ShapePrior()), []
    for i, candidate in enumerate(posterior.candidates):
        gpds, masses = posterior.of_candidate(i)
        rarity = np.minimum(expit(-np.abs(np.asarray(logit))) / candidate.share, 0.5)
        shapes, excesses = (
            weighted_quantile(own, masses, np.array(list(_LEVELS.values())))
            for own in (gpds.shape, gpds.isf(rarity))
        )
        scales = excesses / GeneralisedPareto(shapes, 1.0).isf(rarity)
        threshold = np.float64(sign_of(tail) * candidate.threshold)
        each = (
            dataclasses.replace(tail, threshold=threshold, shape=shape, scale=scale)
            for shape, scale in zip(shapes, scales, strict=True)
        )
        median, *ends = (
            float(from_logits(_with_tail(margin, own, is_other_end), np.asarray(logit)))
            for own in each
        )
        rows.append(
            {
                "quantile": 1 - candidate.share,
                "threshold": threshold,
                "exceedances": len(candidate.storms.rows),
                "episodes": candidate.storms.number,
                "weight": weighed.weights[i],
                "shape": shapes[0],
                **dict(zip(_LEVELS, (median, *sorted(ends)), strict=True)),
            }
        )
    return pd.DataFrame(rows)


def _with_tail(margin: Margin, tail: GPDMargin, is_other_end: bool) -> Margin:
    if isinstance(margin, VaryingMargin):
        return dataclasses.replace(
            margin, reference=_with_tail(margin.reference, tail, is_other_end)
        )
    return dataclasses.replace(tails_of(margin)[0], lower=tail) if is_other_end else tail
