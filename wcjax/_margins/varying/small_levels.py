"""Drawing the effects of a factor's small levels towards the average, as far as they are noise."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._arrays import Floats
from ..._records.conditions import Conditions
from .normal_fit import NormalFit, Precisions, Rows, row_scores

_SMALL, _WELL_FILLED = 50, 100  # In rows. Between the two, the shrinking fades out.
# Precisions of the location and the log spread, which keep even a single row's effects finite.
_MILD = np.array([0.1, 4.0])
_CHANCE = 0.01  # That noise alone passes for a difference.
_LEAST_KEPT = 1e-3

ByLevel = Float[np.ndarray, "2 levels"]  # For the location, and for the log spread.


class Factor(NamedTuple):
    """One that has a small level. A number that takes just two values counts as a factor."""

    name: str
    contrasts: Float[np.ndarray, "levels columns"]  # From slopes to effects against the average.
    level: Int[np.ndarray, " n"]
    counts: Floats

    @property
    def smallness(self) -> Floats:
        return np.clip((_WELL_FILLED - self.counts) / (_WELL_FILLED - _SMALL), 0, 1)


def factors_with_small_levels(conditions: Conditions, size: int) -> list[Factor]:
    """`size` is how many of the conditions' columns are in use."""
    terms, found = conditions.terms, []
    for covariate in terms.covariates:
        first, width = terms.names.index(covariate.terms[0]), len(covariate.terms)
        columns, unit = conditions.matrix[:, first : first + width], 1.0
        if not covariate.levels:
            unit = covariate.high - covariate.low
            if not ((columns == covariate.low) | (columns == covariate.high)).all():
                continue
            columns = columns == covariate.high
        level = (columns @ np.arange(1.0, width + 1)).astype(int)
        counts = np.bincount(level, conditions.counts, width + 1).astype(float)
        if counts.min() < _WELL_FILLED:
            contrasts, shares = np.zeros((width + 1, size)), counts / counts.sum()
            contrasts[:, first : first + width] = unit * (np.eye(width + 1) - shares)[:, 1:]
            found.append(Factor(covariate.name, contrasts, level[conditions.kind], counts))
    return found


def shrinking_notes(conditions: Conditions) -> tuple[str, ...]:
    return tuple(
        f"Where a value of {factor.name!r} has under {_WELL_FILLED} rows, its effect on the "
        "margins is drawn towards the average. A real but modest one is then understated."
        for factor in factors_with_small_levels(conditions, conditions.terms.plainest)
    )


def mild_prior(factors: list[Factor], to_slopes: Floats) -> Precisions:
    """For a first fit. `to_slopes` maps its coefficients to a constant and the slopes."""
    found = np.zeros((2, *to_slopes.shape))
    for factor in factors:
        found += _on_levels(factor.contrasts @ to_slopes[1:], np.outer(_MILD, factor.smallness))
    return found


def learnt_prior(
    factors: list[Factor], to_slopes: Floats, rows: Rows, fit: NormalFit
) -> Precisions:
    """What that first fit shows of how much the levels really differ (empirical Bayes)."""
    size, found = len(to_slopes), mild_prior(factors, to_slopes)
    covariance = np.linalg.inv(fit.information).reshape(2, size, 2, size)[[0, 1], :, [0, 1]]
    scores = row_scores(rows.residuals(fit.coefficients), rows.flags)
    for factor in factors:
        contrasts = factor.contrasts @ to_slopes[1:]
        effects = fit.coefficients @ contrasts.T
        variances = np.sum(contrasts @ covariance * contrasts, axis=-1) + 1e-300
        noise = variances * [_inflations(factor, *own) for own in zip(*scores, strict=True)]
        real = _real_variances(effects, noise, factor.counts / factor.counts.sum())
        kept = np.maximum(1 - factor.smallness * noise / (noise + real), _LEAST_KEPT)
        found += _on_levels(contrasts, (1 / kept - 1) / variances)
    return found


def free_directions(factors: list[Factor], size: int) -> Float[np.ndarray, "columns free"]:
    """The combinations of the first `size` slopes that give no small level an effect of its own."""
    from scipy.linalg import null_space

    held = [factor.contrasts[factor.counts < _WELL_FILLED, :size] for factor in factors]
    return null_space(np.vstack(held)) if held else np.eye(size)


def _on_levels(contrasts: Floats, precisions: ByLevel) -> Precisions:
    return contrasts.T * precisions[:, None] @ contrasts


def _inflations(factor: Factor, slopes: Floats, information: Floats) -> Floats:
    """A level whose rows come in spells is noisier, if the scores are serially dependent."""
    level, counts = factor.level, np.maximum(factor.counts, 1)
    stays = np.bincount(level[1:], level[1:] == level[:-1], len(counts)) / counts
    lag_one = stays * max(float(slopes[1:] @ slopes[:-1] / (slopes @ slopes)), 0.0)
    return max(float(slopes @ slopes / information.sum()), 1.0) * (1 + lag_one) / (1 - lag_one)


def _real_variances(effects: ByLevel, noise: ByLevel, shares: Floats) -> ByLevel:
    """Each effect's prior variance: that of all the levels, or more if its own stands out."""
    from scipy.special import chdtri

    squares, freedom = effects**2 / noise, len(shares) - 1
    # A moment estimate. The effects are measured from their own mean, which costs them one.
    excess = squares.sum(axis=1) - chdtri(freedom, _CHANCE) * len(shares) / freedom
    common = np.maximum(excess, 0) / np.sum((1 - 2 * shares + shares @ shares) / noise, axis=1)
    # A level that clearly differs in location or in spread is trusted in both.
    clearness = squares.sum(axis=0) / chdtri(2, _CHANCE / freedom)
    return np.maximum(common[:, None], noise * (clearness**4 - 1))
