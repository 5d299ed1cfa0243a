"""A normal likelihood with censored rows, whose location and log spread are both linear."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._arrays import Floats
from ..._errors import InputError
from ..._inference.data.samples import distinct_columns
from ..._records.censoring import Flags
from ..._records.conditions import Matrix

Coefficients = Float[np.ndarray, "2 columns"]  # Of the location and of the log spread.
Precisions = Float[np.ndarray, "2 columns columns"]  # Of a normal prior on each of those.

_MOST_STEPS, _SETTLED, _NEARLY = 500, 1e-4, 0.1
_RIDGE, _LEAST_VARIANCE = 1e-2, 1e-4  # They keep the spread of equal values above 0.
# A limit this many spreads past the location leaves under 1% of values exact, as in a dry season.
# The likelihood then keeps rising as the location runs away, so it needs a firmer ridge.
_FOREGONE, _FIRM_RIDGES = 2.5, np.array([1.0, 20.0])


class Rows(NamedTuple):
    """Standardised values, and the orthonormal columns of their conditions. The first is 1."""

    y: Floats
    flags: Flags
    kind: Int[np.ndarray, " n"]
    basis: Matrix

    def residuals(self, coefficients: Coefficients) -> Floats:
        location, log_spread = coefficients @ self.basis.T
        return (self.y - location[self.kind]) * np.exp(-log_spread)[self.kind]


class NormalFit(NamedTuple):
    coefficients: Coefficients
    information: Float[np.ndarray, "twice twice"]
    height: float


class Scores(NamedTuple):
    """Each row's slope of the log-likelihood, and its information: in the location, which is
    measured in spreads, and in the log spread."""

    slopes: Float[np.ndarray, "2 n"]
    information: Float[np.ndarray, "2 n"]


def normal_fit(
    rows: Rows,
    sizes: tuple[int, int],
    precisions: Precisions,
    start: Coefficients | None = None,
) -> NormalFit:
    """Fisher scoring. The exact rows enter through the sums of each condition.

    A replicate has a `start`, and needs to come only within a small part of a standard error.
    """
    y, flags, kind, basis = rows
    size, is_exact = basis.shape[1], flags == 0
    own, exact = kind[is_exact], y[is_exact]
    count, total, square = (np.bincount(own, each, len(basis)) for each in (None, exact, exact**2))
    keys = np.array([y, -flags, kind])[:, ~is_exact]
    first, _, many = distinct_columns(keys) if keys.size else np.zeros((3, 0), int)
    limits, sides, own = keys[0, first], keys[1, first], keys[2, first].astype(int)
    free = np.flatnonzero(np.arange(size) <= np.array(sizes)[:, None])
    prior = precisions + _RIDGE * np.eye(size)

    def at(coefficients: Coefficients) -> tuple[float, Floats, Floats, bool]:
        location, log_spread = coefficients @ basis.T
        inverse, pull = np.exp(-log_spread), (prior @ coefficients[..., None])[..., 0]
        first = (total - count * location) * inverse
        second = (
            square - 2 * total * location + count * (location**2 + _LEAST_VARIANCE)
        ) * inverse**2
        height = -count @ log_spread - second.sum() / 2 - np.sum(pull * coefficients) / 2
        parts, runs_away = np.array([first, second - count, count, 0 * count, 2 * count]), False
        if limits.size:
            z = sides * (limits - location[own]) * inverse[own]
            log_mass, ratio, bend = _below(z)
            each = -sides * ratio, -z * ratio, bend, bend * sides * z, bend * z**2
            parts += [np.bincount(own, many * row, len(basis)) for row in each]
            height, runs_away = height + many @ log_mass, z.max() > _FOREGONE
        parts *= [inverse, inverse**0, inverse**2, inverse, inverse**0]
        a, b, c = (basis.T @ (basis * part[:, None]) for part in parts[2:])
        information = np.vstack([np.hstack([a + prior[0], b]), np.hstack([b, c + prior[1]])])
        return height, (parts[:2] @ basis - pull).ravel(), information, runs_away

    settled, is_firm = _SETTLED if start is None else _NEARLY, False
    coefficients = start = _least_squares(rows, sizes[0]) if start is None else start
    height, gradient, information, runs_away = at(coefficients)
    for _ in range(_MOST_STEPS):
        if runs_away and not is_firm:
            prior[:, 1:, 1:] += _FIRM_RIDGES[:, None, None] * np.eye(size - 1)
            coefficients, (height, gradient, information, _), is_firm = start, at(start), True
        step = np.zeros(2 * size)
        step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        if step @ gradient < settled:
            return NormalFit(coefficients + step.reshape(2, size), information, height)
        for halvings in range(30):
            trial = coefficients + step.reshape(2, size) / 2**halvings
            with np.errstate(all="ignore"):
                found = at(trial)
            if found[0] >= height + 0.1 * step @ gradient / 2**halvings:
                coefficients, (height, gradient, information, runs_away) = trial, found
                break
        else:
            break
    raise InputError(
        "The way a margin varies could not be estimated. Look for outliers or missing-value codes, "
        "or use fewer terms."
    )


def row_scores(residuals: Floats, flags: Flags) -> Scores:
    slopes = np.array([residuals, residuals**2 - 1])
    information = np.ones(slopes.shape) * [[1.0], [2.0]]
    if (censored := np.flatnonzero(flags)).size:
        z = -flags[censored] * residuals[censored]
        _, ratio, bend = _below(z)
        slopes[:, censored] = flags[censored] * ratio, -z * ratio
        information[:, censored] = bend, bend * z**2
    return Scores(slopes, information)


def is_foregone(residuals: Floats, flags: Flags) -> Bool[np.ndarray, " n"]:
    """The rows that their conditions made all but sure to be censored."""
    return -flags * residuals > _FOREGONE


def _below(z: Floats) -> tuple[Floats, Floats, Floats]:
    """log Φ(z), its slope, and minus its curvature."""
    from scipy.special import log_ndtr

    log_mass = log_ndtr(z)
    ratio = np.exp(-(z**2) / 2 - log_mass) / math.sqrt(2 * math.pi)
    return log_mass, ratio, ratio * (ratio + z)


def _least_squares(rows: Rows, size: int) -> Coefficients:
    """A start, as a season may explain nearly all of the variance."""
    y, _, kind, basis = rows
    coefficients = np.zeros((2, basis.shape[1]))
    coefficients[0, : size + 1] = (np.bincount(kind, y, len(basis)) @ basis)[: size + 1] / len(y)
    coefficients[1, 0] = math.log(max(1 - np.sum(coefficients**2), _LEAST_VARIANCE)) / 2
    return coefficients
