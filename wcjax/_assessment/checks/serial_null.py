"""What the goodness-of-fit test needs for rows that are serially dependent."""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Floats
from ..._copulas.base import Copula
from ..._copulas.evaluation.masses import tabulated_conditionals
from ..._errors import InputError
from ..._inference.data.pseudo_observations import pseudo_observations
from ..._joint.dependence.pair import Pair
from ..._numerics.spans import log_odds
from ..resampling.autocorrelation import (
    automatic_block_length,
    autoregression,
    autoregression_sampler,
)

_SCORES = np.linspace(-5.5, 5.5, 128)
_STRONGEST = 0.99
_CELLS, _PARTS = 10, 4  # Along each axis; and of a block.


def serial_measure(ranks: Floats) -> Callable[[Floats, Floats], float]:
    """The size of a series' gaps from its model, given its ranks, in a form that depends little on
    how its rows cluster. An autoregression is not the record's own kind of serial dependence.

    The gaps are measured against the series' own variance between blocks. The part that a stronger
    or weaker copula would close is left out: it is the estimate's error, which a few spells of
    extremes can drive.
    """
    from scipy.special import ndtri

    variance = _long_run_variance(ranks)
    rho = np.clip(np.corrcoef(ndtri(ranks).T)[0, 1], -_STRONGEST, _STRONGEST)

    def measure(gaps: Floats, own: Floats) -> float:
        x, y = ndtri(own).T
        # A Gaussian copula's slope in ρ.
        slope = np.exp((2 * rho * x * y - x**2 - y**2) / (2 - 2 * rho**2))
        along = np.sum(gaps * slope) ** 2 / np.sum(slope**2)
        return float(np.sum(gaps**2) - along) / variance(own)

    return measure


def _long_run_variance(ranks: Floats) -> Callable[[Floats], float]:
    """For series like this one: how much the empirical copula varies between blocks of rows."""
    n = len(ranks)
    part = np.arange(n) // math.ceil(min(automatic_block_length(ranks), n / 20) / _PARTS)

    def counts(uv: Floats) -> np.ndarray:
        u, v = (uv * _CELLS).astype(int).T
        found = np.bincount((part * _CELLS + u) * _CELLS + v, minlength=(part[-1] + 1) * _CELLS**2)
        return found.reshape(-1, _CELLS**2)

    masses = counts(ranks).sum(axis=0) / n
    cdf = np.pad(masses.reshape(_CELLS, _CELLS).cumsum(0).cumsum(1), (1, 0))
    by_u, by_v = (own[1:-1, 1:-1] for own in np.gradient(cdf, 1 / _CELLS))
    below = np.tri(_CELLS - 1, _CELLS).T
    u, v = below[:, None, :, None], below[None, :, None, :]
    # What a row in each cell adds to the gap at each inner corner, once ranks fix the margins.
    nearby = cdf[2:, 2:] - cdf[2:, :-2] - cdf[:-2, 2:] + cdf[:-2, :-2]
    influence = ((u * v - by_u * u - by_v * v) * np.sqrt(nearby.clip(0))).reshape(_CELLS**2, -1)
    # The first component is the overall strength of dependence, which the measure leaves out.
    centred = influence - masses @ influence
    influence = centred @ np.linalg.eigh(centred.T @ (masses[:, None] * centred))[1][:, :-1]

    def variance(uv: Floats) -> float:
        # Not BLAS, whose own threads would wait on those that share out the replicates.
        parts = np.einsum("pc,ck->pk", counts(uv).astype(float), influence)
        totals = np.cumsum(parts - np.bincount(part)[:, None] * parts.sum(axis=0) / n, axis=0)
        return float(np.sum((totals[_PARTS:] - totals[:-_PARTS]) ** 2)) + 1e-300

    return variance


def serial_sampler(
    dependence: Pair, conditions: np.ndarray, ranks: Floats, generator: np.random.Generator
) -> Callable[[], Floats] | None:
    """Draws from each row's copula that are autocorrelated like `ranks`; None if those are not.

    U and P(V ≤ v | U) are independent within a row. Each becomes a Gaussian autoregression, and
    turning them back gives rows with exactly this copula. The draws are normal scores.
    """
    from scipy.ndimage import map_coordinates
    from scipy.special import ndtri

    scores = ndtri(ranks).T
    if not any(autoregression(column).size for column in scores):
        return None
    tables = [(_conditional_quantiles(copula), own) for copula, own in dependence.each(conditions)]

    def quantile(given: Floats, level: Floats) -> Floats:
        places = (np.stack([given, level]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        found = np.empty(len(given))
        for table, own in tables:
            found[own] = map_coordinates(table, places[:, own], order=1, mode="nearest")
        return found

    levels = np.empty(len(ranks))
    for copula, rows in dependence.each(conditions):
        x, y = log_odds(ranks[rows], 1 - ranks[rows]).T
        levels[rows] = _conditionals(copula, x, y, False)
    series = scores[0], ndtri(pseudo_observations(levels))
    samplers = [autoregression_sampler(autoregression(own), len(ranks)) for own in series]

    def draw() -> Floats:
        first, second = (sampler(generator) for sampler in samplers)
        return np.column_stack([first, quantile(first, second)])

    return draw


def _conditional_quantiles(copula: Copula) -> Floats:
    """V's normal score, given U's and that of P(V ≤ v | U), at each pair of `_SCORES`."""
    from scipy.special import log_expit, log_ndtr, ndtri_exp

    logits = log_ndtr(_SCORES) - log_ndtr(-_SCORES)
    given, level = np.reshape(np.meshgrid(logits, logits, indexing="ij"), (2, -1))
    return ndtri_exp(log_expit(_conditionals(copula, given, level, True))).reshape(len(logits), -1)


def _conditionals(copula: Copula, given: Floats, free: Floats, inverse: bool) -> Floats:
    """From one table, whatever its error in the far corners, where few draws fall."""
    found = tabulated_conditionals(copula, given, free, inverse, np.inf)
    if np.isnan(found).any():
        raise InputError(f"The density of {copula!r} is not finite. Run wc.check on it.")
    return found
