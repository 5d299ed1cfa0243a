"""The fit of a `Shift`: a normal regression of a power of the variable, and then of each tail."""

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._records.censoring import Flags
from ..._records.conditions import Conditions, Matrix
from .harmonics import COST, supported_sizes
from .normal_fit import NormalFit, Rows, is_foregone, normal_fit
from .shift import Shift, warped
from .small_levels import factors_with_small_levels, free_directions, learnt_prior, mild_prior

_POWERS = (1.0, 0.5, 0.25, 0.0)
_MOST_STEPS, _SETTLED = 100, 1e-3
_WORKING_SHAPE = 0.25  # A stretch is consistent for any; this one bounds an outlier's pull.
_MOST_REACH = 3.0  # How far the rows' mean squared distance from the excesses may pass their own.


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
    factors = factors_with_small_levels(conditions, most)
    prior = mild_prior(factors, to_slopes)

    def regress(power: float, sizes: tuple[int, int]) -> tuple[NormalFit, Rows, float, float]:
        y = warped(x, power)
        mean, unit, start = float(y.mean()), float(y.std()), None
        if like is not None:
            constants = [(like.origin - mean) / unit, math.log(like.spread / unit)]
            start = np.linalg.solve(
                to_slopes, np.vstack([constants, like.slopes[:2, :most].T / [unit, 1]])
            ).T
        rows = Rows((y - mean) / unit, flags, kind, basis)
        return normal_fit(rows, sizes, prior, start), rows, mean, unit

    if like is None:
        exact, found = x[flags == 0], {}
        for power in _POWERS if x.min() > 0 else _POWERS[:1]:
            fit, rows, _, unit = regress(power, (most, most))
            log_slope = 0.0 if power == 1 else (power - 1) * np.log(exact).mean()
            height = fit.height + len(exact) * (log_slope + math.log((power or 1) / unit))
            found[height] = power, rows
        power, rows = found[max(found)]
        sizes = supported_sizes(rows, prior, terms.plainest)
    else:
        power, sizes = like.power, like.sizes
    fit, rows, mean, unit = regress(power, sizes)
    if factors:
        prior = learnt_prior(factors, to_slopes, rows, fit)
        fit = normal_fit(rows, sizes, prior, fit.coefficients)
    lines = fit.coefficients @ to_slopes.T
    if like is None and (foregone := is_foregone(rows.residuals(fit.coefficients), flags)).any():
        # A dry season's location is anywhere far below 0, so it is left out of the average.
        move = conditions.matrix[kind[~foregone]].mean(axis=0) - centre
        centre, lines[:, 0] = centre + move, lines[:, 0] + lines[:, 1:] @ move[:most]
    slopes, knots = np.zeros((4, len(centre))), np.array([math.inf, -math.inf])
    slopes[:2, :most] = lines[:, 1:] * [[unit], [1]]
    shift = Shift(
        origin=np.float64(mean + unit * lines[0, 0]),
        spread=np.float64(unit * math.exp(lines[1, 0])),
        knots=knots,
        centre=centre,
        slopes=slopes,
        power=power,
        sizes=sizes,
    )
    values, free = shift.rows_to_average(x, conditions), free_directions(factors, terms.plainest)
    design = (conditions.matrix[:, : terms.plainest] - centre[: terms.plainest]) @ free
    for side, quantile, threshold in tails:
        knot = (
            side * _knot(side * values, side * flags, quantile) if threshold is None else threshold
        )
        beyond = np.flatnonzero((side * (values - knot) > 0) & (flags == 0))
        stretch = free @ _stretch(side * (values[beyond] - knot), beyond, design, conditions)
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


def _knot(values: Floats, flags: np.ndarray, quantile: float) -> float:
    """The quantile, in which a value that is only known to be under a limit counts as low."""
    return _quantile(np.where(flags < 0, values.min(), values), quantile)


def _quantile(values: Floats, level: float) -> float:
    """As NumPy's, which takes several times as long."""
    place = level * (len(values) - 1)
    low, high = np.sort(values)[[math.floor(place), math.ceil(place)]]
    return float(low + place % 1 * (high - low))


def _stretch(excesses: Floats, rows: np.ndarray, design: Matrix, conditions: Conditions) -> Floats:
    """The slopes of the excesses' log scale, shrunk to 0 unless they stand clear of their noise."""
    size, n = design.shape[1], len(conditions.kind)
    blocks = rows * min(max(n // 30, 2), 100) // n
    if not 0 < size < min(len(excesses) // 25, np.count_nonzero(np.bincount(blocks)) // 3):
        return np.zeros(size)
    basis, to_slopes = _orthonormal(design.take(conditions.kind[rows], axis=0), np.ones(len(rows)))
    coefficients = np.append(math.log(_quantile(excesses, 0.5)), np.zeros(size))
    for _ in range(_MOST_STEPS):
        ratio = excesses * np.exp(-basis @ coefficients)
        scores = (1 + _WORKING_SHAPE) * ratio / (1 + _WORKING_SHAPE * ratio) - 1
        bend = np.mean((1 + scores) / (1 + _WORKING_SHAPE * ratio))
        step = scores @ basis / (len(basis) * bend)
        coefficients += step / max(1.0, np.abs(step).max() * 2)
        if np.abs(step).max() < _SETTLED:
            break
    else:
        return np.zeros(size)
    sums = np.array([np.bincount(blocks, scores * column) for column in basis.T[1:]])
    variance = max(np.sum(sums**2) / size, scores @ scores) / (len(basis) * bend) ** 2
    kept = 1 - COST * size * variance / (np.sum(coefficients[1:] ** 2) + 1e-100)
    # A few storms may hold most excesses. The noise is then both understated and ill known.
    storms = len(blocks) ** 2 / np.sum(np.bincount(blocks) ** 2)
    if kept <= 1 - max(1 - (size + 1) / storms, 0.0) ** 2:
        return np.zeros(size)
    # It would be a guess under conditions unlike those of any excess, such as a dry season's.
    places = to_slopes[0, 1:] + design @ to_slopes[1:, 1:]
    is_guess = (conditions.counts @ places**2).sum() / n > size + _MOST_REACH
    return np.zeros(size) if is_guess else kept * (to_slopes @ coefficients)[1:]
