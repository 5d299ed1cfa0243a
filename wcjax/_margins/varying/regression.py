"""The fit of a `Shift`: a normal regression of a power of the variable, and then of each tail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._errors import InputError
from ..._inference.data.samples import distinct_columns
from ..._records.censoring import Flags
from ..._records.conditions import Conditions, Matrix
from .shift import Shift, warped

_POWERS = (1.0, 0.5, 0.25, 0.0)
_COST = 3.0  # Of a column, in twice the log-likelihood of independent rows.
_MOST_STEPS, _SETTLED, _NEARLY = 100, 1e-4, 0.1
_WORKING_SHAPE = 0.25  # A stretch is consistent for any; this one bounds an outlier's pull.
_RIDGE, _LEAST_VARIANCE = 1e-2, 1e-4  # They keep a rainless month, or a rare level, finite.


class _Regression(NamedTuple):
    """A normal fit, on orthonormal columns of which the first is constant."""

    coefficients: Float[np.ndarray, "2 columns"]
    information: Float[np.ndarray, "twice twice"]
    height: float


def fit_shift(
    x: Floats,
    flags: Flags,
    conditions: Conditions,
    tails: Sequence[tuple[float, float, float | None]],
    like: Shift | None = None,
) -> tuple[Shift, Floats]:
    """The shift, and what it makes of x under average conditions.

    `tails` has each one's side, quantile and threshold. `like` lends its power and sizes.
    """
    terms, kind, counts = conditions.terms, conditions.kind, conditions.counts
    centre = counts @ conditions.matrix / len(x) if like is None else like.centre
    most = min(len(centre), max(terms.plainest, len(x) // 25)) if like is None else max(like.sizes)
    basis, to_slopes = _orthonormal(conditions.matrix[:, :most] - centre[:most], counts)

    def regress(power: float, sizes: tuple[int, int]) -> tuple[_Regression, Floats, float, float]:
        y = warped(x, power)
        mean, unit, start = float(y.mean()), float(y.std()), None
        if like is not None:
            constants = [(like.origin - mean) / unit, math.log(like.spread / unit)]
            start = np.linalg.solve(
                to_slopes, np.vstack([constants, like.slopes[:2, :most].T / [unit, 1]])
            ).T
        y = (y - mean) / unit
        return _normal_fit(y, flags, kind, basis, sizes, start), y, mean, unit

    if like is None:
        exact, found = x[flags == 0], {}
        for power in _POWERS if x.min() > 0 else _POWERS[:1]:
            fit, y, _, unit = regress(power, (most, most))
            log_slope = 0.0 if power == 1 else (power - 1) * np.log(exact).mean()
            found[fit.height + len(exact) * (log_slope + math.log((power or 1) / unit))] = (
                power,
                fit,
                y,
            )
        power, fit, y = found[max(found)]
        location, log_spread = (fit.coefficients @ basis.T)[:, kind]
        sizes = _sizes(fit, (y - location) * np.exp(-log_spread), terms.plainest)
    else:
        power, sizes = like.power, like.sizes
    fit, _, mean, unit = regress(power, sizes)
    (origin, *location), (log_spread, *widening) = fit.coefficients @ to_slopes.T
    slopes, knots = np.zeros((4, len(centre))), np.array([math.inf, -math.inf])
    slopes[:2, :most] = unit * np.array(location), widening
    shift = Shift(
        origin=np.float64(mean + unit * origin),
        spread=np.float64(unit * math.exp(log_spread)),
        knots=knots,
        centre=centre,
        slopes=slopes,
        power=power,
        sizes=sizes,
    )
    values = shift.rows_to_average(x, conditions)
    for side, quantile, threshold in tails:
        knot = side * np.quantile(side * values, quantile) if threshold is None else threshold
        rows = np.flatnonzero((side * (values - knot) > 0) & (flags == 0))
        design = (conditions.matrix.take(kind[rows], axis=0) - centre)[:, : terms.plainest]
        stretch = _stretch(side * (values[rows] - knot), design, _blocks(rows, len(x)))
        if stretch.any():
            knots[int(side < 0)], slopes[2 + (side < 0), : len(stretch)] = float(knot), stretch
    return shift, shift.rows_to_average(x, conditions) if np.isfinite(knots).any() else values


def _orthonormal(matrix: Matrix, counts: Floats) -> tuple[Matrix, Floats]:
    """A constant and these columns, made so in their order, and the map back to them."""
    matrix = np.column_stack([np.ones(len(matrix)), matrix])
    scales = np.sqrt(counts @ matrix**2 / counts.sum()) + 1e-300
    gram = (matrix / scales).T @ (matrix / scales * counts[:, None]) / counts.sum()
    transform = np.linalg.inv(np.linalg.cholesky(gram + 1e-9 * np.eye(len(gram))).T)
    return matrix / scales @ transform, transform / scales[:, None]


def _normal_fit(
    y: Floats,
    flags: Flags,
    kind: np.ndarray,
    basis: Matrix,
    sizes: tuple[int, int],
    start: Floats | None,
) -> _Regression:
    """Fisher scoring. The exact rows enter through the sums of each condition.

    A replicate has a `start`, and needs to come only within a small part of a standard error.
    """
    size, is_exact = basis.shape[1], flags == 0
    own, exact = kind[is_exact], y[is_exact]
    count, total, square = (np.bincount(own, each, len(basis)) for each in (None, exact, exact**2))
    keys = np.array([y, -flags, kind])[:, ~is_exact]
    first, _, many = distinct_columns(keys) if keys.size else np.zeros((3, 0), int)
    limits, sides, own = keys[0, first], keys[1, first], keys[2, first].astype(int)
    free = np.flatnonzero(np.arange(size) <= np.array(sizes)[:, None])

    def at(coefficients: Floats) -> tuple[float, Floats, Floats]:
        location, log_spread = coefficients @ basis.T
        inverse = np.exp(-log_spread)
        first = (total - count * location) * inverse
        second = (
            square - 2 * total * location + count * (location**2 + _LEAST_VARIANCE)
        ) * inverse**2
        height = -count @ log_spread - second.sum() / 2 - _RIDGE * np.sum(coefficients**2) / 2
        parts = np.array([first, second - count, count, 0 * count, 2 * count])
        if limits.size:
            from scipy.special import log_ndtr

            z = sides * (limits - location[own]) * inverse[own]
            log_mass = log_ndtr(z)
            ratio = np.exp(-(z**2) / 2 - log_mass) / math.sqrt(2 * math.pi)
            bend = ratio * (ratio + z)
            rows = -sides * ratio, -z * ratio, bend, bend * sides * z, bend * z**2
            parts += [np.bincount(own, many * row, len(basis)) for row in rows]
            height += many @ log_mass
        parts *= [inverse, inverse**0, inverse**2, inverse, inverse**0]
        a, b, c = (basis.T @ (basis * part[:, None]) for part in parts[2:])
        information = np.block([[a, b], [b, c]]) + _RIDGE * np.eye(2 * size)
        return height, (parts[:2] @ basis - _RIDGE * coefficients).ravel(), information

    # Least squares first, as a season may explain nearly all of the variance.
    coefficients = np.zeros((2, size))
    coefficients[0, : sizes[0] + 1] = (np.bincount(kind, y, len(basis)) @ basis)[
        : sizes[0] + 1
    ] / len(y)
    coefficients[1, 0] = math.log(max(1 - np.sum(coefficients**2), _LEAST_VARIANCE)) / 2
    coefficients, settled = (coefficients, _SETTLED) if start is None else (start, _NEARLY)
    height, gradient, information = at(coefficients)
    for _ in range(_MOST_STEPS):
        step = np.zeros(2 * size)
        step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        if step @ gradient < settled:
            return _Regression(coefficients + step.reshape(2, size), information, height)
        for halvings in range(30):
            trial = coefficients + step.reshape(2, size) / 2**halvings
            with np.errstate(all="ignore"):
                found = at(trial)
            if found[0] >= height + 0.1 * step @ gradient / 2**halvings:
                coefficients, (height, gradient, information) = trial, found
                break
    raise InputError(
        "The way a margin varies could not be estimated. Look for outliers or missing-value codes, "
        "or use fewer terms."
    )


def _blocks(rows: np.ndarray, n: int) -> np.ndarray:
    return rows * int(np.clip(n // 30, 2, 100)) // n


def _sizes(fit: _Regression, residuals: Floats, fewest: int) -> tuple[int, int]:
    """How many of the season's pairs earn their cost, allowing for serial dependence."""
    size, blocks = fit.coefficients.shape[1], _blocks(np.arange(len(residuals)), len(residuals))
    covariance, sizes = np.linalg.inv(fit.information), []
    for i, score in enumerate((residuals, (residuals**2 - 1) / math.sqrt(2))):
        inflation = max(np.sum(np.bincount(blocks, score - score.mean()) ** 2) / len(score), 1.0)
        own = slice(i * size, (i + 1) * size)
        gains = (
            np.linalg.cholesky(np.linalg.inv(covariance[own, own])).T @ fit.coefficients[i]
        ) ** 2
        totals = np.append(0.0, np.cumsum(gains[fewest + 1 :] / inflation - _COST))
        sizes.append(fewest + 2 * int(totals[::2].argmax()))
    return sizes[0], sizes[1]


def _stretch(excesses: Floats, design: Matrix, blocks: np.ndarray) -> Floats:
    """The slopes of the excesses' log scale, shrunk to 0 unless they stand clear of their noise."""
    size = design.shape[1]
    if len(excesses) < 25 * (size + 1) or np.count_nonzero(np.bincount(blocks)) < 3 * (size + 1):
        return np.zeros(size)
    basis, to_slopes = _orthonormal(design, np.ones(len(design)))
    coefficients = np.append(math.log(np.median(excesses)), np.zeros(size))
    for _ in range(_MOST_STEPS):
        ratio = excesses * np.exp(-basis @ coefficients)
        scores = (1 + _WORKING_SHAPE) * ratio / (1 + _WORKING_SHAPE * ratio) - 1
        bend = np.mean((1 + scores) / (1 + _WORKING_SHAPE * ratio))
        step = scores @ basis / (len(basis) * bend)
        coefficients += step / max(1.0, np.abs(step).max() * 2)
        if np.abs(step).max() < 10 * _SETTLED:
            break
    else:
        return np.zeros(size)
    sums = np.array([np.bincount(blocks, scores * column) for column in basis.T[1:]])
    variance = max(np.sum(sums**2) / size, scores @ scores) / (len(basis) * bend) ** 2
    kept = 1 - _COST * size * variance / np.sum(coefficients[1:] ** 2)
    return max(kept, 0.0) * (to_slopes @ coefficients)[1:]
